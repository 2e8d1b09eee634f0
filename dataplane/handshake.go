package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"ringnode/internal/channel"
	"ringnode/internal/token"
)

// maxHandshakeTime bounds a whole inbound handshake, whatever the socket timeout is and however slowly bytes come.
const maxHandshakeTime = time.Minute

// handshake drives one side of a SASL handshake. Its conn carries nothing else until then is called with no error.
type handshake struct {
	conn     *conn
	side     channel.Handshake
	deadline time.Duration
	then     func(error)

	// postpone, if set, may take a step that has failed and try it again.
	postpone func(cause error, again func()) bool
}

func (h *handshake) step() {
	c := h.conn
	progress, err := h.side.Step(c.unread)
	if err != nil && h.postpone != nil && c.scope.now < h.deadline && h.postpone(err, h.step) {
		return
	}
	c.unread = c.unread[progress.Used:]
	proceed := func(sendErr error) {
		switch err := cmp.Or(err, sendErr); {
		case err != nil:
			h.fail(err)
		case progress.Transform != nil:
			c.protect(progress.Transform)
			h.then(nil)
		default:
			h.step()
		}
	}
	switch left := h.deadline - c.scope.now; {
	case progress.Send != nil: // A few hundred bytes on a new socket, which never wait for the peer.
		c.send(progress.Send, proceed)
	case err != nil || !progress.Idle():
		proceed(nil)
	case left <= 0:
		h.fail(os.ErrDeadlineExceeded)
	case len(c.unread) == len(c.inbox):
		c.fill(2*len(c.inbox), left, either(h.step, h.fail))
	default:
		c.fill(0, left, either(h.step, h.fail))
	}
}

func (h *handshake) fail(err error) { h.then(fmt.Errorf("SASL handshake: %w", err)) }

// greet takes the connection's first request, after the handshake that its peer owes, if any.
func (x *xceiver) greet(port uint16) {
	var server *channel.Server
	if !x.domain {
		server = x.options.Channels.Accept(x.options.Keys, x.peer.Addr(), port)
	}
	if server == nil {
		x.nextRequest()
		return
	}
	began := x.now
	h := &handshake{conn: x.conn, side: server, then: x.orEnd(x.nextRequest)}
	h.deadline = began + min(cmp.Or(max(x.options.ReadTimeout, 0), maxHandshakeTime), maxHandshakeTime)
	// A node that has just started has no keys until its NameNode answers. A request would wait for that too.
	h.postpone = func(cause error, again func()) bool {
		wait := errors.Is(cause, token.ErrUnknownPool) && x.now-began < x.options.PoolReadyTimeout
		if wait {
			x.retryAfter(poolPollInterval, again)
		}
		return wait
	}
	h.step()
}
