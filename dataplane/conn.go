package dataplane

import (
	"errors"
	"io"
	"os"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/budget"
	"ringnode/internal/wire/pb"
)

// conn is a socket within a scope. It has at most one receive and one send in
// flight, each under a timeout that restarts whenever bytes move.
type conn struct {
	scope  *scope
	fd     int // -1 until it is connected, and again once it is closed.
	closed bool
	guard  *guard // Nil while the stream is plain.

	answered pb.Status // In the last message sent that had one.

	// While peeking, a request stays in the socket until the next receive, which follows the reply. To take it sooner
	// has TCP send an ack of its own, and a domain socket wake the client that waits for the reply, with nothing to read.
	peeking bool
	peeked  int

	readTimeout, writeTimeout time.Duration

	in, out    direction
	afterRecv  func(n int, err error)
	afterSend  func(error)
	afterFill  func(error)
	filledFunc func(n int, err error)

	// inbox holds requests, replies and acks. Packets go straight to larger buffers.
	inbox  []byte
	unread []byte // The part of inbox that has not been consumed.

	inboxShare budget.Share
}

// direction is one half of a socket.
type direction struct {
	op       engine.Op
	busy     bool
	inMemory bool // It is busy with bytes that the guard already has, and not with op.
	timeout  timer
	expired  bool
}

func (s *scope) newConn(fd int) *conn {
	c := &conn{scope: s, fd: fd, readTimeout: s.options.ReadTimeout, writeTimeout: s.options.WriteTimeout}
	c.in.op.Done, c.out.op.Done, c.filledFunc = c.received, c.sent, c.filled
	for _, d := range [...]*direction{&c.in, &c.out} {
		s.initTimer(&d.timeout, func() {
			d.expired = true
			s.engine.Cancel(&d.op)
		})
	}
	s.onEnd(func() {
		c.close()
		c.inboxShare.Resize(s.plane.largeMessages, 0)
	})
	return c
}

// close cancels what is in flight, with no callback, and then closes the socket.
func (c *conn) close() {
	c.closed = true
	for _, d := range [...]*direction{&c.in, &c.out} {
		if d.busy && !d.inMemory {
			c.scope.engine.Cancel(&d.op)
		}
	}
	c.closeIfIdle()
}

func (c *conn) closeIfIdle() {
	if c.closed && !c.in.busy && !c.out.busy && c.fd >= 0 {
		c.skipPeeked() // Or the close would be a reset.
		c.scope.engine.CloseFD(c.fd)
		c.fd = -1
	}
}

func (c *conn) begin(d *direction, timeout time.Duration) {
	if c.closed || c.scope.ended {
		return
	}
	d.busy, d.expired, d.op.FD = true, false, c.fd
	d.timeout.set(timeout)
	c.scope.enter()
	c.scope.engine.Submit(&d.op)
}

// finish settles a completion. It gives the operation's error, and whether anyone still wants to know.
func (c *conn) finish(d *direction, err error) (wanted bool, _ error) {
	d.busy = false
	d.timeout.disarm()
	c.closeIfIdle()
	c.scope.leave()
	if d.expired && errors.Is(err, engine.ErrCanceled) {
		err = os.ErrDeadlineExceeded
	}
	return !c.closed, err
}

// recv receives some bytes. The end of the stream is io.EOF.
func (c *conn) recv(into []byte, timeout time.Duration, then func(n int, err error)) {
	if c.afterRecv = then; c.guard != nil {
		c.guard.recv(into, timeout)
	} else {
		c.recvRaw(into, timeout)
	}
}

func (c *conn) recvRaw(into []byte, timeout time.Duration) {
	c.skipPeeked()
	c.in.op.Kind, c.in.op.Buf = engine.Recv, into
	if c.peeking {
		c.in.op.Kind = engine.Peek
	}
	c.begin(&c.in, timeout)
}

func (c *conn) skipPeeked() {
	if c.peeked > 0 {
		c.scope.engine.Skip(c.fd, c.peeked)
		c.peeked = 0
	}
}

func (c *conn) received(n int, err error) {
	if c.in.op.Kind == engine.Peek {
		c.peeked = n
	}
	wanted, err := c.finish(&c.in, err)
	if n == 0 && err == nil {
		err = io.EOF
	}
	switch {
	case !wanted:
	case c.guard != nil && err == nil:
		c.guard.received(c.in.op.Buf[:n])
	default:
		c.afterRecv(n, err)
	}
}

// send sends all of bytes.
func (c *conn) send(bytes []byte, then func(error)) {
	if c.guard != nil {
		c.guard.send(bytes, false, then)
	} else {
		c.sendRaw(bytes, false, then)
	}
}

// sendSpent is send, for bytes that it may overwrite, and that more may follow at once.
func (c *conn) sendSpent(bytes []byte, more bool, then func(error)) {
	if c.guard != nil {
		c.guard.send(bytes, true, then)
	} else {
		c.sendRaw(bytes, more, then)
	}
}

func (c *conn) sendRaw(bytes []byte, more bool, then func(error)) {
	op := &c.out.op
	op.Kind, op.Buf, op.Len, op.More, c.afterSend = engine.Send, bytes, len(bytes), more, then
	c.begin(&c.out, c.writeTimeout)
}

// sendFiles sends all of bytes, and descriptors along with the last.
func (c *conn) sendFiles(bytes []byte, files []int, then func(error)) {
	op := &c.out.op
	op.Kind, op.Buf, op.Len, op.Files, c.afterSend = engine.SendFiles, bytes, len(bytes), files, then
	c.begin(&c.out, c.writeTimeout)
}

// sendPipe sends the n bytes that a pipe holds.
func (c *conn) sendPipe(pipe engine.Pipe, n int, more bool, then func(error)) {
	if c.guard != nil {
		panic("dataplane: a splice would pass the connection's guard")
	}
	op := &c.out.op
	op.Kind, op.Pipe, op.Len, op.More, c.afterSend = engine.PipeToSocket, pipe, n, more, then
	c.begin(&c.out, c.writeTimeout)
}

func (c *conn) sent(n int, err error) {
	op := &c.out.op
	if op.Kind == engine.Connect && err == nil {
		c.fd, n = n, 0
	}
	wanted, err := c.finish(&c.out, err)
	op.Len -= n
	switch {
	case !wanted:
	case err != nil || op.Len == 0:
		c.afterSend(err)
	default:
		if op.Kind != engine.PipeToSocket {
			op.Buf = op.Buf[n:]
		}
		c.begin(&c.out, c.writeTimeout)
	}
}

// hangUp ends the scope once the peer has closed its end, or patience has run
// out. To close with bytes unread would reset the connection, and the peer
// might never see what it was last sent.
func (c *conn) hangUp(patience time.Duration, reason error) {
	s := c.scope
	if s.discard == nil {
		s.discard = make([]byte, 64<<10)
	}
	var limit timer
	s.initTimer(&limit, func() { s.end(reason) })
	limit.set(patience)

	c.afterRecv = func(_ int, err error) {
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			s.end(reason)
			return
		}
		c.recv(s.discard, 0, c.afterRecv)
	}
	if !c.in.busy {
		c.afterRecv(0, nil)
	}
}
