package wire

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

// However a stream is cut, its first request is the same, or is yet to come.
func FuzzSplitRequest(f *testing.F) {
	f.Add(AppendRequest(nil, OpCopyBlock, EmptyToken()), uint8(5))
	f.Add([]byte("\xde\xad\xbe\xef"), uint8(1))
	f.Add([]byte("\x00\x1c\x51\xff\xff\x7f"), uint8(4))
	f.Fuzz(func(t *testing.T, stream []byte, cut uint8) {
		const limit = 100
		op, message, size, err := SplitRequest(stream, limit)
		if err == nil && (!slices.Contains(Ops[:], op) || len(message) > limit || !bytes.HasSuffix(stream[:size], message)) {
			t.Fatalf("got %v with %x, of %d bytes", op, message, size)
		}
		start := stream[:min(int(cut), len(stream))]
		earlyOp, earlyMessage, _, earlyErr := SplitRequest(start, limit)
		if errors.Is(earlyErr, ErrNeedMore) && (err != nil || len(start) < size) {
			return
		}
		if (earlyErr == nil) != (err == nil) || earlyOp != op || !bytes.Equal(earlyMessage, message) {
			t.Errorf("its start gives %v, %x, %v, and the whole %v, %x, %v", earlyOp, earlyMessage, earlyErr, op, message, err)
		}
	})
}

func FuzzParsePacketStart(f *testing.F) {
	f.Add(append(AppendPacketHeader(nil, PacketHeader{Offset: 512, Seqno: 1, DataLen: 3}, 4), "sumsabc"...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole, size, err := ParsePacket(stream, 1<<20)
		if err != nil {
			if _, size, err := ParsePacketStart(stream, 1<<20); err == nil && size > len(stream) {
				t.Errorf("it took %d bytes of %d", size, len(stream))
			}
			return
		}
		start, startSize, err := ParsePacketStart(stream[:size-whole.DataLen], 1<<20)
		if err != nil || start.PacketHeader != whole.PacketHeader || !bytes.Equal(start.Sums, whole.Sums) || startSize != size-whole.DataLen {
			t.Errorf("got %+v of %d bytes and %v, want %+v", start, startSize, err, whole)
		}
	})
}

// The trace that is set is the one that is found, whatever the header came with.
func FuzzTrace(f *testing.F) {
	f.Add([]byte("\x1a\x07\x08\x01\x10\x02\x1a\x01c"), uint64(7), []byte("context"))
	f.Fuzz(func(t *testing.T, more []byte, id uint64, spanContext []byte) {
		for _, op := range Ops {
			if found := TraceOf(op, more); !bytes.Contains(more, found.SpanContext) {
				t.Fatalf("%v: found %+v", op, found)
			}
		}
		header := &pb.BaseHeaderProto{Block: ExtendedBlockProto(hdfs.ExtendedBlock{})}
		if (proto.UnmarshalOptions{Merge: true}).Unmarshal(more, header) != nil || !wellFormedTraces(more) {
			return
		}
		SetTrace(header, TraceInfo{id, ^id, spanContext})
		message, err := proto.Marshal(&pb.OpCopyBlockProto{Header: header})
		if got := TraceOf(OpCopyBlock, message); err != nil || got.TraceID != id || got.ParentID != ^id || !bytes.Equal(got.SpanContext, spanContext) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func wellFormedTraces(header []byte) bool {
	return new(TraceInfo).parse(header, []uint64{traceField}) == nil
}

func TestDecodeCountsPartsAtAnyDepth(t *testing.T) {
	nodes := func(n int) *pb.DatanodeInfosProto {
		return &pb.DatanodeInfosProto{Datanodes: slices.Repeat([]*pb.DatanodeInfoProto{{Id: DatanodeIDProto(hdfs.DatanodeID{})}}, n)}
	}
	for m, want := range map[proto.Message]error{
		nodes(maxParts / 2):   nil,
		nodes(maxParts/2 + 1): ErrTooLarge,
		&pb.OpBlockGroupChecksumProto{Datanodes: nodes(maxParts)}:               ErrTooLarge,
		&pb.OpWriteBlockProto{TargetStorageIds: make([]string, maxParts+1)}:     ErrTooLarge,
		&pb.OpBlockGroupChecksumProto{BlockIndices: make([]uint32, 1<<15)}:      ErrTooLarge,
		&pb.OpWriteBlockProto{StorageId: new(string(make([]byte, 2*maxParts)))}: ErrMalformed, // It lacks required fields.
	} {
		message, err := proto.MarshalOptions{AllowPartial: true}.Marshal(m)
		if err == nil {
			err = Decode(message, m.ProtoReflect().New().Interface())
		}
		if !errors.Is(err, want) {
			t.Errorf("%T of %d bytes: got %v, want %v", m, len(message), err, want)
		}
	}
}
