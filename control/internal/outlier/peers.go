package outlier

import (
	"cmp"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/hdfs"
)

const (
	// Window is how often [Peers.Roll] is due.
	Window = 5 * time.Minute
	// windows make up the three hours over which a peer is judged.
	windows = 36
	// maxPeers is beyond any cluster's size. Clients name the peers, so there must be a bound.
	maxPeers = 1 << 16
)

// Peers keeps the time that other DataNodes take over a packet. The zero value is ready.
type Peers struct {
	peers sync.Map // Of *peer by peerAddress.
	count atomic.Int64
	mu    sync.Mutex // Guards each peer's past.
}

// peerAddress is that of the HTTPS port or else the HTTP port, by which a NameNode knows slow peers.
type peerAddress struct {
	ip   string
	port int
}

type peer struct {
	packets, nanos atomic.Int64 // In the open window.
	past           [windows - 1]total
}

type total struct{ packets, nanos int64 }

func (p *peer) total() total {
	sum := total{p.packets.Load(), p.nanos.Load()}
	for _, window := range p.past {
		sum.packets += window.packets
		sum.nanos += window.nanos
	}
	return sum
}

// Observe counts one packet. For a peer that it knows, it takes no lock and does not allocate.
func (ps *Peers) Observe(to hdfs.DatanodeID, took time.Duration) {
	port := cmp.Or(to.InfoSecurePort, to.InfoPort)
	known, ok := ps.peers.Load(peerAddress{to.IP, port})
	if !ok {
		if ps.count.Load() >= maxPeers {
			return
		}
		if known, ok = ps.peers.LoadOrStore(peerAddress{to.IP, port}, new(peer)); !ok {
			ps.count.Add(1)
		}
	}
	p := known.(*peer)
	p.packets.Add(1)
	p.nanos.Add(int64(took))
}

// Roll begins a new window, and forgets the oldest.
func (ps *Peers) Roll() {
	ps.each(func(address peerAddress, p *peer) {
		copy(p.past[1:], p.past[:])
		p.past[0] = total{p.packets.Swap(0), p.nanos.Swap(0)}
		if p.total().packets == 0 {
			ps.peers.Delete(address)
			ps.count.Add(-1)
		}
	})
}

// Means gives the mean time of each peer with more than minSamples packets.
func (ps *Peers) Means(minSamples int64) map[string]time.Duration {
	means := map[string]time.Duration{}
	ps.each(func(address peerAddress, p *peer) {
		if sum := p.total(); sum.packets > minSamples {
			means[net.JoinHostPort(address.ip, strconv.Itoa(address.port))] = time.Duration(sum.nanos / sum.packets)
		}
	})
	return means
}

// Slow compares the peers that [Peers.Means] gives.
func (ps *Peers) Slow(minSamples int64, minPeers int, floor time.Duration) map[string]Finding {
	return find(ps.Means(minSamples), minPeers, floor)
}

func (ps *Peers) each(visit func(peerAddress, *peer)) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for address, p := range ps.peers.Range {
		visit(address.(peerAddress), p.(*peer))
	}
}
