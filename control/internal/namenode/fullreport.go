package namenode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire/pb"
)

// largeReport is the size above which a report's memory goes back to the system at
// once. A node that allocates little else would otherwise keep it for minutes.
const largeReport = 4 << 20

var (
	errLeaseLapsed = errors.New("the report outlasted its lease")
	errDisowned    = errors.New("the NameNode does not know this node")
)

// fullReport is an attempt in progress.
type fullReport struct {
	attempt
	reg   *registration
	id    int64
	calls int

	replicas, largestCall int
}

func (r *reporter) sendFullReport(ctx context.Context, reg *registration, try attempt) {
	r.lastReportID++
	report := &fullReport{attempt: try, reg: reg, id: r.lastReportID}
	start := r.now()
	err := r.sendParts(ctx, report)
	end := r.now()
	r.outbox.endFullReport(report.attempt, err == nil, end)
	if report.largestCall > largeReport {
		debug.FreeOSMemory()
	}
	if err != nil {
		if len(report.failed) > len(try.failed) {
			r.fullTrouble.clear() // So that the log names each storage that fails on its own.
		}
		r.fullTrouble.report(err)
		return
	}
	r.fullTrouble.clear()
	r.observe(metrics.BlockReports, end.Sub(start))
	r.update(func(s *Status) { s.FullReportSent, s.LargestReport = end, report.largestCall })
	r.log.Info("sent a full block report", "replicas", report.replicas, "calls", report.calls, "took", end.Sub(start))
}

func (r *reporter) sendParts(ctx context.Context, report *fullReport) error {
	// Smallest first, so that a storage too large ever to go through delays no other.
	usages := slices.SortedStableFunc(slices.Values(r.lookAtStorages(report.reg)), func(a, b store.VolumeUsage) int {
		return cmp.Or(
			cmp.Compare(slices.Index(report.failed, a.Storage.ID), slices.Index(report.failed, b.Storage.ID)),
			cmp.Compare(a.NumBlocks, b.NumBlocks))
	})
	var storages []hdfs.Storage
	var replicas int64
	for _, usage := range usages {
		if !slices.Contains(report.delivered, usage.Storage.ID) {
			storages = append(storages, usage.Storage)
			replicas += usage.NumBlocks
		}
	}
	parts := [][]hdfs.Storage{storages}
	if len(storages) > 1 && (report.split || replicas >= r.settings().SplitThreshold) {
		parts = slices.Collect(slices.Chunk(storages, 1))
	}
	report.calls = len(parts)

	for i, part := range parts {
		if err := r.sendPart(ctx, report, i, part); err != nil {
			if len(part) == 1 {
				report.failed = append(slices.DeleteFunc(slices.Clone(report.failed), func(id string) bool { return id == part[0].ID }), part[0].ID)
			}
			return err
		}
		for _, storage := range part {
			report.delivered = append(report.delivered, storage.ID)
		}
	}
	return nil
}

// sendPart lists some storages and sends the list at once. Each part is listed only when
// its turn comes: that holds one in memory at a time, and lets incremental reports go between.
func (r *reporter) sendPart(ctx context.Context, report *fullReport, index int, storages []hdfs.Storage) error {
	// What happened before the listing goes before it, or delete hints would come too late.
	if err := r.sendChanges(ctx, report.reg); err != nil {
		return err
	}
	request := &pb.BlockReportRequestProto{
		Registration: report.reg.proto,
		BlockPoolId:  &report.reg.poolID,
		Context: &pb.BlockReportContextProto{
			TotalRpcs: new(int32(report.calls)),
			CurRpc:    new(int32(index)),
			Id:        &report.id,
			LeaseId:   &report.lease.id,
		},
	}
	start, size := r.now(), 0
	for _, list := range listReplicas(report.reg.pool, storages) {
		request.Reports = append(request.Reports, list.proto())
		report.replicas += list.count
		size += list.size()
	}
	report.largestCall = max(report.largestCall, size)
	r.opts.Metrics.Observe(metrics.BlockReportsCreateCostMills, r.now().Sub(start))

	var reply pb.BlockReportResponseProto
	if err := report.reg.reports.Call(ctx, "blockReport", request, &reply); err != nil {
		return r.explain(err, storages, size)
	}
	cmd := reply.GetCmd()
	switch {
	case isRegister(cmd):
		nudge(r.hurry) // A heartbeat gets the same answer.
		return errDisowned
	case report.lease.lapsed(r.now()):
		return errLeaseLapsed
	}
	report.fresh = cmd.GetCmdType() == pb.DatanodeCommandProto_FinalizeCommand
	r.queueCommands(report.reg, cmd)
	return nil
}

// explain adds to a failed call what a NameNode does not say: it hangs up on a request that is too large.
func (r *reporter) explain(err error, storages []hdfs.Storage, size int) error {
	switch {
	case size > r.opts.MaxRequestSize:
		return fmt.Errorf("the report on %v takes %d bytes, and ipc.maximum.data.length is %d; raise that on the NameNode: %w",
			storages, size, r.opts.MaxRequestSize, err)
	case exceptionOf(err) == "":
		return fmt.Errorf("the report on %v takes %d bytes; if heartbeats get through, compare that with the NameNode's ipc.maximum.data.length: %w",
			storages, size, err)
	}
	return err
}
