package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var errPinned = errors.New("the replica is pinned to its node")

// blockReplace serves REPLACE_BLOCK, by which the balancer or the mover has this
// node fetch a replica from another, or shift its own to another type of storage.
type blockReplace struct {
	*xceiver
	request  pb.OpReplaceBlockProto
	freeSlot func()
	counter  metrics.Counter // Of this kind of move.
	receiver receiver
	outcome  func() // Sends the final status, once no other reply is on its way.
	quiet    timer  // Armed while the requester has heard from us recently enough.
}

func (x *xceiver) replaceBlock(message []byte) error {
	r := &blockReplace{xceiver: x}
	if err := wire.Decode(message, &r.request); err != nil {
		return err
	}
	c := claimOf(r.request.GetHeader(), token.Replace)
	c.StorageTypes, c.StorageIDs = []hdfs.StorageType{r.storageType()}, []string{r.request.GetStorageId()}
	x.chargeTo(nil, c.Block)
	x.admit(c, func() { x.awaitWriteDescriptors(r.start) })
	return nil
}

func (r *blockReplace) storageType() hdfs.StorageType {
	return hdfs.StorageType(r.request.GetStorageType())
}

func (r *blockReplace) start() {
	var ok bool
	if r.freeSlot, ok = r.takeMoverSlot(); !ok {
		return
	}
	r.initTimer(&r.quiet, func() {})
	source := wire.DatanodeID(r.request.GetSource().GetId())
	if source.UUID == r.pool.self.UUID {
		r.counter = metrics.ReplaceBlockOpOnSameHost
		r.call(func() error { return r.pool.Move(r.block.Block, r.storageType()) }, r.done)
		return
	}

	r.counter = metrics.ReplaceBlockOpToOtherHost
	r.passTrace(r.request.GetHeader())
	from := r.newConn(-1)
	r.receiver = receiver{
		scope: r.scope, source: from, throttle: &r.plane.balancerThrottle,
		progress: r.reportProgress, finish: r.finish, done: r.received,
		syncOnClose: true, // Whatever the site's setting, since the report of this replica has another deleted.
	}
	var reply pb.BlockOpResponseProto
	header := r.request.GetHeader()
	from.request(source, wire.OpCopyBlock, header, &pb.OpCopyBlockProto{Header: header}, r.orDone(func() {
		from.readMessage(&reply, r.orDone(func() { r.receive(&reply) }))
	}))
}

// orDone makes a callback that goes on with next, unless it is given an error.
func (r *blockReplace) orDone(next func()) func(error) { return either(next, r.done) }

func (r *blockReplace) receive(reply *pb.BlockOpResponseProto) {
	scheme, err := wire.Checksum(reply.GetReadOpChecksumInfo().GetChecksum())
	switch status := reply.GetStatus(); {
	case status == pb.Status_ERROR_BLOCK_PINNED:
		r.done(errPinned)
	case status != pb.Status_SUCCESS:
		r.done(fmt.Errorf("the source answered %v: %s", status, reply.GetMessage()))
	case err != nil:
		r.done(err)
	default:
		plan := writePlan{scheme: scheme, blockSize: r.options.BlockSize, priority: forRepair, dropBehind: true}
		request := store.WriteRequest{
			Block:       hdfs.Block{ID: r.block.ID, GenStamp: r.block.GenStamp, NumBytes: plan.blockSize},
			StorageType: r.storageType(), StorageID: r.request.GetStorageId(), Checksum: scheme,
		}
		create := func(request store.WriteRequest) (*store.Writer, error) {
			defer r.metrics.ObserveSince(metrics.CreateTemporaryOp, time.Now())
			return r.pool.CreateTemporary(request, false)
		}
		r.receiver.replica.open(r.scope, request, create, r.orDone(func() { r.receiver.start(plan) }))
	}
}

// reportProgress keeps the requester from timing out during a long, throttled move.
func (r *blockReplace) reportProgress() {
	if r.quiet.armed() || r.conn.out.busy {
		return
	}
	r.quiet.set(cmp.Or(r.options.ReadTimeout/2, time.Minute))
	r.conn.sendMessage(statusReply(pb.Status_IN_PROGRESS, nil), r.orEnd(func() {
		if r.outcome != nil {
			r.outcome()
		}
	}))
}

// finish blocks.
func (r *blockReplace) finish(w *store.Writer, sync bool) error {
	defer r.metrics.ObserveSince(metrics.FinalizeBlockOp, time.Now())
	return w.Finalize(store.FinalizeOptions{Sync: sync, DeleteHint: r.request.GetDelHint()})
}

// received waits for the source to free its mover slot, so that the requester's next move finds it free.
func (r *blockReplace) received(err error) {
	packets := &r.receiver.packets
	if err != nil || packets.end > packets.start {
		r.done(err)
		return
	}
	from := r.receiver.source
	from.fill(len(copyTrailer), from.readTimeout, func(error) { r.done(nil) })
}

func (r *blockReplace) done(err error) {
	r.freeSlot()
	r.outcome = func() {
		switch {
		case err == nil:
			r.metrics.Add(r.counter, 1)
			r.conclude(statusReply(pb.Status_SUCCESS, nil), metrics.ReplaceBlockOp)
		case errors.Is(err, errPinned):
			r.refuse(pb.Status_ERROR_BLOCK_PINNED, fmt.Errorf("move %v: %w", r.block, err))
		default:
			r.refuse(pb.Status_ERROR, fmt.Errorf("move %v: %w", r.block, err))
		}
	}
	if !r.conn.out.busy {
		r.outcome()
	}
}
