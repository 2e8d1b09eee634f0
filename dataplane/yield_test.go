package dataplane

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/handover"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func withSockets(t *testing.T) func(*settings) {
	sockets := new(handover.Sockets)
	t.Cleanup(sockets.Close)
	return func(s *settings) { s.Sockets = sockets }
}

// succeed closes a node's store, and starts another node on its volumes and sockets.
func (n *node) succeed() *node {
	writable := n.pool.Writable()
	expect.OK(n.t, errors.Join(n.store.Close(), n.Close()))
	heir := &node{t: n.t, settings: n.settings, id: n.id}
	var err error
	heir.store, err = store.New(store.Options{Volumes: n.volumes, Events: heir, Log: n.Log})
	expect.OK(n.t, err)
	heir.pool, err = heir.store.AddPool(hdfs.Namespace{ClusterID: "CID-1", Pool: testPool, NamespaceID: 1, CTime: 1}, writable...)
	expect.OK(n.t, err)
	heir.Plane, err = start(heir.Options, heir.newEngine)
	expect.OK(n.t, err)
	heir.ServePool(heir.pool, heir.id)
	n.t.Cleanup(func() { heir.stop(false) })
	return heir
}

func TestYieldLosesNoClient(t *testing.T) {
	old, data, large := startLocalNode(t, withSockets(t), func(s *settings) { s.SendBufferSize = 1 << 20 }), randomBytes(2000), randomBytes(16<<20)
	writeBlock(t, block(1), crc32c, large, old)
	writer := openPipeline(t, old.id, createRequest(block(2), crc32c))
	writer.flush(data, 0, 700, 1)
	idle, slow, segment := dial(t, old.id), dial(t, old.id), old.newSegment()
	idle.wantRead(readRequest(block(1), 0, 100), large)
	slow.request(wire.OpReadBlock, readRequest(block(1), 0, len(large)))
	_, err := slow.in.Peek(1)
	expect.OK(t, err)

	yielded := make(chan error, 1)
	go func() { yielded <- old.Yield(t.Context()) }()
	writer.wantAck(wire.UnknownSeqno, pb.Status_OOB_RESTART)
	writer.hangUp()
	expect.OK(t, <-yielded)
	idle.wantClosed()
	segment.wantClosed()
	if load := old.Load(); load != (Load{Connections: 1}) {
		t.Errorf("the load is %+v, want the slow read alone", load)
	}

	queued, queuedLocally := dial(t, old.id), old.dialLocally()
	second := old.succeed()
	queued.wantRead(readRequest(block(1), 0, 100), large)
	closeAll(t, queuedLocally.borrow(filesRequest(block(1), nil))...)
	if _, got := slow.readStream(); !bytes.Equal(got, large) {
		t.Errorf("the read in flight gave %d bytes, or the wrong ones", len(got))
	}
	slow.wantClosed()
	expect.OK(t, old.AwaitReads(t.Context()))

	expect.OK(t, second.Yield(t.Context())) // The writer is not back yet, and its restart file is spent.
	third := second.succeed()
	recovery := reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, block(2), 700, 700)
	openPipeline(t, third.id, recovery).stream(data, 512, 1)
	third.wantReplica(next(block(2)), hdfs.Finalized, crc32c, data)
}

// TestYieldAwaitsAFirstRequest looks at one sweep at a time, so that no time limit comes into it.
func TestYieldAwaitsAFirstRequest(t *testing.T) {
	n := startNode(t)
	late, silent := dial(t, n.id), dial(t, n.id)
	expect.Eventually(t, "both connections", func() bool { return n.Load().Connections == 2 })
	n.stopAccepting()
	if n.sweep(t.Context(), n.loops, false) {
		t.Error("the plane has yielded with connections yet to be read")
	}
	late.request(wire.OpWriteBlock, createRequest(block(1), crc32c))
	late.wantReply(pb.Status_SUCCESS)
	late.flush(randomBytes(10), 0, 10, 1)
	n.sweep(t.Context(), n.allLoops(), false)
	late.wantAck(wire.UnknownSeqno, pb.Status_OOB_RESTART)
	expect.Eventually(t, "the yield", func() bool { return n.sweep(t.Context(), n.allLoops(), true) })
	silent.wantClosed()

	queued := dial(t, n.id)
	n.Accept()
	queued.request(wire.OpWriteBlock, createRequest(block(2), crc32c))
	queued.wantReply(pb.Status_SUCCESS)
}

func TestYieldedPlaneTakesNoOrders(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces)
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0)
	writeBlock(t, block(1), crc32c, randomBytes(10), worker)
	expect.OK(t, worker.Yield(t.Context()))

	worker.rebuild(g.order(worker.id))
	if _, ok := worker.pool.Lookup(g.Unit(0).ID); ok {
		t.Error("it has stored a unit after the yield")
	}
	worker.replicate(block(1), source.id)
	expect.Eventually(t, "the loops to have no copy", func() bool { return worker.sweep(t.Context(), worker.loops, false) })
	if worker.count(metrics.BlocksReplicated) != 0 {
		t.Error("it has made a copy after the yield")
	}

	worker.Accept()
	worker.rebuild(g.order(worker.id))
	worker.wantUnits(g, 0)
}

func TestOnlyACoreLoopCanFailAPing(t *testing.T) {
	n := startNode(t)
	openPipeline(t, n.id, createRequest(block(1), crc32c))
	released := make(chan struct{})
	defer close(released)
	failsInTime := func(call func(context.Context) error) bool {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		return errors.Is(call(ctx), context.DeadlineExceeded)
	}

	for _, l := range n.volumeLoops.all() {
		l.post(func() { <-released })
	}
	expect.OK(t, n.Ping(t.Context()))
	if !failsInTime(n.Yield) {
		t.Error("the plane has yielded with a volume's loop stuck")
	}
	n.loops[1].post(func() { <-released })
	if !failsInTime(n.Ping) {
		t.Error("a stuck loop has answered")
	}
}

// TestYieldOfAMirrorEndsWithTheClientsHangUp has a packet on its way that the mirror will never ack.
func TestYieldOfAMirrorEndsWithTheClientsHangUp(t *testing.T) {
	nodes, data := startNodes(t, 2, func(s *settings) { s.RestartAckTimeout = 2 * patience }), randomBytes(1024)
	head, mirror := nodes[0], nodes[1]
	c := openPipeline(t, head.id, createRequest(block(1), crc32c, mirror.id))
	c.flush(data, 0, 512, 2)
	mirror.stopAccepting()
	mirror.sweep(t.Context(), mirror.allLoops(), false)
	c.wantAck(wire.UnknownSeqno, pb.Status_SUCCESS, pb.Status_OOB_RESTART)
	c.sendPacket(wire.PacketHeader{Offset: 512}, data[512:])
	c.hangUp()
	expect.Eventually(t, "the yield", func() bool { return mirror.sweep(t.Context(), mirror.allLoops(), false) })
}
