package dataplane

import (
	"fmt"
	"time"

	"ringnode/dataplane/internal/arena"
	"ringnode/internal/budget"
	"ringnode/internal/channel"
)

// sealedPiece is how much is encrypted for one send. It is still in the CPU's cache when the kernel copies it.
const sealedPiece = 256 << 10

var errLongFrames = fmt.Errorf("%w of memory for long SASL frames", budget.ErrSpent)

// guard stands between a conn's users and its socket once a handshake has asked for
// integrity or privacy. Every byte passes through it, so such a conn cannot splice.
type guard struct {
	*channel.Transform
	conn  *conn
	share budget.Share // Of a buffer that holds a long frame.

	// The send in hand.
	unsent    []byte
	sealedLen int           // The most that one piece of it takes on the wire.
	scratch   *arena.Buffer // Nil if the bytes are encrypted where they lie.
	then      func(error)
	sentFunc  func(error)

	// The receive in hand, of a framed stream.
	into        []byte
	timeout     time.Duration
	ready       int
	failure     error
	deliverFunc func()
}

// protect applies a transform to all that has not been consumed, and to all that follows.
func (c *conn) protect(t *channel.Transform) {
	if c.unread = t.Adopt(c.unread); t.Plain() {
		return
	}
	g := &guard{Transform: t, conn: c}
	g.sentFunc, g.deliverFunc, c.guard = g.sent, g.deliver, g
	c.scope.onRelease(func() {
		g.scratch.Release()
		g.share.Resize(c.scope.plane.buffers, 0)
	})
}

// framed reports whether the stream is in SASL's wraps, whose ciphers are slow.
func (c *conn) framed() bool { return c.guard != nil && c.guard.Framed() }

// send may overwrite bytes that are spent: packets that the caller has no more use for. It never
// cuts those between frames, since colinmarc/hdfs loses the bytes of a read that spans two.
func (g *guard) send(bytes []byte, spent bool, then func(error)) {
	if g.conn.closed || g.conn.scope.ended { // A canceled send may still hold the scratch buffer.
		return
	}
	g.unsent, g.then = bytes, then
	switch {
	case g.Framed() && spent:
		g.sealedLen = len(bytes) + channel.MaxOverhead
	case g.Framed():
		g.sealedLen = min(len(bytes), channel.Piece) + channel.MaxOverhead
	default:
		g.sealedLen = min(len(bytes), sealedPiece)
	}
	if !spent || g.Framed() {
		if err := g.borrowScratch(); err != nil {
			g.conn.scope.end(err)
			return
		}
	}
	g.sendPiece()
}

func (g *guard) borrowScratch() (err error) {
	l := g.conn.scope.loop
	if !g.Framed() {
		if g.scratch, err = l.spareBuffer(g.sealedLen); err == nil {
			return nil
		}
		g.sealedLen = min(g.sealedLen, arena.Small)
	}
	g.scratch, err = l.buffer(g.sealedLen)
	return err
}

func (g *guard) sendPiece() {
	if g.Framed() && g.sealedLen > channel.LongFrame {
		var sealed []byte
		g.conn.scope.call(func() error { sealed = g.seal(); return nil }, func(error) { g.sendSealed(sealed) })
		return
	}
	g.sendSealed(g.seal())
}

func (g *guard) sendSealed(sealed []byte) { g.conn.sendRaw(sealed, len(g.unsent) > 0, g.sentFunc) }

func (g *guard) seal() []byte {
	scratch := g.unsent
	if g.scratch != nil {
		scratch = g.scratch.Bytes
	}
	sealed, used := g.Seal(scratch[:min(len(scratch), g.sealedLen)], g.unsent)
	g.unsent = g.unsent[used:]
	return sealed
}

func (g *guard) sent(err error) {
	if err == nil && len(g.unsent) > 0 {
		g.sendPiece()
		return
	}
	g.scratch.Release()
	g.scratch, g.unsent = nil, nil
	g.then(err)
}

func (g *guard) recv(into []byte, timeout time.Duration) {
	c := g.conn
	if !g.Framed() {
		c.recvRaw(into, timeout)
		return
	}
	if g.into, g.timeout = into, timeout; c.closed || c.scope.ended || !g.unwrap() {
		return
	}
	// An earlier receive brought these bytes. The caller hears of them as of any others: later in the turn.
	g.receiveFromMemory()
	c.scope.later = append(c.scope.later, g.deliverFunc)
}

// receiveFromMemory begins a receive that deliver ends.
func (g *guard) receiveFromMemory() {
	g.conn.in.busy, g.conn.in.inMemory = true, true
	g.conn.scope.enter()
}

// unwrap reports whether there are bytes or an error for the caller, and otherwise receives more.
func (g *guard) unwrap() bool {
	s := g.conn.scope
	if g.HasLongWork() { // Under 3DES the longest frame takes most of a second.
		g.receiveFromMemory()
		s.engine.Offload(func() {
			g.read()
			s.post(g.deliverFunc)
		})
		return false
	}
	if g.read(); g.ready > 0 || g.failure != nil {
		return true
	}
	room := g.Room()
	if !g.share.Resize(s.plane.buffers, g.Excess()) {
		g.failure = errLongFrames
		return true
	}
	g.conn.recvRaw(room, g.timeout)
	return false
}

// read takes frames that hold the largest packet, and what a client had buffered before it.
func (g *guard) read() {
	g.ready, g.failure = g.Read(g.into, g.conn.scope.options.MaxPacketSize+maxMessage)
}

func (g *guard) deliver() {
	c := g.conn
	c.in.inMemory = false
	// A run of empty frames gives nothing.
	if wanted, _ := c.finish(&c.in, nil); wanted && (g.ready > 0 || g.failure != nil || g.unwrap()) {
		c.afterRecv(g.ready, g.failure)
	}
}

func (g *guard) received(raw []byte) {
	if !g.Framed() {
		g.Decrypt(raw)
		g.conn.afterRecv(len(raw), nil)
		return
	}
	if g.Received(len(raw)); g.unwrap() {
		g.conn.afterRecv(g.ready, g.failure)
	}
}
