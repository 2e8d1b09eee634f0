package cluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// Ports come from below the kernel's ephemeral range, so no outgoing connection takes one while its daemon is down.
const firstPort, portCount = 12000, 20000

// ports reserves loopback ports for the life of a cluster. An abstract Unix socket named after the port keeps other
// launchers off it; the kernel drops that name when this process ends, however it ends.
type ports struct {
	mu     sync.Mutex
	claims []net.Listener
}

// reserve gives each of addrs a free address of its own.
func (p *ports) reserve(addrs ...*string) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, addr := range addrs {
		if *addr, err = p.reserveOne(); err != nil {
			return err
		}
	}
	return nil
}

func (p *ports) reserveOne() (string, error) {
	var lastErr error
	for range 100 {
		addr := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.N(portCount))
		claim, err := net.Listen("unix", "@ringnode-cluster-"+addr)
		if err != nil {
			lastErr = err
			continue
		}
		probe, err := net.Listen("tcp", addr)
		if err != nil {
			lastErr = errors.Join(err, claim.Close())
			continue
		}
		p.claims = append(p.claims, claim)
		return addr, probe.Close()
	}
	return "", fmt.Errorf("find a free port: %w", lastErr)
}

func (p *ports) release() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, claim := range p.claims {
		err = errors.Join(err, claim.Close())
	}
	p.claims = nil
	return err
}
