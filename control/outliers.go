package control

import (
	"sync/atomic"

	"ringnode/control/internal/outlier"
)

// outliers is what the node knows of slow peers and slow disks.
type outliers struct {
	peers     outlier.Peers
	slowDisks atomic.Pointer[map[string]outlier.Disk] // Nil while disks are not timed.
	retuned   chan struct{}
}

// Outliers gives nil for a kind that is not watched.
func (n *node) Outliers() (slowPeers map[string]outlier.Finding, slowDisks map[string]outlier.Disk) {
	if cfg := n.config().Outliers; cfg.Peers {
		slowPeers = n.outliers.peers.Slow(cfg.MinPeerSamples, cfg.MinPeers, cfg.PeerFloor)
	}
	if disks := n.outliers.slowDisks.Load(); disks != nil {
		slowDisks = *disks
	}
	return slowPeers, slowDisks
}
