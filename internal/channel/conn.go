package channel

import (
	"fmt"
	"net"
)

// maxConnFrame is twice the largest packet that Hadoop takes by default.
const maxConnFrame = 32 << 20

// Conn is a protected connection for code that may block.
type Conn struct {
	net.Conn
	transform *Transform
	early     []byte // Plain, and yet to be read.
	scratch   []byte
}

// Open makes a handshake on conn, within whatever deadline that has. After an error the caller closes it.
func Open(conn net.Conn, h Handshake) (*Conn, error) {
	var received []byte
	for {
		progress, err := h.Step(received)
		received = received[progress.Used:]
		if progress.Send != nil {
			if _, sendErr := conn.Write(progress.Send); err == nil {
				err = sendErr
			}
		}
		if err == nil && progress.Idle() {
			var more [1024]byte
			var n int
			n, err = conn.Read(more[:])
			received = append(received, more[:n]...)
		}
		if err != nil {
			return nil, fmt.Errorf("SASL handshake: %w", err)
		}
		if t := progress.Transform; t != nil {
			return &Conn{Conn: conn, transform: t, early: t.Adopt(received)}, nil
		}
	}
}

func (c *Conn) Read(into []byte) (n int, err error) {
	t := c.transform
	switch {
	case len(c.early) > 0 || len(into) == 0:
		n = copy(into, c.early)
		c.early = c.early[n:]
		return n, nil
	case !t.Framed():
		if n, err = c.Conn.Read(into); !t.Plain() {
			t.Decrypt(into[:n])
		}
		return n, err
	}
	for {
		if n, err = t.Read(into, maxConnFrame); n > 0 || err != nil {
			return n, err
		}
		if n, err = c.Conn.Read(t.Room()); n == 0 && err != nil {
			return 0, err
		}
		t.Received(n)
	}
}

func (c *Conn) Write(plain []byte) (n int, _ error) {
	if c.transform.Plain() {
		return c.Conn.Write(plain)
	}
	if size := min(len(plain), Piece) + MaxOverhead; len(c.scratch) < size {
		c.scratch = make([]byte, size)
	}
	for n < len(plain) {
		sealed, used := c.transform.Seal(c.scratch, plain[n:])
		if _, err := c.Conn.Write(sealed); err != nil {
			return n, err
		}
		n += used
	}
	return n, nil
}
