package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/token"
	"ringnode/internal/vfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// blockWrite serves WRITE_BLOCK: it opens the replica, extends the pipeline to
// the next node, and hands over to a receiver.
//
// The request comes in three kinds. A client's pipeline gets a reply when it is
// set up and an ack for each packet. A transfer, by which a client replaces a
// node, gets one reply at its end. A copy for replication gets nothing.
type blockWrite struct {
	*xceiver
	request  pb.OpWriteBlockProto
	plan     writePlan
	receiver receiver

	isCopy, isTransfer bool
}

func (x *xceiver) writeBlock(message []byte) (err error) {
	w := &blockWrite{xceiver: x}
	request := &w.request
	if err := wire.Decode(message, request); err != nil {
		return err
	}
	block, stage := wire.ExtendedBlock(request.GetHeader().GetBaseHeader().GetBlock()), request.GetStage()
	w.isCopy = request.GetHeader().GetClientName() == ""
	w.isTransfer = !w.isCopy && (stage == pb.OpWriteBlockProto_TRANSFER_RBW || stage == pb.OpWriteBlockProto_TRANSFER_FINALIZED)
	if w.isTransfer && len(request.Targets) > 0 {
		return fmt.Errorf("%w: stage %v with further targets", wire.ErrMalformed, stage)
	}
	if block.NumBytes < 0 {
		return fmt.Errorf("%w: %v is to hold %d bytes", wire.ErrMalformed, block, block.NumBytes)
	}

	if err := cmp.Or(atMost("targets", len(request.Targets), maxNodes), atMost("bytes in a block", block.NumBytes, maxBlockSize)); err != nil {
		return err
	}
	w.plan = writePlan{blockSize: cmp.Or(block.NumBytes, x.options.BlockSize), dropBehind: x.options.DropBehindWrites}
	if w.plan.scheme, err = wire.Checksum(request.GetRequestedChecksum()); err != nil {
		return err
	}
	if caching := request.GetCachingStrategy(); caching != nil && caching.DropBehind != nil {
		w.plan.dropBehind = *caching.DropBehind
	}
	if w.isCopy {
		w.plan.priority = forRepair
	}
	w.receiver = receiver{
		scope: x.scope, source: x.conn, throttle: &x.plane.writeThrottle, finish: w.finish, done: w.done,
		// A pipeline's new node stands in for one that may have synced, and a recovery cuts all replicas to the shortest.
		syncOnClose: x.options.SyncOnClose || w.isTransfer,
	}
	x.chargeTo([]byte(request.GetHeader().GetClientName()), block)
	x.admit(w.claim(), func() { x.awaitWriteDescriptors(w.openReplica) })
	return nil
}

// claim covers the storages of this node and of all beyond it.
func (w *blockWrite) claim() claim {
	request := &w.request
	c := claimOf(request.GetHeader().GetBaseHeader(), token.Write)
	c.StorageTypes = append(storageTypes(request.TargetStorageTypes, len(request.Targets)), hdfs.StorageType(request.GetStorageType()))
	if request.GetStorageId() != "" || len(request.TargetStorageIds) > 0 { // Some clients name none.
		c.StorageIDs = append([]string{request.GetStorageId()}, request.TargetStorageIds...)
	}
	c.mute = w.isCopy
	return c
}

func (w *blockWrite) isCloseRecovery() bool {
	return !w.isCopy && w.request.GetStage() == pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY
}

func (w *blockWrite) openReplica() {
	request := store.WriteRequest{
		Block:       hdfs.Block{ID: w.block.ID, GenStamp: w.block.GenStamp, NumBytes: w.plan.blockSize},
		NewGenStamp: int64(w.request.GetLatestGenerationStamp()),
		MinBytes:    int64(w.request.GetMinBytesRcvd()),
		MaxBytes:    int64(w.request.GetMaxBytesRcvd()),
		StorageType: hdfs.StorageType(w.request.GetStorageType()),
		StorageID:   w.request.GetStorageId(),
		Checksum:    w.plan.scheme,
		LazyPersist: w.request.GetAllowLazyPersist(),
		LocalClient: w.local,
	}
	// A refusal has no status of its own: upstream sees the connection close, and blames this node.
	w.receiver.replica.open(w.scope, request, w.transition, w.outlast(w.openReplica, w.orEnd(w.extendPipeline)))
}

// transition opens the replica as the request's stage demands. It blocks.
func (w *blockWrite) transition(request store.WriteRequest) (*store.Writer, error) {
	if w.isCopy || w.isTransfer {
		defer w.metrics.ObserveSince(metrics.CreateTemporaryOp, time.Now())
		return w.pool.CreateTemporary(request, w.isTransfer)
	}
	switch stage := w.request.GetStage(); stage {
	case pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE:
		defer w.metrics.ObserveSince(metrics.CreateRbwOp, time.Now())
		return w.pool.CreateRBW(request)
	case pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND:
		return w.pool.Append(request)
	case pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND_RECOVERY:
		return w.pool.RecoverAppend(request)
	case pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY:
		defer w.metrics.ObserveSince(metrics.RecoverRbwOp, time.Now())
		return w.pool.RecoverRBW(request)
	case pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY:
		return nil, w.pool.RecoverClose(request)
	default:
		return nil, fmt.Errorf("%w: a write cannot start at stage %v", wire.ErrMalformed, stage)
	}
}

