package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestReadRanges(t *testing.T) {
	for name, tc := range map[string]struct {
		send  func(*conn, []byte) error
		dials int64
	}{
		"whole answers": {(*conn).send, 1},
		"in pieces": {func(c *conn, answer []byte) (err error) {
			for piece := range slices.Chunk(answer, 29) {
				err = c.send(piece)
			}
			return err
		}, 1},
		"no keep-alive": {func(c *conn, answer []byte) error {
			err := c.send(answer)
			_, _ = c.message()
			return errors.Join(err, io.EOF)
		}, 8},
	} {
		t.Run(name, func(t *testing.T) {
			c, file := dataClient(), testFile(fakeDataNode(t, serveReads(tc.send)))
			r := c.NewReader(t.Context())
			defer r.Close()
			for _, span := range [][2]int64{{0, 1}, {511, 2}, {4096, 4096}, {200_000, 1000}, {0, 1 << 40}, {299_999, 5}, {300_000, 5}} {
				got, err := readRange(r, file, span[0], span[1])
				if want := testContent[span[0]:min(span[0]+span[1], file.Size)]; err != nil || !bytes.Equal(got, want) {
					t.Errorf("%v: got %d bytes, %v; want the file's %d", span, len(got), err, len(want))
				}
			}
			if c.Dials() != tc.dials {
				t.Errorf("made %d connections, want %d", c.Dials(), tc.dials)
			}
		})
	}
}

func TestReadFaults(t *testing.T) {
	refused := wire.AppendDelimited(nil, &pb.BlockOpResponseProto{Status: new(pb.Status_ERROR), Message: new("no such replica")})
	for want, spoil := range map[string]func([]byte) []byte{
		"checksum mismatch at offset 3584":    func(b []byte) []byte { b[len(b)-40] ^= 1; return b },
		"closed the connection":               func(b []byte) []byte { return b[:len(b)-1] },
		"max.transfer.threads":                func([]byte) []byte { return nil },
		"refused with ERROR: no such replica": func([]byte) []byte { return refused },
		"offset 0 was due": func(b []byte) []byte {
			return append(wire.AppendReadReply(nil, testScheme, 0), b[len(b)-wire.PacketHeaderLen:]...)
		},
		"does not end where it should": func(b []byte) []byte {
			return wire.AppendPacketHeader(b[:len(b)-wire.PacketHeaderLen], wire.PacketHeader{}, 0)
		},
	} {
		at := fakeDataNode(t, serveReads(func(c *conn, answer []byte) error { return errors.Join(c.send(spoil(answer)), io.EOF) }))
		r := dataClient().NewReader(t.Context())
		got, err := readRange(r, testFile(at), 0, 4096)
		if text := fmt.Sprint(err); len(got) > 0 || !strings.Contains(text, want) || !strings.Contains(text, at.address) {
			t.Errorf("got %d bytes and %v, want none and %q", len(got), err, want)
		}
		r.Close()
	}
}

func TestCancellingEndsARead(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := dataClient().NewReader(ctx)
	defer r.Close()
	file := testFile(fakeDataNode(t, serveReads(func(*conn, []byte) error { cancel(); return nil })))
	if _, err := readRange(r, file, 0, 1); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestReadsDoNotAllocate(t *testing.T) {
	file := testFile(fakeDataNode(t, serveReads((*conn).send)))
	r := dataClient().NewReader(t.Context())
	defer r.Close()
	for _, length := range []int64{4096, 250_000} {
		into := make([]byte, length)
		if allocations := testing.AllocsPerRun(100, func() {
			r.Reset(file, 1000, length)
			_, err := io.ReadFull(r, into)
			expect.OK(t, err)
		}); allocations != 0 {
			t.Errorf("a read of %d bytes allocates %v times", length, allocations)
		}
	}
}
