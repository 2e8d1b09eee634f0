package rpc

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"testing/iotest"
)

func FuzzFrameReader(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02ab\x00\x00\x00\x00\x00\x00\x00\x01c\x00\x00\x00\x09cut"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		const limit = 100
		r := frameReader{stream: iotest.DataErrReader(iotest.OneByteReader(bytes.NewReader(stream))), limit: limit}
		for len(stream) >= 4 && int64(binary.BigEndian.Uint32(stream)) <= int64(min(limit, len(stream)-4)) {
			end := 4 + binary.BigEndian.Uint32(stream)
			if got, err := r.next(); err != nil || !bytes.Equal(got, stream[4:end]) {
				t.Fatalf("got %x, %v; want %x", got, err, stream[4:end])
			}
			stream = stream[end:]
		}
		if got, err := r.next(); err == nil {
			t.Errorf("got %x from %x", got, stream)
		}
	})
}

func TestAnnouncedLengthReservesNoMemory(t *testing.T) {
	r := frameReader{stream: strings.NewReader("\x07\x00\x00\x00little"), limit: defaultMaxReply}
	if _, err := r.next(); err == nil || cap(r.buf) > maxKeptBuffer {
		t.Errorf("got %v, with a buffer of %d bytes", err, cap(r.buf))
	}
}
