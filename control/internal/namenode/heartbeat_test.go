package namenode

import (
	"context"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

func TestLifelinesGoOnlyWhileHeartbeatsAreUnanswered(t *testing.T) {
	t.Parallel()
	nn, lifeline := newNameNode(t), newNameNode(t)
	node := &fakeNode{tune: func(o *Options) {
		o.Nameservices[0].NameNodes[0].Lifeline = lifeline.address
		o.Reports.LifelineInterval = 20 * time.Millisecond
	}}
	node.stopped.Store(new(time.Now())) // So that no heartbeat is late, however busy the machine.
	node.serve(t, nn)
	nn.awaitHeartbeats(t, 20)
	if n := len(lifeline.lifelines.all()); n > 0 {
		t.Fatalf("%d lifelines, though heartbeats are on time", n)
	}

	hold[*pb.HeartbeatRequestProto](nn).held.await(t, 1)
	node.skew.Add(int64(time.Second))
	got := lifeline.lifelines.await(t, 3)[0]
	if len(got.Reports) != 3 || got.GetXceiverCount() != 3 || got.GetRequestFullBlockReportLease() {
		t.Errorf("a lifeline has %v", got)
	}
}

func TestOutliersGoOnceAnInterval(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	withOutliers := func() []*pb.HeartbeatRequestProto {
		nn.awaitHeartbeats(t, 3)
		return slices.DeleteFunc(nn.heartbeats.all(), func(h *pb.HeartbeatRequestProto) bool { return h.SlowPeers == nil && h.SlowDisks == nil })
	}
	got := withOutliers()
	if len(got) != 1 {
		t.Fatalf("%d heartbeats have outliers, want the first alone", len(got))
	}
	peer := &pb.SlowPeerReportProto{DataNodeId: new("peer:9864"), AggregateLatency: new(40.0), Median: new(2.0), Mad: new(1.0), UpperLimitLatency: new(6.0)}
	disk := &pb.SlowDiskReportProto{BasePath: new("/slow"), MeanReadIoLatency: new(90.0)}
	if !proto.Equal(at(got[0].SlowPeers, 0), peer) || !proto.Equal(at(got[0].SlowDisks, 0), disk) {
		t.Errorf("got %v and %v", got[0].SlowPeers, got[0].SlowDisks)
	}
	node.skew.Add(int64(quickReports.OutliersInterval))
	if n := len(withOutliers()); n != 2 {
		t.Errorf("after an interval, %d heartbeats have had outliers", n)
	}
}

func TestNewActiveNameNodeGetsReportsUntilItCallsThemFresh(t *testing.T) {
	t.Parallel()
	old, next := newNameNode(t), newNameNode(t)
	next.standby.Store(true)
	node := new(fakeNode).serve(t, old, next)
	next.safeMode.Store(true)
	next.txid.Store(2)
	next.standby.Store(false)
	node.awaitLog(t, "sent a full block report", 3)

	next.safeMode.Store(false)
	node.skew.Add(int64(firstRepeatDelay))
	node.awaitLog(t, "sent a full block report", 4)
	node.skew.Add(int64(time.Hour))
	next.awaitHeartbeats(t, 5)
	if o, n := len(old.full.all()), len(next.full.all()); o != 1 || n != 3 {
		t.Errorf("the old NameNode got %d reports and the new one %d, want 1 and 3", o, n)
	}
}

func TestAddedVolumeIsInAHeartbeatBeforeItIsInAReport(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := &fakeNode{tune: func(o *Options) { o.Reports.HeartbeatInterval = time.Hour }}
	node.present.Store(new(storages[:2]))
	node.serve(t, nn)
	g := hold[*pb.HeartbeatRequestProto](nn)
	node.VolumesChanged()
	g.held.await(t, 1) // This one has two storages, and gets a lease.
	node.setVolumes(storages...)
	close(g.open)

	report := nn.full.await(t, 2)[1]
	if len(report.Reports) != 3 || report.Context.GetLeaseId() != 3 {
		t.Errorf("the report has %d storages and lease %d, want 3 and the third heartbeat's", len(report.Reports), report.Context.GetLeaseId())
	}
	if got := nn.heartbeats.last().Reports; len(got) != 3 || got[2].GetMount() != "/mnt/DS-2" {
		t.Errorf("the last heartbeat has %v", got)
	}
}

func TestFailedVolumeIsReportedEmpty(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	g := hold[*pb.BlockReceivedAndDeletedRequestProto](nn)
	node.finalize(0, 1)
	g.held.await(t, 1)
	node.finalize(2, 1) // On the volume that fails.
	node.setVolumes(storages[:2]...)
	node.DiskError("DS-2 is gone", false)
	close(g.open)

	departures := func() (n int) {
		for _, r := range nn.full.all() {
			if r.Context == nil && r.Reports[0].Storage.GetStorageUuid() == "DS-2" && r.Reports[0].GetNumberOfBlocks() == 0 {
				n++
			}
		}
		return n
	}
	expect.Eventually(t, "the empty report", func() bool { return departures() == 1 })
	node.awaitLog(t, "sent a full block report", 2)
	if got := nn.changes(); len(got) != 1 {
		t.Errorf("the NameNode heard %v, want nothing of the failed volume", got)
	}
	if got := nn.errors.await(t, 1)[0]; got.GetErrorCode() != uint32(pb.ErrorReportRequestProto_DISK_ERROR) || got.GetMsg() != "DS-2 is gone" {
		t.Errorf("the error report is %v", got)
	}
	if got := nn.heartbeats.last(); got.GetFailedVolumes() != 1 || !slices.Equal(got.VolumeFailureSummary.GetFailedStorageLocations(), []string{"[DISK]file:/DS-2"}) {
		t.Errorf("the heartbeat has %v", got.VolumeFailureSummary)
	}

	node.skew.Add(int64(departureRepeats[0]))
	expect.Eventually(t, "its repeat", func() bool { return departures() == 2 })
	node.setVolumes(storages...)
	node.awaitLog(t, "sent a full block report", 3)
	node.skew.Add(int64(24 * time.Hour))
	nn.awaitHeartbeats(t, 5)
	if n := departures(); n != 2 {
		t.Errorf("a storage that is back was reported empty: %d times in all", n)
	}
}

func TestNodeStaysWrittenOffAfterAFatalDiskError(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	node.DiskError("no volume is left", true)
	if got := nn.errors.await(t, 1)[0]; got.GetErrorCode() != uint32(pb.ErrorReportRequestProto_FATAL_DISK_ERROR) {
		t.Errorf("the error report is %v", got)
	}
	nn.orders <- registerCommand()
	node.awaitLog(t, "has written this node off", 1)
	node.stop()
	if err := <-node.ended; err != nil || len(nn.registrations.all()) != 1 {
		t.Errorf("Run returned %v after %d registrations", err, len(nn.registrations.all()))
	}
}

func TestFatalDiskErrorGetsThroughAStop(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	nn.inject(func(_ context.Context, request proto.Message) error {
		if _, ok := request.(*pb.BlockReceivedAndDeletedRequestProto); ok {
			return errBusy
		}
		return nil
	})
	node.ReplicaDeleted(hdfs.ExtendedBlock{Pool: poolID}, storages[0])
	node.DiskError("no volume is left", true)
	node.stop()
	if err := <-node.ended; err != nil || len(nn.errors.all()) != 1 {
		t.Errorf("Run returned %v after %d error reports", err, len(nn.errors.all()))
	}
}
