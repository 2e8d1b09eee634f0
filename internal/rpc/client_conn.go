package rpc

import (
	"context"
	"errors"
	"math"
	"net"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"
)

// probeAfterIdle is how long a connection may rest before a call checks that the
// server has not hung up. Calls that follow each other closely save that system call.
const probeAfterIdle = 20 * time.Millisecond

var errHungUp = errors.New("server closed the connection")

// clientConn is one connection of a Client.
//
// It has no goroutine. Callers take turns at writing and at reading, and whoever
// reads hands other calls their replies. So a lone call, which is the usual kind,
// runs from start to end on its caller's goroutine.
type clientConn struct {
	socket   *net.TCPConn
	opts     *ClientOptions
	clientID uuid.UUID
	layer    layer // Nil if frames go as they are.
	wrapSize int   // The most that the layer wraps at once.

	writing turn // Guards the two fields below.
	greeted bool // The preamble and context have gone out.
	out     []byte

	reading turn // Guards frames.
	frames  frameReader

	mu        sync.Mutex
	pending   map[int32]*call // Calls that have had no reply.
	nextID    int32
	idleSince time.Time // Zero until the first call has left.
	retired   bool      // Takes no new calls, and closes after the last.
	unwatch   func() bool
}

// newClientConn takes over socket, and closes it at the latest when closed is done.
func newClientConn(closed context.Context, socket *net.TCPConn, opts *ClientOptions) *clientConn {
	c := &clientConn{
		socket:   socket,
		opts:     opts,
		clientID: uuid.New(),
		writing:  newTurn(),
		reading:  newTurn(),
		frames:   frameReader{stream: socket, limit: opts.MaxReply},
		pending:  make(map[int32]*call),
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unwatch = context.AfterFunc(closed, func() { c.fail(ErrClosed) })
	return c
}

// begin enrols a call, or returns nil if the connection takes no more.
func (c *clientConn) begin() *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.retired {
		return nil
	}
	rested := len(c.pending) == 0 && !c.idleSince.IsZero() && time.Since(c.idleSince) > probeAfterIdle
	if c.nextID == math.MaxInt32 || rested && !c.quiet() {
		c.retired = true
		c.closeIfDrained()
		return nil
	}
	call := &call{conn: c, id: c.nextID, done: make(chan struct{})}
	c.pending[call.id] = call
	c.nextID++
	return call
}

// quiet reports whether there is nothing to read. With no call pending, anything
// else is the end of the stream or a server's last words.
func (c *clientConn) quiet() bool {
	raw, err := c.socket.SyscallConn()
	if err != nil {
		return false
	}
	var peekErr error
	err = raw.Control(func(fd uintptr) {
		_, _, peekErr = unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK|unix.MSG_DONTWAIT)
	})
	return err == nil && errors.Is(peekErr, unix.EAGAIN)
}

// settle gives a call its outcome. The reply to an abandoned call is dropped.
func (c *clientConn) settle(id int32, body []byte, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if call := c.pending[id]; call != nil {
		call.body, call.err = body, err
		c.remove(call)
	}
}

// abandon forgets a call that had no reply. If it was sent, the path to the server
// may be dead, so later calls dial anew while those under way finish here.
func (c *clientConn) abandon(call *call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending[call.id] != nil {
		c.retired = c.retired || call.sent
		c.remove(call)
	}
}

// fail ends the connection, and every pending call with err.
func (c *clientConn) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.retired = true
	c.closeIfDrained()
	for _, call := range c.pending {
		call.err = err
		c.remove(call)
	}
}

func (c *clientConn) remove(call *call) {
	delete(c.pending, call.id)
	close(call.done)
	c.idleSince = time.Now()
	c.closeIfDrained()
}

func (c *clientConn) closeIfDrained() {
	if c.retired && len(c.pending) == 0 {
		c.unwatch()
		_ = c.socket.Close() // Nobody is left to tell.
	}
}

// interrupt wakes the callers that are reading and writing, to look at their contexts.
func (c *clientConn) interrupt() {
	_ = c.socket.SetDeadline(longAgo) // Fails only on a closed socket, which woke them too.
}

// longAgo is a deadline that has passed.
var longAgo = time.Unix(1, 0)
