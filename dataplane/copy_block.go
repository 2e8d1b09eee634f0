package dataplane

import (
	"fmt"

	"ringnode/internal/metrics"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// copyTrailer follows a copied block. It tells the other node that the mover slot is free again.
const copyTrailer = "\x00d"

// copyBlock serves COPY_BLOCK, by which another node fetches a replica that the balancer is moving.
func (x *xceiver) copyBlock(message []byte) error {
	var request pb.OpCopyBlockProto
	if err := wire.Decode(message, &request); err != nil {
		return err
	}
	c := &blockCopy{xceiver: x}
	c.sender.init(x.scope)
	x.chargeTo(nil, wire.ExtendedBlock(request.GetHeader().GetBlock()))
	x.admit(claimOf(request.GetHeader(), token.Copy), c.open)
	return nil
}

type blockCopy struct {
	*xceiver
	sender sender
}

func (c *blockCopy) open() {
	c.sender.open(openToCopy(c.pool, c.block, false), c.outlast(c.open, c.send))
}

func (c *blockCopy) send(err error) {
	replica := &c.sender.replica
	if err != nil {
		c.refuse(pb.Status_ERROR, err)
		return
	}
	if replica.Pinned && c.options.Pinning {
		c.refuse(pb.Status_ERROR_BLOCK_PINNED, fmt.Errorf("%v is pinned", c.block))
		return
	}
	freeSlot, ok := c.takeMoverSlot()
	if !ok {
		return
	}
	plan := &sendPlan{
		span: newSpan(replica, 0, replica.Visible, true), to: c.conn,
		preamble: wire.AppendReadReply(nil, replica.Checksum, 0),
		throttle: &c.plane.balancerThrottle, priority: forRepair, readahead: c.options.Readahead, dropBehind: true,
	}
	c.sender.start(plan, c.orEnd(func() {
		freeSlot()
		elapsed := c.now - c.started
		c.metrics.Add(metrics.BlocksRead, 1)
		c.metrics.Add(metrics.BytesRead, c.sender.bytesSent)
		c.metrics.Add(metrics.TotalReadTime, int64(elapsed))
		c.metrics.Observe(metrics.CopyBlockOp, elapsed)
		c.metrics.ObserveRead(c.sender.bytesSent, elapsed)
		c.conn.send([]byte(copyTrailer), c.end)
	}))
}

// takeMoverSlot counts the request among the node's block moves until free is
// called or the scope ends. If there are too many it refuses the request.
func (x *xceiver) takeMoverSlot() (free func(), ok bool) {
	movers, limit := &x.plane.movers, x.plane.limits.Load().MaxMovers
	if movers.Add(1) > int64(limit) {
		movers.Add(-1)
		x.refuse(pb.Status_ERROR, fmt.Errorf("cannot move %v: the quota of %d concurrent moves is exceeded", x.block, limit))
		return nil, false
	}
	held := true
	free = func() {
		if held {
			held = false
			movers.Add(-1)
		}
	}
	x.onEnd(free)
	return free, true
}
