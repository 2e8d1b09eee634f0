package namenode

import (
	"context"
	"slices"
	"time"

	"ringnode/control/internal/outlier"
	"ringnode/internal/clock"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/wire/pb"
)

// sendHeartbeats returns nil when the NameNode wants a new registration.
func (a *actor) sendHeartbeats(ctx context.Context, reg *registration) error {
	trouble := a.newTrouble("a heartbeat failed; will keep trying")
	for first := true; ; first = false {
		interval := a.settings().HeartbeatInterval
		beat := a.outbox.beginHeartbeat(a.now())
		beat.newest = a.service.newest.Load()
		reply, err := a.heartbeat(ctx, reg, beat)
		pause := interval - a.now().Sub(beat.sent)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case isRejection(err):
			return err
		case err != nil:
			a.service.unheard(a)
			trouble.report(err)
			pause = min(retryInterval, interval)
		case slices.ContainsFunc(reply.GetCmds(), isRegister):
			if first { // Two nodes with one UUID would otherwise evict each other at full speed.
				return a.sleep(ctx, retryInterval)
			}
			return nil
		default:
			if trouble.clear() {
				a.log.Info("the NameNode answers heartbeats again")
			}
			// First, since a newly active NameNode's reply may hold commands.
			tookOver := a.service.heard(a, reg, beat, reply)
			a.updateKeys(reg, reply.GetCmds(), tookOver || first)
			if tookOver && !first {
				a.outbox.tookOver(a.now())
			}
			a.outbox.heartbeatAnswered(beat, reply.GetFullBlockReportLeaseId())
			a.queueCommands(reg, reply.GetCmds()...)
			a.observe(metrics.HeartbeatsTotal, a.now().Sub(beat.sent))
		}
		if err := a.awaitNextHeartbeat(ctx, pause); err != nil {
			return err
		}
	}
}

func (a *actor) awaitNextHeartbeat(ctx context.Context, pause time.Duration) error {
	due, cancel := clock.After(a.opts.Clock, pause)
	defer cancel()
	select {
	case <-due:
	case <-a.hurry:
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (a *actor) heartbeat(ctx context.Context, reg *registration, b beat) (*pb.HeartbeatResponseProto, error) {
	request := a.heartbeatRequest(reg)
	request.RequestFullBlockReportLease = &b.wantsLease
	withOutliers := a.outliersSent.IsZero() || b.sent.Sub(a.outliersSent) >= a.settings().OutliersInterval
	if withOutliers {
		request.SlowPeers, request.SlowDisks = outlierProtos(a.opts.Node.Outliers())
	}
	a.update(func(s *Status) { s.HeartbeatSent = b.sent })
	reply := new(pb.HeartbeatResponseProto)
	if err := a.heartbeats.Call(ctx, "sendHeartbeat", request, reply); err != nil {
		return nil, err
	}
	if withOutliers {
		a.outliersSent = b.sent
	}
	a.noteContact()
	end := a.now()
	a.observe(metrics.Heartbeats, end.Sub(b.sent))
	a.update(func(s *Status) {
		s.HeartbeatAnswered, s.HAState, s.Slow = end, haStateName(reply.GetHaStatus().GetState()), reply.GetIsSlownode()
	})
	return reply, nil
}

// heartbeatRequest has what a heartbeat and a lifeline share.
func (a *actor) heartbeatRequest(reg *registration) *pb.HeartbeatRequestProto {
	load, cache := a.opts.Node.Load(), a.opts.Node.CacheUsage()
	// Before the storages: a NameNode looks for the missing one only when it first hears of a failure.
	failures := a.opts.Node.Failures()
	request := &pb.HeartbeatRequestProto{
		Registration:    reg.proto,
		XmitsInProgress: new(uint32(load.Transfers)),
		XceiverCount:    new(uint32(load.Connections + load.Responders + a.service.manager.Recoveries())),
		CacheCapacity:   new(uint64(cache.Capacity)),
		CacheUsed:       new(uint64(cache.Used)),
	}
	for _, usage := range reg.pool.Usage() {
		request.Reports = append(request.Reports, &pb.StorageReportProto{
			StorageUuid:   new(usage.Storage.ID),
			Storage:       storageProto(usage.Storage),
			Capacity:      new(uint64(usage.Capacity)),
			DfsUsed:       new(uint64(usage.DfsUsed)),
			Remaining:     new(uint64(usage.Remaining)),
			BlockPoolUsed: new(uint64(usage.PoolUsed)),
			NonDfsUsed:    new(uint64(usage.NonDfsUsed)),
			Mount:         new(usage.Mount),
		})
	}
	if len(failures.Locations) > 0 {
		request.FailedVolumes = new(uint32(len(failures.Locations)))
		request.VolumeFailureSummary = &pb.VolumeFailureSummaryProto{
			FailedStorageLocations:     failures.Locations,
			LastVolumeFailureDate:      new(uint64(max(failures.Last.UnixMilli(), 0))),
			EstimatedCapacityLostTotal: new(uint64(failures.LostCapacity)),
		}
	}
	return request
}

func storageProto(s hdfs.Storage) *pb.DatanodeStorageProto {
	return &pb.DatanodeStorageProto{
		StorageUuid: &s.ID,
		State:       pb.DatanodeStorageProto_NORMAL.Enum(),
		StorageType: pb.StorageTypeProto(s.Type).Enum(),
	}
}

func outlierProtos(peers map[string]outlier.Finding, disks map[string]outlier.Disk) (slowPeers []*pb.SlowPeerReportProto, slowDisks []*pb.SlowDiskReportProto) {
	for peer, f := range peers {
		slowPeers = append(slowPeers, &pb.SlowPeerReportProto{
			DataNodeId: &peer, AggregateLatency: &f.Latency, Median: &f.Median, Mad: &f.MAD, UpperLimitLatency: &f.UpperLimit,
		})
	}
	ifSlow := func(latency float64) *float64 {
		if latency == 0 {
			return nil
		}
		return &latency
	}
	for dir, d := range disks {
		slowDisks = append(slowDisks, &pb.SlowDiskReportProto{
			BasePath: &dir, MeanMetadataOpLatency: ifSlow(d.Metadata), MeanReadIoLatency: ifSlow(d.Read), MeanWriteIoLatency: ifSlow(d.Write),
		})
	}
	return slowPeers, slowDisks
}
