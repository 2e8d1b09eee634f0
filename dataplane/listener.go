package dataplane

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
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

// ports are the listening sockets. Other processes may have them too.
type ports struct {
	all       []*port
	yielded   atomic.Bool
	listeners []*listener // They belong to the first loop.
}

type port struct {
	fd     atomic.Int64 // -1 once it is closed, or being closed.
	domain bool         // It is the domain socket, not the data port.
}

// listener accepts connections on the first loop, and deals each to the least loaded.
type listener struct {
	scope  *scope
	domain bool
	op     engine.Op
	pause  timer
}

var errYielded = errors.New("another process is to accept")

func (p *Plane) listen() error {
	if err := p.openPort("data", p.options.Address, p.bindWhenFree); err != nil {
		return fmt.Errorf("listen on the data port %s: %w", p.options.Address, err)
	}
	var err error
	if p.address, err = engine.Adopt(int(p.ports.all[0].fd.Load()), &p.socket); err != nil {
		return errors.Join(fmt.Errorf("take over the data port %s: %w", p.options.Address, err), p.closePorts())
	}
	if path := p.options.DomainSocketPath; path != "" {
		path = strings.ReplaceAll(path, "_PORT", strconv.Itoa(int(p.address.Port())))
		if err := p.openPort("domain", path, func() (int, error) { return listenOnDomainSocket(path, p.options.Backlog) }); err != nil {
			return errors.Join(fmt.Errorf("listen on %s (dfs.domain.socket.path): %w", path, err), p.closePorts())
		}
	}
	if !p.options.Shut {
		p.Accept()
	}
	return nil
}

func (p *Plane) openPort(name, address string, listen func() (int, error)) error {
	fd, err := p.options.Sockets.Open(name, address, listen)
	if err == nil {
		opened := &port{domain: name == "domain"}
		opened.fd.Store(int64(fd))
		p.ports.all = append(p.ports.all, opened)
	}
	return err
}

// closePorts closes those that no listener has closed.
func (p *Plane) closePorts() (err error) {
	for _, port := range p.ports.all {
		if fd := port.fd.Swap(-1); fd >= 0 {
			err = errors.Join(err, unix.Close(int(fd)))
		}
	}
	return err
}

// Accept takes connections, after a start with [Options.Shut] or a [Plane.Yield].
func (p *Plane) Accept() {
	p.ports.yielded.Store(false)
	p.setBacklog(p.options.Backlog)
	for _, port := range p.ports.all {
		p.acceptFrom(int(port.fd.Load()), port.domain, port.shutDown)
	}
}

// stopAccepting lets as many connections queue as the kernel allows, since one that finds the queue full loses a second.
func (p *Plane) stopAccepting() {
	p.ports.yielded.Store(true)
	p.setBacklog(math.MaxInt32)
	p.loops[0].post(func() {
		for _, ln := range p.ports.listeners {
			ln.scope.end(errYielded)
		}
		p.ports.listeners = nil
	})
}

func (p *Plane) setBacklog(backlog int) {
	for _, port := range p.ports.all {
		if err := unix.Listen(int(port.fd.Load()), backlog); err != nil {
			p.log.warn("cannot set the length of a port's queue", "error", err)
		}
	}
}

// acceptFrom starts a listener. Unless that yields the socket, it calls afterwards at its end.
func (p *Plane) acceptFrom(fd int, domain bool, afterwards func(*loop)) {
	first := p.loops[0]
	first.post(func() {
		ln := &listener{scope: first.newScope(), domain: domain}
		p.ports.listeners = append(p.ports.listeners, ln)
		ln.op = engine.Op{Kind: engine.Accept, FD: fd, Done: ln.accepted}
		ln.scope.initTimer(&ln.pause, ln.accept)
		ln.scope.onEnd(func() { first.engine.Cancel(&ln.op) })
		ln.scope.onRelease(func() {
			if !errors.Is(ln.scope.err, errYielded) {
				afterwards(first)
			}
		})
		ln.accept()
	})
}

func (port *port) shutDown(l *loop) {
	switch fd := int(port.fd.Swap(-1)); {
	case fd < 0:
	case port.domain:
		l.engine.CloseFD(fd)
	default:
		l.plane.closePort <- engine.TurnAway(fd)
	}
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
	fd, _, err = engine.Listen(netip.AddrPortFrom(ip, uint16(resolved.Port)), p.options.Backlog, &p.socket)
	return fd, err
}

func (ln *listener) accept() {
	if !ln.scope.plane.mayAccept() {
		ln.pause.set(acceptPause)
		return
	}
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
