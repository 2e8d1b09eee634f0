package dataplane

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/engine"
)

// acceptPause is the wait after an accept fails, as for lack of descriptors.
// Connections queue in the kernel meanwhile.
const acceptPause = 100 * time.Millisecond

// A killed ringnode's port outlives its process, since the kernel takes rings apart
// in the background. That is some milliseconds, and a supervisor can be quicker.
const portPatience, portPause = 2 * time.Second, 10 * time.Millisecond

// dealSlack is how many more scopes than another the listener's loop takes on, its
// own included, before it wakes that other. Most writes soon leave it for their volume's.
const dealSlack = 2

// listener accepts connections on the first loop, and deals each to the least loaded.
type listener struct {
	scope  *scope
	domain bool // It is the domain socket, not the data port.
	op     engine.Op
	pause  timer
}

func (p *Plane) listen() error {
	fd, err := p.bindWhenFree()
	if err != nil {
		return fmt.Errorf("listen on the data port %s: %w", p.options.Address, err)
	}
	domainFD := -1
	if path := p.options.DomainSocketPath; path != "" {
		path = strings.ReplaceAll(path, "_PORT", strconv.Itoa(int(p.address.Port())))
		if domainFD, err = listenOnDomainSocket(path, p.options.Backlog); err != nil {
			return errors.Join(fmt.Errorf("listen on %s (dfs.domain.socket.path): %w", path, err), unix.Close(fd))
		}
	}
	p.acceptFrom(fd, false, func(*loop) { p.closePort <- engine.TurnAway(fd) })
	if domainFD >= 0 {
		p.acceptFrom(domainFD, true, func(l *loop) { l.engine.CloseFD(domainFD) })
	}
	return nil
}

func (p *Plane) acceptFrom(fd int, domain bool, afterwards func(*loop)) {
	first := p.loops[0]
	first.handOver(func() {
		ln := &listener{scope: first.newScope(), domain: domain}
		ln.op = engine.Op{Kind: engine.Accept, FD: fd, Done: ln.accepted}
		ln.scope.initTimer(&ln.pause, ln.accept)
		ln.scope.onEnd(func() { first.engine.Cancel(&ln.op) })
		ln.scope.onRelease(func() { afterwards(first) })
		ln.accept()
	})
}

func (p *Plane) bindWhenFree() (fd int, err error) {
	for waited := time.Duration(0); ; waited += portPause {
		if fd, err = p.bind(); !errors.Is(err, unix.EADDRINUSE) || waited >= portPatience {
			return fd, err
		}
		if waited == 0 {
			p.log.warn("the data port is in use; waiting for it", "address", p.options.Address, "atMost", portPatience)
		}
		time.Sleep(portPause)
	}
}

func (p *Plane) bind() (fd int, err error) {
	resolved, err := net.ResolveTCPAddr("tcp", p.options.Address)
	if err != nil {
		return -1, err
	}
	ip := resolved.AddrPort().Addr().Unmap()
	if !ip.IsValid() {
		ip = netip.IPv4Unspecified()
	}
	fd, p.address, err = engine.Listen(netip.AddrPortFrom(ip, uint16(resolved.Port)), p.options.Backlog, &p.socket)
	return fd, err
}

func (ln *listener) accept() {
	ln.scope.enter()
	ln.scope.engine.Submit(&ln.op)
}

func (ln *listener) accepted(fd int, err error) {
	s := ln.scope
	defer s.leave()
	if err == nil {
		ln.deal(fd)
	}
	switch {
	case s.ended:
	case err == nil || errors.Is(err, unix.ECONNABORTED):
		ln.accept()
	default:
		s.plane.log.warn("cannot accept a connection", "error", err)
		ln.pause.set(acceptPause)
	}
}

func (ln *listener) deal(fd int) {
	here, p := ln.scope.loop, ln.scope.plane
	if limit := p.limits.Load().MaxConnections; p.connections.Load() >= int64(limit) {
		here.engine.CloseFD(fd)
		p.log.warn("refused a connection: raise dfs.datanode.max.transfer.threads", "limit", limit)
		return
	}
	p.connections.Add(1)
	there := leastLoaded(p.loops)
	if here.load.count()-there.load.count() <= dealSlack || !there.handOver(func() { serve(there, fd, ln.domain) }) {
		serve(here, fd, ln.domain)
	}
}
