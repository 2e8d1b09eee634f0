package control

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// gate is a listener that can leave connections in the kernel's queue, and knows when those that it let in have gone.
// It starts shut.
type gate struct {
	listener *net.TCPListener

	mu           sync.Mutex
	changed      sync.Cond
	open, closed bool
	inside       int // Connections, and a call of Accept that may yet bring one.
}

func newGate(listener *net.TCPListener) *gate {
	g := &gate{listener: listener}
	g.changed.L = &g.mu
	return g
}

func (g *gate) change(f func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	f()
	g.changed.Broadcast()
}

func (g *gate) setOpen(open bool) {
	g.change(func() {
		var deadline time.Time
		if g.open = open; !open {
			deadline = time.Unix(1, 0)
		}
		_ = g.listener.SetDeadline(deadline) // It fails only once the listener is closed.
	})
}

func (g *gate) Addr() net.Addr { return g.listener.Addr() }

func (g *gate) Accept() (net.Conn, error) {
	for g.enter() {
		conn, err := g.listener.AcceptTCP()
		if err == nil {
			return &admitted{conn, sync.OnceFunc(g.leave)}, nil
		}
		if g.leave(); !errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, err
		}
	}
	return nil, net.ErrClosed
}

func (g *gate) enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for !g.open && !g.closed {
		g.changed.Wait()
	}
	if !g.closed {
		g.inside++
	}
	return !g.closed
}

func (g *gate) leave() { g.change(func() { g.inside-- }) }

// awaitEmpty waits until a gate that is shut has no connection inside, or ctx ends.
func (g *gate) awaitEmpty(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { g.change(func() {}) })()
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.inside > 0 && ctx.Err() == nil {
		g.changed.Wait()
	}
}

// letGo closes the socket, which the server behind a shut gate does not notice.
func (g *gate) letGo() { _ = g.listener.Close() } // It fails only the second time.

func (g *gate) Close() error {
	g.change(func() { g.closed = true })
	g.letGo()
	return nil
}

// admitted is a connection inside a gate.
type admitted struct {
	*net.TCPConn
	leave func()
}

func (c *admitted) Close() error {
	defer c.leave()
	return c.TCPConn.Close()
}
