package dataplane

import (
	"time"

	"ringnode/internal/hdfs"
)

// Limits are the options that can change while a [Plane] runs. A bandwidth or a threshold of zero is none.
type Limits struct {
	MaxConnections int
	MaxMovers      int // How many COPY_BLOCK and REPLACE_BLOCK operations may run at once.

	TransferBandwidth, WriteBandwidth, ReadBandwidth int64 // Bytes a second.

	SlowIOThreshold time.Duration
}

// SetLimits replaces the limits. Work that is past a lowered count goes on.
func (p *Plane) SetLimits(limits Limits) {
	p.limits.Store(&limits)
	p.transferThrottle.setRate(limits.TransferBandwidth)
	p.writeThrottle.setRate(limits.WriteBandwidth)
	p.readThrottle.setRate(limits.ReadBandwidth)
}

// SetBalancerBandwidth changes the rate that all block moves share, in bytes a second.
func (p *Plane) SetBalancerBandwidth(rate int64) { p.balancerThrottle.setRate(rate) }

// BalancerBandwidth is the rate that all block moves share, in bytes a second.
func (p *Plane) BalancerBandwidth() int64 { return p.balancerThrottle.rate.Load() }

// WatchPeers has observe hear, for each packet, how long the last node of a pipeline kept it waiting. No third node can
// hold that one up. Acks are timed and not sends, since buffers take all that a client has in flight, however slow the peer.
// observe must not block. Nil turns it off.
func (p *Plane) WatchPeers(observe func(peer hdfs.DatanodeID, took time.Duration)) {
	p.peerWatcher.Store(&observe)
}

func (l *loop) isSlow(elapsed time.Duration) bool {
	threshold := l.plane.limits.Load().SlowIOThreshold
	return threshold > 0 && elapsed > threshold
}
