package control

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"syscall"

	"ringnode/internal/config"
	"ringnode/internal/handover"
)

// ports are the control plane's listeners. dfs.http.policy may leave one of the last two nil.
type ports struct {
	ipc, http, https *gate
	secure           *tls.Config
}

// openPorts reads the key store, unless known has what it held.
func openPorts(cfg *config.DataNode, sockets *handover.Sockets, known *credentials, log *slog.Logger) (_ *ports, err error) {
	p := new(ports)
	if known != nil {
		p.secure = known.certificates
	} else if cfg.Security.HTTPS != nil {
		if p.secure, err = cfg.Security.HTTPS.Open(log); err != nil {
			return nil, fmt.Errorf("set up HTTPS (ssl-server.xml): %w", err)
		}
	}
	for _, port := range []struct {
		gate          **gate
		address, name string
	}{
		{&p.ipc, cfg.Addresses.IPC, "ipc"},
		{&p.http, cfg.Addresses.HTTP, "http"},
		{&p.https, cfg.Addresses.HTTPS, "https"},
	} {
		if port.address == "" {
			continue
		}
		if *port.gate, err = openGate(sockets, port.name, port.address); err != nil {
			p.close()
			err = fmt.Errorf("open the %s port (dfs.datanode.%s.address): %w", strings.ToUpper(port.name), port.name, err)
			return nil, withCapabilityHint(err, port.address)
		}
	}
	return p, nil
}

func openGate(sockets *handover.Sockets, name, address string) (*gate, error) {
	fd, err := sockets.Open(name, address, func() (int, error) { return listenOn(address) })
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), name)
	defer func() { _ = file.Close() }()
	listener, err := net.FileListener(file)
	if err != nil {
		return nil, err
	}
	return newGate(listener.(*net.TCPListener)), nil
}

func listenOn(address string) (fd int, err error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return -1, err
	}
	defer func() { _ = listener.Close() }()
	raw, err := listener.(*net.TCPListener).SyscallConn()
	if err != nil {
		return -1, err
	}
	if closed := raw.Control(func(own uintptr) { fd, err = handover.Duplicate(int(own)) }); closed != nil {
		return -1, closed
	}
	return fd, err
}

func (p *ports) web() (listeners []net.Listener) {
	if p.http != nil {
		listeners = append(listeners, p.http)
	}
	if p.https != nil {
		listeners = append(listeners, tls.NewListener(p.https, p.secure))
	}
	return listeners
}

func (p *ports) each(f func(*gate)) {
	for _, g := range []*gate{p.ipc, p.http, p.https} {
		if g != nil {
			f(g)
		}
	}
}

func (p *ports) setOpen(open bool) { p.each(func(g *gate) { g.setOpen(open) }) }

func (p *ports) close() { p.each(func(g *gate) { _ = g.Close() }) } // It never fails.

// describe gives the addresses as attributes for the log.
func (p *ports) describe() []any {
	attributes := []any{"ipc", p.ipc.Addr()}
	if p.http != nil {
		attributes = append(attributes, "http", p.http.Addr())
	}
	if p.https != nil {
		attributes = append(attributes, "https", p.https.Addr())
	}
	return attributes
}

// portOf is 0 for a port that is not open, as NameNodes expect.
func portOf(listener *gate) int {
	if listener == nil {
		return 0
	}
	return listener.Addr().(*net.TCPAddr).Port
}

func withCapabilityHint(err error, address string) error {
	if errors.Is(err, syscall.EACCES) && config.IsPrivileged(address) {
		return fmt.Errorf("%w; a port below 1024 needs a capability: give the service AmbientCapabilities=CAP_NET_BIND_SERVICE, "+
			"or run setcap cap_net_bind_service=+ep on the binary", err)
	}
	return err
}
