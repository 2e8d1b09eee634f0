package control

import (
	"context"
	"sync/atomic"
	"time"

	"ringnode/control/internal/outlier"
	"ringnode/internal/clock"
)

// outliers is what the node knows of slow peers and slow disks.
type outliers struct {
	peers     outlier.Peers
	slowDisks atomic.Pointer[map[string]outlier.Disk]
	retuned   chan struct{} // The settings may have changed.
}

// disks gives the slow ones as of the last comparison.
func (o *outliers) disks() map[string]outlier.Disk {
	if slow := o.slowDisks.Load(); slow != nil && *slow != nil {
		return *slow
	}
	return map[string]outlier.Disk{}
}

// Outliers gives nil for a kind that is not watched.
func (n *node) Outliers() (slowPeers map[string]outlier.Finding, slowDisks map[string]outlier.Disk) {
	cfg := n.config().Outliers
	if cfg.Peers {
		slowPeers = n.outliers.peers.Slow(cfg.MinPeerSamples, cfg.MinPeers, cfg.PeerFloor)
	}
	if cfg.DiskSamplingPercent > 0 {
		slowDisks = n.outliers.disks()
	}
	return slowPeers, slowDisks
}

// tuneOutliers turns the timing of peers and disks on or off.
func (n *node) tuneOutliers() {
	cfg := n.config().Outliers
	n.store.SetProfiling(cfg.DiskSamplingPercent)
	if cfg.Peers {
		n.plane.WatchPeers(n.outliers.peers.Observe)
	} else {
		n.plane.WatchPeers(nil)
	}
	nudge(n.outliers.retuned)
}

func (n *node) rollPeers(ctx context.Context) {
	for n.pause(ctx, outlier.Window, nil) {
		n.outliers.peers.Roll()
	}
}

// watchDisks compares the disks once an interval. A reconfiguration does not cut one short, which would leave too few samples.
func (n *node) watchDisks(ctx context.Context) {
	began := n.clock.Now()
	left := func() time.Duration { return began.Add(n.config().Reports.OutliersInterval).Sub(n.clock.Now()) }
	for n.pause(ctx, left(), n.outliers.retuned) {
		if n.config().Outliers.DiskSamplingPercent == 0 || left() <= 0 {
			began = n.clock.Now()
			n.compareDisks()
		}
		n.store.AvoidVolumes(outlier.Slowest(n.outliers.disks(), n.config().Outliers.MaxDisksAvoided))
	}
}

func (n *node) compareDisks() {
	cfg := n.config().Outliers
	latencies := map[string]outlier.Latencies{}
	for dir, disk := range n.store.TakeLatencies() {
		latencies[dir] = outlier.Latencies(disk)
	}
	var slow map[string]outlier.Disk
	if cfg.DiskSamplingPercent > 0 {
		slow = outlier.SlowDisks(latencies, cfg.MinDisks, cfg.DiskFloor)
	}
	for dir, disk := range slow {
		n.log.Warn("a disk is much slower than the others", "dir", dir, "metadataMs", disk.Metadata, "readMs", disk.Read, "writeMs", disk.Write)
	}
	n.outliers.slowDisks.Store(&slow)
}

// pause waits for d or for wake, and reports false if ctx ends first.
func (n *node) pause(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	due, cancel := clock.After(n.clock, d)
	defer cancel()
	select {
	case <-due:
	case <-wake:
	case <-ctx.Done():
		return false
	}
	return true
}
