package namenode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

var errBusy = rpc.Errorf(rpc.RetriableException, "not now")

// gate holds a NameNode's calls of one type until it is opened.
type gate struct {
	held journal[proto.Message]
	open chan struct{}
}

func hold[Request proto.Message](nn *fakeNameNode) *gate {
	g := &gate{open: make(chan struct{})}
	nn.inject(func(ctx context.Context, request proto.Message) error {
		if _, ok := request.(Request); ok {
			g.held.add(request)
			select {
			case <-g.open:
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	})
	return g
}

func TestChangesBatchBehindASlowCall(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	g := hold[*pb.BlockReceivedAndDeletedRequestProto](nn)
	node.finalize(0, 1)
	g.held.await(t, 1)
	for id := range int64(maxChangesPerReport + 10) {
		node.finalize(id+1, 1)
	}
	close(g.open)
	expect.Eventually(t, "every change", func() bool { return len(nn.changes()) == maxChangesPerReport+11 })
	if calls := len(nn.incremental.all()); calls != 3 {
		t.Errorf("%d calls, want 3", calls)
	}
}

func TestFailedReportDoesNotBringBackAnOlderGeneration(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	var failed atomic.Bool
	nn.inject(func(_ context.Context, request proto.Message) error {
		if _, ok := request.(*pb.BlockReceivedAndDeletedRequestProto); ok && !failed.Swap(true) {
			node.finalize(1, 6)
			return errBusy
		}
		return nil
	})
	node.finalize(1, 5)
	nn.incremental.await(t, 1)
	if got := nn.changes(); len(got) != 1 || got[0].Block.GetGenStamp() != 6 {
		t.Errorf("the NameNode heard %v, want generation 6 alone", got)
	}
}

func TestChangesDuringAFullReportFollowIt(t *testing.T) {
	t.Parallel()
	nn, node := newNameNode(t), new(fakeNode)
	node.duringList = sync.OnceFunc(func() {
		b := hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: 3, GenStamp: 5}}
		node.ReplicaReceiving(b, storages[0])
		b.GenStamp++ // Pipeline recovery raises no event.
		node.replicas.Store(b.ID, hdfs.Replica{Block: b.Block, State: hdfs.RBW})
	})
	g := hold[*pb.BlockReportRequestProto](nn)
	node.start(t, []*fakeNameNode{nn})
	g.held.await(t, 1)
	node.finalize(4, 1)
	nn.awaitHeartbeats(t, 3)
	if got := nn.changes(); len(got) > 0 || nn.leases.Load() != 1 {
		t.Fatalf("during the full report, the NameNode heard %v and was asked for %d leases", got, nn.leases.Load())
	}
	close(g.open)

	expect.Eventually(t, "both changes", func() bool { return len(nn.changes()) == 2 })
	if listed := decodeReplicas(t, nn.full.all()[0].Reports[0]); len(listed) != 1 || listed[0].GenStamp != 6 {
		t.Fatalf("the full report lists %v", listed)
	}
	for _, c := range nn.changes() {
		if c.Block.GetBlockId() == 3 && c.Block.GetGenStamp() != 6 {
			t.Errorf("after generation 6, the NameNode heard %v", c)
		}
	}
}

func describe(reports []*pb.BlockReportRequestProto) (lines []string) {
	for _, r := range reports {
		lines = append(lines, fmt.Sprintf("lease %d, call %d of %d: %d from %s", r.Context.GetLeaseId(),
			r.Context.GetCurRpc(), r.Context.GetTotalRpcs(), len(r.Reports), r.Reports[0].Storage.GetStorageUuid()))
	}
	return lines
}

