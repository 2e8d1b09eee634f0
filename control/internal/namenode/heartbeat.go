package namenode

import (
	"context"
	"slices"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/wire/pb"
)

// sendHeartbeats returns nil when the NameNode wants a new registration.
func (a *actor) sendHeartbeats(ctx context.Context, reg *registration) error {
	trouble := a.newTrouble("a heartbeat failed; will keep trying")
	interval := a.opts.Reports.HeartbeatInterval
	for first := true; ; first = false {
		start := a.now()
		reply, err := a.heartbeat(ctx, reg, start)
		pause := interval - a.now().Sub(start)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case isRejection(err):
			return err
		case err != nil:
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
			a.service.heard(a, reply) // First, since a newly active NameNode's reply may hold commands.
			a.outbox.heartbeatAnswered(reply.GetFullBlockReportLeaseId(), start)
			a.queueCommands(reg, reply.GetCmds())
		}
		if !a.awaitNextHeartbeat(ctx, reg, pause) {
			return ctx.Err()
		}
	}
}

// awaitNextHeartbeat reports false if ctx ends first, or the registration does.
func (a *actor) awaitNextHeartbeat(ctx context.Context, reg *registration, pause time.Duration) bool {
	due, cancel := clock.After(a.opts.Clock, pause)
	defer cancel()
	for {
		select {
		case <-due:
			return true
		case <-ctx.Done():
			return false
		case disowned := <-a.reregister:
			if disowned == reg {
				return false
			}
		}
	}
}

func (a *actor) heartbeat(ctx context.Context, reg *registration, start time.Time) (*pb.HeartbeatResponseProto, error) {
	request := a.heartbeatRequest(reg)
	request.RequestFullBlockReportLease = new(a.outbox.wantsLease(start))
	a.update(func(s *Status) { s.HeartbeatSent = start })
	reply := new(pb.HeartbeatResponseProto)
	if err := a.heartbeats.Call(ctx, "sendHeartbeat", request, reply); err != nil {
		return nil, err
	}
	end := a.now()
	a.opts.Metrics.Observe(metrics.Heartbeats, end.Sub(start))
	a.update(func(s *Status) {
		s.HeartbeatAnswered, s.HAState, s.Slow = end, haStateName(reply.GetHaStatus().GetState()), reply.GetIsSlownode()
	})
	return reply, nil
}

func (a *actor) heartbeatRequest(reg *registration) *pb.HeartbeatRequestProto {
	load := a.opts.Node.Load()
	request := &pb.HeartbeatRequestProto{
		Registration:    reg.proto,
		XmitsInProgress: new(uint32(load.Transfers)),
		XceiverCount:    new(uint32(load.Connections + load.Responders + a.service.manager.Recoveries())),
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
		})
	}
	if failures := a.opts.Node.Failures(); len(failures.Dirs) > 0 {
		request.FailedVolumes = new(uint32(len(failures.Dirs)))
		request.VolumeFailureSummary = &pb.VolumeFailureSummaryProto{
			FailedStorageLocations:     failures.Dirs,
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
