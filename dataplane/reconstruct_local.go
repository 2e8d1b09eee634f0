package dataplane

import (
	"errors"

	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
)

var errAbandoned = errors.New("the rebuild has given up this copy")

// localOutlet stores a rebuilt unit on this node, which is the first target of every order.
// A socket to itself would cost two more copies and one more verification of every byte.
//
// Its near end stays on the task's loop, and lends each piece to the far end, on a loop of
// the volume. The near end is a scope of its own, and keeps the piece's buffer until the far
// end is released. So a disk that hangs holds that buffer, and not the task's place.
type localOutlet struct {
	target  *rebuildTarget
	near    *scope
	far     localCopy
	then    func(error) // Of the step in hand, if any.
	failure error
	timeout timer
}

// localCopy is the far end. It belongs to its scope's loop, but for packet, which goes there with each message.
type localCopy struct {
	scope     *scope
	replica   replicaWriter
	packet    wire.Packet
	pacer     pacer
	finishing bool

	takeFunc func()
	ready    func() // Tells the near end that it may go on.
}

func (o *localOutlet) open(then func(error)) {
	t, c, here := o.target, &o.far, o.target.task.loop
	o.near, c.scope = t.task.newChild(), here.newScope()
	o.near.onRelease(t.unit.buffer.Hold().Release)
	o.near.onEnd(func() { c.scope.endFromAfar(errAbandoned) })
	o.near.initTimer(&o.timeout, func() { o.stepped(errDiskTimeout) })
	o.await(then)

	stepped := func() { o.stepped(nil) }
	c.scope.pool, c.takeFunc, c.ready = t.task.pool, c.take, func() { here.tell(stepped) }
	o.near.enter()
	c.scope.onRelease(func() { // The first to be registered, and so the last to run.
		err := c.scope.err
		here.tell(func() {
			o.near.leave()
			o.stepped(err)
		})
	})
	c.open(store.WriteRequest{Block: t.block.Block, StorageType: t.storage.Type, StorageID: t.storage.ID, Checksum: t.task.decoder.scheme})
}

func (o *localOutlet) put(header wire.PacketHeader, then func(error)) {
	o.pass(wire.Packet{PacketHeader: header, Sums: o.target.unit.sums, Data: o.target.unit.data}, then)
}

func (o *localOutlet) finish(last wire.PacketHeader, then func(error)) {
	o.pass(wire.Packet{PacketHeader: last}, then)
}

func (o *localOutlet) close() { o.near.end(nil) }

func (o *localOutlet) pass(p wire.Packet, then func(error)) {
	if o.failure != nil {
		then(o.failure)
		return
	}
	o.await(then)
	if there := o.far.scope.home.Load(); there != nil { // Or it has ended, and the news is on its way.
		o.far.packet = p
		there.tell(o.far.takeFunc)
	}
}

func (o *localOutlet) await(then func(error)) {
	o.then = then
	o.timeout.set(o.near.options.WriteTimeout)
}

// stepped also hears of a failure between two steps, and keeps that for the next.
func (o *localOutlet) stepped(err error) {
	if o.failure == nil {
		o.failure = err
	}
	if then := o.then; then != nil && !o.near.ended {
		o.then = nil
		o.timeout.disarm()
		then(o.failure)
	}
}

func (c *localCopy) open(request store.WriteRequest) {
	s := c.scope
	plan := writePlan{scheme: request.Checksum, blockSize: request.Block.NumBytes, priority: forRepair, dropBehind: s.options.DropBehindWrites}
	create := func(request store.WriteRequest) (*store.Writer, error) { return s.pool.CreateTemporary(request, false) }
	c.replica.open(s, request, create, s.orEnd(func() {
		c.pacer.init(s, c.ready)
		c.replica.start(plan, s.orEnd(c.stored), c.finishIfIdle)
		c.ready()
	}))
}

func (c *localCopy) take() {
	if c.scope.ended {
		return
	}
	if c.finishing = c.packet.Last; c.finishing {
		c.finishIfIdle()
	} else if err := c.replica.add(&c.packet); err != nil {
		c.scope.end(err)
	} else {
		c.replica.flush(false)
	}
}

func (c *localCopy) stored() {
	if !c.pacer.pay(&c.scope.plane.writeThrottle, c.packet.DataLen) {
		c.ready()
	}
}

// finishIfIdle finalizes the replica once all is stored and no advice is using its file.
func (c *localCopy) finishIfIdle() {
	s := c.scope
	if !c.finishing || c.replica.cache.busy || s.ended {
		return
	}
	c.finishing = false
	options := store.FinalizeOptions{Sync: s.options.SyncOnClose}
	c.replica.complete(options.Sync, func(w *store.Writer) error { return w.Finalize(options) }, s.orEnd(func() {
		s.metrics.Add(metrics.BlocksWritten, 1)
		s.end(nil)
	}))
}