func (w *blockWrite) extendPipeline() {
	targets := w.request.Targets
	if len(targets) == 0 {
		w.pipelineReady()
		return
	}
	m := newMirror(&w.receiver, wire.DatanodeID(targets[0].GetId()), len(targets))
	w.receiver.mirror, w.receiver.downstream = m, targets
	step := func(next func()) func(error) { return either(next, w.mirrorFailed) }

	var reply pb.BlockOpResponseProto
	relayReply := step(func() {
		if reply.GetStatus() != pb.Status_SUCCESS {
			// An empty link means the node that answers, which upstream would take to be this one.
			badLink := cmp.Or(reply.GetFirstBadLink(), m.node.XferAddr(false))
			w.refuseSetup(reply.GetStatus(), badLink, fmt.Errorf("%v at %s", reply.GetStatus(), badLink))
			return
		}
		w.pipelineReady()
	})
	awaitReply := step(func() {
		if w.isCopy {
			w.pipelineReady()
		} else {
			m.conn.readMessage(&reply, relayReply)
		}
	})
	forMirror, err := w.options.Channels.ForMirror(w.options.Keys, w.claimed.token)
	if err != nil { // The token has expired since it was checked, which is no fault of the mirror's.
		w.deny(w.pool.self, err)
		return
	}
	next := nextHop(&w.request)
	w.passTrace(next.Header.BaseHeader)
	next.Header.BaseHeader.Token = forMirror.Proto()
	w.dialMirror(next.Header.BaseHeader, step(func() {
		m.conn.send(wire.AppendRequest(nil, wire.OpWriteBlock, next), awaitReply)
	}))
}

func (w *blockWrite) dialMirror(header *pb.BaseHeaderProto, then func(error)) {
	m := w.receiver.mirror
	m.conn.dial(m.node, header, w.outlast(func() { w.dialMirror(header, then) }, then))
}

// nextHop is a write request as its first target must get it.
func nextHop(request *pb.OpWriteBlockProto) *pb.OpWriteBlockProto {
	next := proto.CloneOf(request)
	next.Targets = next.Targets[1:]
	next.StorageType, next.TargetStorageTypes = popHead(next.TargetStorageTypes)
	next.StorageId, next.TargetStorageIds = popHead(next.TargetStorageIds)
	next.Pinning, next.TargetPinnings = popHead(next.TargetPinnings)
	return next
}

func popHead[T any](list []T) (head *T, rest []T) {
	if len(list) == 0 {
		return nil, nil
	}
	return &list[0], list[1:]
}

func (w *blockWrite) mirrorFailed(err error) {
	m := w.receiver.mirror
	switch m.conn.close(); {
	case w.isCopy:
		w.plane.log.warn("going on with a copy without its mirror", "block", w.block, "mirror", m.node, "cause", err)
		w.receiver.mirror = nil
		w.pipelineReady()
	case vfs.IsShortage(err): // This node's, so the mirror must not be blamed.
		w.end(fmt.Errorf("connect to %v: %w", m.node, err))
	default:
		w.refuseSetup(pb.Status_ERROR, m.node.XferAddr(false), fmt.Errorf("mirror %v: %w", m.node, err))
	}
}

// setupReply always has a link, if an empty one: some clients read five bytes before they parse any.
func setupReply(status pb.Status, badLink string) *pb.BlockOpResponseProto {
	return &pb.BlockOpResponseProto{Status: status.Enum(), FirstBadLink: &badLink}
}

func (w *blockWrite) refuseSetup(status pb.Status, badLink string, cause error) {
	w.conn.sendMessage(setupReply(status, badLink), func(error) { w.end(fmt.Errorf("set up the pipeline: %w", cause)) })
}

func (w *blockWrite) pipelineReady() {
	r := &w.receiver
	switch {
	case w.isCopy || w.isTransfer:
		r.start(w.plan)
	case w.isCloseRecovery():
		r.length = int64(w.request.GetMinBytesRcvd())
		w.conn.sendMessage(setupReply(pb.Status_SUCCESS, ""), w.done)
	default:
		w.conn.sendMessage(setupReply(pb.Status_SUCCESS, ""), w.orEnd(func() {
			r.responder = newResponder(r)
			w.announceRestart = r.responder.announceRestart
			r.start(w.plan)
		}))
	}
}

// finish gives the replica its last state. It blocks.
func (w *blockWrite) finish(writer *store.Writer, sync bool) error {
	if w.isTransfer && w.request.GetStage() == pb.OpWriteBlockProto_TRANSFER_RBW {
		defer w.metrics.ObserveSince(metrics.ConvertTemporaryToRbwOp, time.Now())
		return writer.ConvertToRBW()
	}
	defer w.metrics.ObserveSince(metrics.FinalizeBlockOp, time.Now())
	// The NameNode hears of a transferred replica when its client recovers the pipeline.
	return writer.Finalize(store.FinalizeOptions{Sync: sync, Quiet: w.isTransfer, Pin: w.options.Pinning && w.request.GetPinning()})
}

func (w *blockWrite) done(err error) {
	var corrupt *corruptPacket
	if errors.As(err, &corrupt) && w.isCopy && w.request.Source != nil {
		w.options.SourceCorrupt(w.block, wire.DatanodeID(w.request.Source.GetId()))
	}
	if err != nil {
		w.end(err)
		return
	}
	if w.local {
		w.metrics.Add(metrics.WritesFromLocalClient, 1)
	} else {
		w.metrics.Add(metrics.WritesFromRemoteClient, 1)
		if !w.isCopy {
			w.metrics.Add(metrics.RemoteBytesWritten, w.receiver.length)
		}
	}
	if w.isTransfer {
		w.conclude(statusReply(pb.Status_SUCCESS, nil), metrics.WriteBlockOp)
		return
	}
	if w.receiver.responder != nil {
		w.traceWrite()
	}
	w.metrics.Observe(metrics.WriteBlockOp, w.now-w.started)
	w.end(nil)
}
