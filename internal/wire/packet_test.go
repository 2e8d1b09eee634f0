package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire/pb"
)

const testLimit = 1 << 10

func packet(h PacketHeader, sums, data string) []byte {
	return append(AppendPacketHeader(nil, h, len(sums)), sums+data...)
}

// withHeader frames any bytes as the header of a packet.
func withHeader(header []byte, payload string) []byte {
	buf := binary.BigEndian.AppendUint32(nil, uint32(4+len(payload)))
	buf = binary.BigEndian.AppendUint16(buf, uint16(len(header)))
	return slices.Concat(buf, header, []byte(payload))
}

func marshal(t *testing.T, m proto.Message) []byte {
	t.Helper()
	data, err := proto.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestParsePacketWaitsForTheWholePacket(t *testing.T) {
	header := PacketHeader{Offset: 512, Seqno: 3, DataLen: 5, Sync: true}
	whole := packet(header, "sums", "hello")
	for n := range whole {
		wantSize := len(whole)
		if n < 6 {
			wantSize = 0
		}
		if _, size, err := ParsePacket(whole[:n], testLimit); !errors.Is(err, ErrNeedMore) || size != wantSize {
			t.Errorf("%d bytes: got size %d and %v, want %d and ErrNeedMore", n, size, err, wantSize)
		}
	}
	p, size, err := ParsePacket(append(whole, "next"...), testLimit)
	if err != nil || size != len(whole) || p.PacketHeader != header || string(p.Sums) != "sums" || string(p.Data) != "hello" {
		t.Errorf("got %+v, size %d, %v", p, size, err)
	}
}

func TestParsePacketChecks(t *testing.T) {
	fields := packet(PacketHeader{}, "", "")[6:]
	fill := func(n int) []byte { return packet(PacketHeader{DataLen: n}, "", string(make([]byte, n))) }
	for _, tc := range []struct {
		name string
		wire []byte
		want error
	}{
		{"negative payload length", []byte("\xff\xff\xff\xff\x00\x19"), ErrMalformed},
		{"payload shorter than its length field", []byte("\x00\x00\x00\x03\x00\x19"), ErrMalformed},
		{"negative header length", []byte("\x00\x00\x00\x04\x80\x00"), ErrMalformed},
		{"lengths that overflow together", []byte("\x7f\xff\xff\xff\x7f\xff"), ErrTooLarge},
		{"at the limit", fill(testLimit - 4 - 25), nil},
		{"over the limit", fill(testLimit - 4 - 24), ErrTooLarge},
		{"empty header", withHeader(nil, ""), ErrMalformed},
		{"no data length", withHeader(fields[:20], ""), ErrMalformed},
		{"field cut short", withHeader(fields[:24], "x"), ErrMalformed},
		{"fields in another order", withHeader(slices.Concat(fields[9:], fields[:9]), ""), nil},
		{"unknown field", withHeader(slices.Concat(fields, []byte("\x32\x01x")), ""), nil},
		{"sync stated as false", withHeader(slices.Concat(fields, []byte("\x28\x00")), ""), nil},
		{"data longer than payload", withHeader(packet(PacketHeader{DataLen: 2}, "", "")[6:], "x"), ErrMalformed},
		{"negative data length", withHeader(packet(PacketHeader{DataLen: -1}, "", "")[6:], "x"), ErrMalformed},
		{"negative offset", packet(PacketHeader{Offset: -1}, "", ""), ErrMalformed},
		{"end overflows", packet(PacketHeader{Offset: math.MaxInt64, DataLen: 1}, "", "x"), ErrMalformed},
	} {
		if _, _, err := ParsePacket(tc.wire, testLimit); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", tc.name, err, tc.want)
		}
	}
}

func FuzzAppendPacketHeader(f *testing.F) {
	f.Add(int64(0), int64(HeartbeatSeqno), int32(0), false, false)
	f.Add(int64(math.MaxInt64), int64(1<<40), int32(65536), true, true)
	f.Fuzz(func(t *testing.T, offset, seqno int64, dataLen int32, last, sync bool) {
		m := &pb.PacketHeaderProto{OffsetInBlock: &offset, Seqno: &seqno, DataLen: &dataLen, LastPacketInBlock: &last}
		if sync {
			m.SyncBlock = &sync
		}
		got := AppendPacketHeader(nil, PacketHeader{offset, seqno, int(dataLen), last, sync}, 0)
		if want := withHeader(marshal(t, m), ""); !bytes.Equal(got[4:], want[4:]) || !sync && len(got) != PacketHeaderLen {
			t.Errorf("got %x, want %x after the payload length", got, want)
		}
	})
}

func FuzzPacketHeaderParsesAsGenerated(f *testing.F) {
	f.Add(packet(PacketHeader{Offset: 9, Seqno: -1, DataLen: 3, Last: true, Sync: true}, "", "")[6:])
	f.Add([]byte("\x08\x01\x10\x01\x18\x01\x20\x01"))
	f.Fuzz(func(t *testing.T, msg []byte) {
		var got PacketHeader
		var m pb.PacketHeaderProto
		err, wantErr := got.parse(msg), proto.Unmarshal(msg, &m)
		want := PacketHeader{m.GetOffsetInBlock(), m.GetSeqno(), int(m.GetDataLen()), m.GetLastPacketInBlock(), m.GetSyncBlock()}
		if (err == nil) != (wantErr == nil) || err == nil && got != want {
			t.Errorf("got %+v, %v; want %+v, %v", got, err, want, wantErr)
		}
	})
}

func FuzzParsePacket(f *testing.F) {
	f.Add(packet(PacketHeader{DataLen: 5}, "sums", "hello"))
	f.Fuzz(func(t *testing.T, buf []byte) {
		p, size, err := ParsePacket(buf, testLimit)
		if size > testLimit+2 {
			t.Fatalf("size %d is over the limit", size)
		}
		if err == nil && (len(p.Data) != p.DataLen || !bytes.HasSuffix(buf[:size], slices.Concat(p.Sums, p.Data))) {
			t.Errorf("%+v is not the end of %x", p, buf[:size])
		}
	})
}
