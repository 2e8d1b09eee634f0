package control

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"syscall"

	"ringnode/internal/config"
)

// ports are the control plane's listeners. dfs.http.policy may leave one of the last two nil.
type ports struct{ ipc, http, https net.Listener }

func openPorts(cfg *config.DataNode, log *slog.Logger) (*ports, error) {
	var secure *tls.Config
	if cfg.Security.HTTPS != nil {
		var err error
		if secure, err = cfg.Security.HTTPS.Open(log); err != nil {
			return nil, fmt.Errorf("set up HTTPS (ssl-server.xml): %w", err)
		}
	}
	p := new(ports)
	for _, port := range []struct {
		listener      *net.Listener
		address, name string
	}{
		{&p.ipc, cfg.Addresses.IPC, "IPC port (dfs.datanode.ipc.address)"},
		{&p.http, cfg.Addresses.HTTP, "HTTP port (dfs.datanode.http.address)"},
		{&p.https, cfg.Addresses.HTTPS, "HTTPS port (dfs.datanode.https.address)"},
	} {
		if port.address == "" {
			continue
		}
		listener, err := net.Listen("tcp", port.address)
		if err != nil {
			p.close()
			return nil, withCapabilityHint(fmt.Errorf("open the %s: %w", port.name, err), port.address)
		}
		*port.listener = listener
	}
	if p.https != nil {
		p.https = tls.NewListener(p.https, secure)
	}
	return p, nil
}

func (p *ports) web() []net.Listener {
	return slices.DeleteFunc([]net.Listener{p.http, p.https}, func(l net.Listener) bool { return l == nil })
}

func (p *ports) close() {
	for _, listener := range []net.Listener{p.ipc, p.http, p.https} {
		if listener != nil {
			_ = listener.Close() // Closed already, if a server took it over.
		}
	}
}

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
func portOf(listener net.Listener) int {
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
