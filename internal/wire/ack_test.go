package wire

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire/pb"
)

var ackCases = []struct {
	name, wire string
	want       *Ack // Nil if malformed.
}{
	{"replies and flags", "\x08\x0e\x10\x00\x10\x01\x18\x09\x22\x03\x80\x01\x21", &Ack{7, []AckFlag{0x80, 0x21}, 9}},
	{"replies alone", "\x08\x03\x10\x00\x10\x08", &Ack{UnknownSeqno, []AckFlag{0, 8}, 0}},
	{"packed replies, then loose flags", "\x12\x02\x00\x02\x20\x20\x20\x22\x08\x01", &Ack{HeartbeatSeqno, []AckFlag{0x20, 0x22}, 0}},
	{"unknown field", "\x08\x00\x10\x00\x2a\x01x", &Ack{0, []AckFlag{0}, 0}},
	{"empty", "", nil},
	{"no seqno", "\x10\x00", nil},
	{"cut short", "\x08\x00\x22\x02\x00", nil},
	{"packed flag cut short", "\x08\x00\x10\x00\x22\x01\x80", nil},
	{"error in the reply alone", "\x08\x00\x10\x01\x22\x01\x00", nil},
	{"error in the flag alone", "\x08\x00\x10\x00\x22\x01\x01", nil},
	{"more replies than flags", "\x08\x00\x10\x00\x10\x01\x22\x01\x00", nil},
	{"more flags than replies", "\x08\x00\x10\x00\x22\x02\x00\x00", nil},
	{"reply whose low bits read as success", "\x08\x00\x10\x10", nil},
}

func sameAck(a, b *Ack) bool {
	return a.Seqno == b.Seqno && a.DownstreamNanos == b.DownstreamNanos && slices.Equal(a.Flags, b.Flags)
}

func TestAckParse(t *testing.T) {
	var got Ack // Reused, to show that nothing of one ack is left in the next.
	for _, tc := range ackCases {
		err := got.Parse([]byte(tc.wire))
		if tc.want == nil && !errors.Is(err, ErrMalformed) || tc.want != nil && (err != nil || !sameAck(&got, tc.want)) {
			t.Errorf("%s: got %+v, %v; want %+v", tc.name, got, err, tc.want)
		}
	}
}

func FuzzAckParsesAsGenerated(f *testing.F) {
	for _, tc := range ackCases {
		f.Add([]byte(tc.wire))
	}
	f.Fuzz(func(t *testing.T, msg []byte) {
		var got Ack
		var m pb.PipelineAckProto
		err, wantErr := got.Parse(msg), proto.Unmarshal(msg, &m)
		if err != nil {
			if wantErr == nil && !errors.Is(err, errAckReplies) {
				t.Errorf("refused {%v}: %v", &m, err)
			}
			return
		}
		sameReplies := slices.EqualFunc(got.Flags, m.GetReply(), func(f AckFlag, s pb.Status) bool { return f.Status() == s })
		sameFlags := slices.EqualFunc(got.Flags, m.GetFlag(), func(f AckFlag, v uint32) bool { return uint32(f) == v })
		if wantErr != nil || got.Seqno != m.GetSeqno() || uint64(got.DownstreamNanos) != m.GetDownstreamAckTimeNanos() ||
			!sameReplies || len(m.GetFlag()) > 0 && !sameFlags {
			t.Errorf("got %+v, want {%v}, %v", got, &m, wantErr)
		}
	})
}

func FuzzAckAppend(f *testing.F) {
	f.Add(int64(0), int64(0), []byte{})
	f.Add(int64(UnknownSeqno), int64(1<<40), []byte{0, 1, 0xff})
	f.Add(int64(1<<62), int64(-1), bytes.Repeat([]byte{0x80}, 100)) // Both lengths take two bytes.
	f.Fuzz(func(t *testing.T, seqno, nanos int64, flags []byte) {
		ack := Ack{Seqno: seqno, DownstreamNanos: nanos}
		m := &pb.PipelineAckProto{Seqno: &seqno, DownstreamAckTimeNanos: new(uint64(nanos))}
		for _, flag := range flags {
			ack.Flags = append(ack.Flags, AckFlag(flag))
			m.Flag, m.Reply = append(m.Flag, uint32(flag)), append(m.Reply, pb.Status(flag%16))
		}
		if got, want := ack.Append(nil), AppendDelimited(nil, m); !bytes.Equal(got, want) {
			t.Errorf("got %x, want %x", got, want)
		}
	})
}
