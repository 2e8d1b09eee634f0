package metrics

import (
	"maps"
	"net/netip"
	"sync"
)

// maxPeers bounds the hosts whose errors are kept apart. Past it a new one takes the place of one with few.
const maxPeers = 1024

// evictionSample is how many hosts are looked at to find that one.
const evictionSample = 8

type peerErrors struct {
	mu     sync.Mutex
	counts map[netip.Addr]int64
}

// AddPeerError counts a network error against a host.
func (r *Registry) AddPeerError(host netip.Addr) {
	p := &r.peerErrors
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts == nil {
		p.counts = map[netip.Addr]int64{}
	}
	if p.counts[host] == 0 && len(p.counts) >= maxPeers {
		p.evict()
	}
	p.counts[host]++
}

func (p *peerErrors) evict() {
	var victim netip.Addr
	seen := 0
	for host, count := range p.counts {
		if seen == 0 || count < p.counts[victim] {
			victim = host
		}
		if seen++; seen == evictionSample {
			break
		}
	}
	delete(p.counts, victim)
}

// PeerErrors returns the network errors of each host that has had any.
func (r *Registry) PeerErrors() map[netip.Addr]int64 {
	p := &r.peerErrors
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.counts)
}
