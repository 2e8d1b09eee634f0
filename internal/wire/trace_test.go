package wire

import (
	"math"
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire/pb"
)

func TestTraceOfEachKindOfHeader(t *testing.T) {
	read, want := sampleRead(), TraceInfo{math.MaxUint64, 2, []byte("context")}
	SetTrace(read.Header.BaseHeader, TraceInfo{7, 7, []byte("replaced")})
	SetTrace(read.Header.BaseHeader, want)
	encode := func(m proto.Message) []byte {
		msg, _, _ := SplitDelimited(AppendDelimited(nil, m), math.MaxInt)
		return msg
	}
	for op, msg := range map[Op][]byte{
		OpReadBlock:              encode(read),
		OpCopyBlock:              encode(&pb.OpCopyBlockProto{Header: read.Header.BaseHeader}),
		OpRequestShortCircuitShm: []byte("\x0a\x01c\x12\x16\x08\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x10\x02\x1a\x07context"),
	} {
		if got := TraceOf(op, msg); !reflect.DeepEqual(got, want) {
			t.Errorf("%v: got %+v", op, got)
		}
		if got := TraceOf(op, msg[:len(msg)/4]); !reflect.DeepEqual(got, TraceInfo{}) {
			t.Errorf("%v, cut short: got %+v", op, got)
		}
	}
}
