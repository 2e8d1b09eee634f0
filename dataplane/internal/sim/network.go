package sim

import (
	"hash/crc32"
	"io"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// socket is one end of a TCP connection. Bytes arrive as they are sent: it is the operations that take time.
type socket struct {
	w       *world
	owner   string
	address netip.AddrPort
	peer    *socket

	received []byte
	ended    bool  // The peer has closed.
	closed   bool  // This end has. One that lost its power never does.
	err      error // The connection has been reset.
	lowWater int
}

var clientAddress = netip.MustParseAddrPort("192.0.2.100:40000")

func (w *world) nodeAt(address netip.AddrPort) *node {
	for _, n := range w.nodes {
		if n.address == address {
			return n
		}
	}
	panic("no node is at " + address.String())
}

// connect makes a connection to a node that has power.
func (w *world) connect(owner string, from netip.AddrPort, to *node) (*socket, error) {
	if to.daemon.dead {
		return nil, unix.ECONNREFUSED
	}
	near, far := &socket{w: w, owner: owner, address: from}, &socket{w: w, owner: to.name, address: to.address}
	near.peer, far.peer = far, near
	to.daemon.backlog = append(to.daemon.backlog, far)
	return near, nil
}

// lag is how long an operation on the network takes to start.
func (w *world) lag(who string) time.Duration {
	if w.strikes(who, networkStall) {
		return w.outage()
	}
	return w.latency()
}

func (s *socket) canReceive(atLeast int) bool {
	return len(s.received) >= max(atLeast, 1) || s.ended || s.err != nil
}

func (s *socket) canSend() bool {
	return len(s.peer.received) < s.w.window || s.peer.closed || s.err != nil
}

// peek shows what has arrived, or says why nothing more will.
func (s *socket) peek(into []byte) (int, error) {
	switch {
	case len(s.received) > 0:
		return copy(into[:s.w.someOf(s.owner, min(len(into), len(s.received)))], s.received), nil
	case s.err != nil:
		return 0, s.err
	}
	return 0, io.EOF
}

func (s *socket) skip(n int) {
	s.received = s.received[:copy(s.received, s.received[min(n, len(s.received)):])]
}

func (s *socket) send(bytes []byte) (int, error) {
	if s.err == nil && s.w.strikes(s.owner, connectionReset) {
		s.reset()
		s.peer.reset()
	}
	switch {
	case s.err != nil:
		return 0, s.err
	case s.peer.closed: // It is the next send that fails.
		s.reset()
		return len(bytes), nil
	}
	n := s.w.someOf(s.owner, min(len(bytes), s.w.window-len(s.peer.received)))
	s.w.note(s.owner, "sends", n, int(crc32.ChecksumIEEE(bytes[:n])))
	s.peer.received = append(s.peer.received, bytes[:n]...)
	s.w.mayFlip(s.owner, s.peer.received[len(s.peer.received)-n:])
	return n, nil
}

// reset may lose the end of what was on its way here.
func (s *socket) reset() {
	if s.err == nil && s.w.oneIn(2) {
		s.received = s.received[:s.w.between(0, len(s.received))]
	}
	s.err = unix.ECONNRESET
}

func (s *socket) close() {
	if s.closed = true; len(s.received) > 0 {
		s.peer.reset()
	} else {
		s.peer.ended = true
	}
}
