package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"ringnode/internal/wire/pb"
)

// TraceInfo is DataTransferTraceInfoProto, coded by hand so that it can be found in any request without decoding that.
type TraceInfo struct {
	TraceID, ParentID uint64
	SpanContext       []byte // It lies in the message.
}

// traceField is the number of the trace in a BaseHeaderProto.
const traceField = 3

// The fields that lead from a request to its trace.
var (
	traceInClientHeader = []uint64{1, 1, traceField}
	traceInBaseHeader   = []uint64{1, traceField}
	traceInRequest      = []uint64{2}
)

// TraceOf gives the trace that a request carries, as far as it can be read.
func TraceOf(op Op, msg []byte) (info TraceInfo) {
	path := traceInBaseHeader
	switch op {
	case OpReadBlock, OpWriteBlock, OpTransferBlock:
		path = traceInClientHeader
	case OpReleaseShortCircuitFDs, OpRequestShortCircuitShm:
		path = traceInRequest
	}
	_ = info.parse(msg, path) // It is for the op to refuse a malformed request.
	return info
}

func (t *TraceInfo) parse(msg []byte, path []uint64) error {
	if len(path) > 0 {
		return eachMessage(msg, path[0], func(inner []byte) error { return t.parse(inner, path[1:]) })
	}
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | varintField:
			t.TraceID = f.number
		case 2<<3 | varintField:
			t.ParentID = f.number
		case 3<<3 | bytesField:
			t.SpanContext = f.bytes
		}
		return nil
	})
}

// SetTrace has a header carry a trace. It follows any that the header came with, and so replaces that.
func SetTrace(header *pb.BaseHeaderProto, t TraceInfo) {
	info := protowire.AppendVarint([]byte{1<<3 | varintField}, t.TraceID)
	info = protowire.AppendVarint(append(info, 2<<3|varintField), t.ParentID)
	info = protowire.AppendBytes(append(info, 3<<3|bytesField), t.SpanContext)
	m := header.ProtoReflect()
	m.SetUnknown(protowire.AppendBytes(append(m.GetUnknown(), traceField<<3|bytesField), info))
}
