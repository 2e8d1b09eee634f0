package wire

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"ringnode/internal/wire/pb"
)

func TestSplitDelimited(t *testing.T) {
	long := strings.Repeat("x", 200)
	for _, tc := range []struct {
		name, wire, msg string
		size            int
		err             error
	}{
		{"nothing", "", "", 0, ErrNeedMore},
		{"half a prefix", "\xc8", "", 0, ErrNeedMore},
		{"half a message", "\xc8\x01xx", "", 202, ErrNeedMore},
		{"empty message", "\x00next", "", 1, nil},
		{"at the limit", "\xc8\x01" + long + "next", long, 202, nil},
		{"over the limit", "\xc9\x01", "", 0, ErrTooLarge},
		{"negative as 32 bits", "\xff\xff\xff\xff\x0f", "", 0, ErrTooLarge},
		{"endless prefix", "\x80\x80\x80\x80\x80", "", 0, ErrMalformed},
	} {
		msg, size, err := SplitDelimited([]byte(tc.wire), len(long))
		if string(msg) != tc.msg || size != tc.size || !errors.Is(err, tc.err) {
			t.Errorf("%s: got %q, %d, %v; want %q, %d, %v", tc.name, msg, size, err, tc.msg, tc.size, tc.err)
		}
	}
}

func FuzzSplitDelimited(f *testing.F) {
	f.Add([]byte("\x03abcd"))
	f.Fuzz(func(t *testing.T, buf []byte) {
		msg, size, err := SplitDelimited(buf, testLimit)
		if err == nil && (len(msg) > testLimit || !bytes.HasSuffix(buf[:size], msg)) {
			t.Errorf("got %x of size %d", msg, size)
		}
		if errors.Is(err, ErrNeedMore) && size != 0 && size <= len(buf) {
			t.Errorf("asked for %d bytes, and had %d", size, len(buf))
		}
	})
}

func TestAppendRequest(t *testing.T) {
	got := AppendRequest([]byte("before"), OpReadBlock, &pb.ClientReadStatusProto{Status: new(pb.Status_CHECKSUM_OK)})
	if want := "before\x00\x1c\x51\x02\x08\x06"; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPacketsAndAcksCostNoAllocation(t *testing.T) {
	buf := make([]byte, 0, 256)
	sent, received := Ack{Seqno: 5, Flags: []AckFlag{0, 0x80, 0}}, Ack{Flags: make([]AckFlag, 0, 3)}
	allocations := testing.AllocsPerRun(100, func() {
		buf = append(AppendPacketHeader(buf[:0], PacketHeader{DataLen: 4, Sync: true}, 4), "sumsdata"...)
		if _, _, err := ParsePacket(buf[:20], testLimit); !errors.Is(err, ErrNeedMore) {
			t.Fatal(err)
		}
		if _, _, err := ParsePacket(buf, testLimit); err != nil {
			t.Fatal(err)
		}
		msg, _, err := SplitDelimited(sent.Append(buf[:0]), testLimit)
		if err != nil {
			t.Fatal(err)
		}
		if err := received.Parse(msg); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 || !sameAck(&received, &sent) {
		t.Errorf("%v allocations, and received %+v", allocations, received)
	}
}
