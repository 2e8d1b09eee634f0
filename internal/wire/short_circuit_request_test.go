package wire

import (
	"errors"
	"math"
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire/pb"
)

func FuzzShortCircuitRequestAgreesWithGeneratedCode(f *testing.F) {
	bare := &pb.OpRequestShortCircuitAccessProto{Header: sampleRead().Header.BaseHeader, MaxVersion: new(uint32(1))}
	full := proto.CloneOf(bare)
	full.SupportsReceiptVerification = new(true)
	full.SlotId = &pb.ShortCircuitShmSlotProto{
		ShmId: &pb.ShortCircuitShmIdProto{Hi: new(int64(math.MinInt64)), Lo: new(int64(7))}, SlotIdx: new(int32(-3)),
	}
	for _, m := range []proto.Message{bare, full} {
		msg, _, _ := SplitDelimited(AppendDelimited(nil, m), math.MaxInt)
		f.Add(msg)
		f.Add(msg[:len(msg)-1])
	}
	f.Fuzz(func(t *testing.T, msg []byte) {
		var got ShortCircuitRequest
		var m pb.OpRequestShortCircuitAccessProto
		err := got.Parse(msg)
		if proto.Unmarshal(msg, &m) != nil {
			return // Ours may take what lacks only a field that is not used.
		}
		want := ShortCircuitRequest{
			BlockHeader: headerOf(m.Header), MaxVersion: m.GetMaxVersion(),
			Slot: Optional[SlotID]{SlotIDOf(m.SlotId), m.SlotId != nil}, SendsReceipt: m.GetSupportsReceiptVerification(),
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	})
}

func TestAShortCircuitRequestNeedsABlockAndAVersion(t *testing.T) {
	for _, m := range []*pb.OpRequestShortCircuitAccessProto{{Header: sampleRead().Header.BaseHeader}, {MaxVersion: new(uint32(1))}} {
		msg, err := proto.MarshalOptions{AllowPartial: true}.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		if err := new(ShortCircuitRequest).Parse(msg); !errors.Is(err, ErrMalformed) {
			t.Errorf("%v: got %v", m, err)
		}
	}
}