func TestRefusedReportSplitsAndResumesOnAFreshLease(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	nn.inject(func(_ context.Context, request proto.Message) error {
		if r, ok := request.(*pb.BlockReportRequestProto); ok {
			if len(r.Reports) > 1 {
				return errors.New("too large")
			}
			if r.Context.GetLeaseId() == 2 && r.Context.GetCurRpc() == 1 {
				return rpc.Errorf("org.apache.hadoop.hdfs.server.protocol.InvalidBlockReportLeaseException", "lapsed")
			}
		}
		return nil
	})
	new(fakeNode).serve(t, nn)
	want := []string{"lease 2, call 0 of 3: 1 from DS-0", "lease 3, call 0 of 2: 1 from DS-2", "lease 3, call 1 of 2: 1 from DS-1"}
	if got := describe(nn.full.all()); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestReportThatOutlastsItsLeaseIsSentAgain(t *testing.T) {
	t.Parallel()
	nn, node := newNameNode(t), new(fakeNode)
	node.duringList = sync.OnceFunc(func() { node.skew.Add(int64(quickReports.LeaseLifetime)) })
	node.serve(t, nn) // This NameNode, like older ones of Hadoop's, does not complain.
	if got := describe(nn.full.all()); len(got) != 4 || got[1] != "lease 2, call 0 of 3: 1 from DS-0" {
		t.Errorf("got %q, want every storage again under lease 2", got)
	}
}

func TestStorageThatAlwaysFailsHidesNoOther(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	nn.inject(func(_ context.Context, request proto.Message) error {
		if r, ok := request.(*pb.BlockReportRequestProto); ok && r.Reports[0].Storage.GetStorageUuid() == "DS-0" {
			return errBusy
		}
		return nil
	})
	node := &fakeNode{tune: func(o *Options) { o.Reports.SplitThreshold = 0 }}
	node.start(t, []*fakeNameNode{nn})
	want := []string{"lease 2, call 0 of 3: 1 from DS-1", "lease 2, call 1 of 3: 1 from DS-2"}
	if got := describe(nn.full.await(t, 2)); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// HDFS-17953.
func TestQueueForANameNodeThatIsDownIsBounded(t *testing.T) {
	t.Parallel()
	down, healthy := newNameNode(t), newNameNode(t)
	node := new(fakeNode).serve(t, down, healthy)
	down.inject(func(context.Context, proto.Message) error { return errBusy })
	node.finalize(0, 1)
	healthy.incremental.await(t, 1)

	// Straight to the one queue, since the other's share would take the test a minute.
	stuck := node.services.all()[0].actors.all()[0]
	for id := range int64(3 * maxPendingChanges) {
		stuck.outbox.noteChange(change{status: deleted, block: hdfs.Block{ID: 100 + id}, storage: storages[0]})
		if id%50_000 == 0 {
			if waiting := stuck.snapshot().Pending.Deleted; waiting > maxPendingChanges {
				t.Fatalf("%d changes wait after %d", waiting, id)
			}
		}
	}
	node.finalize(3, 1)
	healthy.incremental.await(t, 2)

	down.fault.Store(nil)
	if listed := decodeReplicas(t, down.full.await(t, 2)[1].Reports[0]); len(listed) != 2 {
		t.Errorf("the full report on its return lists %v", listed)
	}
	if n := len(healthy.full.all()); n != 1 {
		t.Errorf("the other NameNode got %d full reports", n)
	}
}

func TestNewsOfAReplicaThatHasGoneIsNotSent(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	// The NameNode may have heard of a later generation, and wanted no word of the deletion.
	node.ReplicaReceiving(hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: 1, GenStamp: 5}}, storages[1])
	node.finalize(2, 1)
	nn.incremental.await(t, 1)
	if got := nn.changes(); len(got) != 1 || got[0].Block.GetBlockId() != 2 {
		t.Errorf("the NameNode heard %v", got)
	}
}

func TestBadReplicaIsReportedAtItsLatestGeneration(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	node.finalize(1, 6)
	node.ReplicaCorrupt(hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: 1, GenStamp: 5}}, storages[1])
	if got := nn.bad.await(t, 1)[0].Blocks[0].B; got.GetGenerationStamp() != 6 {
		t.Errorf("the NameNode heard %v", got)
	}
}

func TestShorterIntervalBringsTheNextReportForward(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	settings := quickReports
	settings.FullInterval, settings.SplitThreshold = time.Millisecond, 0
	node.SetReports(settings)
	if got := nn.full.await(t, 2)[1]; got.Context.GetTotalRpcs() != 3 {
		t.Errorf("the next report takes %d calls, want one for each storage", got.Context.GetTotalRpcs())
	}
}

func TestTriggeredReportGoesToTheNamedNameNode(t *testing.T) {
	t.Parallel()
	first, second := newNameNode(t), newNameNode(t)
	node := new(fakeNode).serve(t, first, second)
	if err := node.TriggerReport(t.Context(), false, "127.0.0.1:1"); err == nil {
		t.Error("no error for an unknown NameNode")
	}
	if err := node.TriggerReport(t.Context(), false, second.address); err != nil {
		t.Fatal(err)
	}
	second.full.await(t, 2)
	first.awaitHeartbeats(t, 2)
	if n := len(first.full.all()); n != 1 {
		t.Errorf("the other NameNode got %d reports", n)
	}
}

func TestBadBlockWaitsForTheNameNodeButIsNotRepeatedAfterARefusal(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	var calls atomic.Int64
	nn.inject(func(_ context.Context, request proto.Message) error {
		if _, ok := request.(*pb.ReportBadBlocksRequestProto); !ok {
			return nil
		}
		return map[int64]error{1: errBusy, 2: errors.New("no such node")}[calls.Add(1)]
	})
	node.ReplicaCorrupt(hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: 1}}, storages[1])
	node.awaitLog(t, "no such node", 1)
	node.SourceCorrupt(hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: 2}}, hdfs.DatanodeID{UUID: "peer"})
	if got := nn.bad.await(t, 1)[0].Blocks[0]; got.B.GetBlockId() != 2 || got.Locs[0].Id.GetDatanodeUuid() != "peer" {
		t.Errorf("the NameNode heard %v", got)
	}
}

func TestStopSendsTheLastChangesAndLeavesAFrozenNameNode(t *testing.T) {
	t.Parallel()
	frozen, healthy := newNameNode(t), newNameNode(t)
	node := new(fakeNode).serve(t, frozen, healthy)
	hold[proto.Message](frozen).held.await(t, 1)
	hold[*pb.HeartbeatRequestProto](healthy).held.await(t, 1)
	node.ReplicaDeleted(hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: 1}}, storages[1])
	node.stop()
	if err := <-node.ended; err != nil || len(healthy.changes()) != 1 {
		t.Errorf("Run returned %v after reporting %v", err, healthy.changes())
	}
}
