package wire

import (
	"errors"
	"testing"
)

func TestPacketStartNeedsNoData(t *testing.T) {
	header := PacketHeader{Offset: 512, Seqno: 3, DataLen: 5}
	packet := append(AppendPacketHeader(nil, header, 4), "sumsdata."...)
	const start = PacketHeaderLen + 4
	for n := range len(packet) + 1 {
		p, size, err := ParsePacketStart(packet[:n], 1<<10)
		if n < start && (!errors.Is(err, ErrNeedMore) || size > start || size != 0 && size <= n) {
			t.Errorf("%d bytes: wants %d, %v", n, size, err)
		}
		if n >= start && (err != nil || size != start || p.PacketHeader != header || string(p.Sums) != "sums" || p.Data != nil) {
			t.Errorf("%d bytes: got %+v of %d, %v", n, p, size, err)
		}
	}
	if _, _, err := ParsePacketStart(packet[:start], 10); !errors.Is(err, ErrTooLarge) {
		t.Errorf("over the limit: %v", err)
	}
	packet[3] -= 5 // The payload is now shorter than the data.
	if _, _, err := ParsePacketStart(packet[:PacketHeaderLen], 1<<10); !errors.Is(err, ErrMalformed) {
		t.Errorf("data beyond the payload: %v", err)
	}
}
