package namenode

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// reporter is the goroutine that empties an actor's outbox.
type reporter struct {
	*actor
	trouble, fullTrouble, cacheTrouble *trouble

	batch           []change
	batchLimit      int
	lastIncremental time.Time
	lastReportID    int64
	storages        storageView
	cache           cacheView

	failedUnder *registration // A new registration cuts the pause after a failure short.
	retryAt     time.Time
}

func newReporter(a *actor) *reporter {
	return &reporter{
		actor:        a,
		trouble:      a.newTrouble("cannot report to the NameNode; will keep trying"),
		fullTrouble:  a.newTrouble("a full block report failed; will try again"),
		cacheTrouble: a.newTrouble("a cache report failed"),
		batchLimit:   maxChangesPerReport,
		lastReportID: rand.Int64N(1 << 62), // So that counting up never reaches 0, which means none.
	}
}

// run reports until stopping is closed, and then once more.
func (r *reporter) run(ctx context.Context, stopping <-chan struct{}) {
	for {
		cancelAlarm := func() bool { return false }
		if wait := r.sendWhatIsDue(ctx); wait > 0 {
			cancelAlarm = r.opts.Clock.AfterFunc(wait, r.outbox.signal)
		}
		select {
		case <-r.outbox.wake:
			cancelAlarm()
		case <-stopping:
			cancelAlarm()
			r.sendLast(ctx)
			return
		}
	}
}

// sendWhatIsDue returns how soon to call it again even if nothing happens, or 0.
func (r *reporter) sendWhatIsDue(ctx context.Context) time.Duration {
	w, now := r.outbox.nextWork(), r.now()
	if w.dropped > 0 {
		r.log.Warn("too much was waiting for the NameNode; a full block report will make up for it", "dropped", w.dropped)
	}
	if w.reg == nil {
		return 0
	}
	if w.reg == r.failedUnder && now.Before(r.retryAt) {
		return r.retryAt.Sub(now)
	}

	if w.volumes != r.storages.volumes {
		r.storages.volumes = w.volumes
		r.lookAtStorages(w.reg)
	}
	var wait time.Duration
	if w.prompt && !w.flush {
		wait = r.lastIncremental.Add(r.settings().IncrementalInterval).Sub(now)
	}
	if w.flush || w.prompt && wait <= 0 {
		if err := r.sendChangesAndNotice(ctx, w.reg); err != nil {
			r.trouble.report(err)
			r.failedUnder, r.retryAt = w.reg, r.now().Add(retryInterval)
			return retryInterval
		}
		r.trouble.clear()
	}
	if try, ok := r.outbox.beginFullReport(w.reg, r.now()); ok {
		r.sendFullReport(ctx, w.reg, try)
	}
	r.sendCacheReportIfDue(ctx, w.reg)
	return wait
}

// sendChangesAndNotice sends changes first, since a NameNode ignores word of a bad
// replica that it has not heard of; and one notice only, so that many delay no client.
func (r *reporter) sendChangesAndNotice(ctx context.Context, reg *registration) error {
	if err := r.sendChanges(ctx, reg); err != nil {
		return err
	}
	if _, err := r.sendNotice(ctx, reg); err != nil {
		return err
	}
	return r.sendDepartures(ctx, reg)
}

func (r *reporter) sendLast(ctx context.Context) {
	reg := r.outbox.registration()
	if reg == nil {
		return
	}
	changesErr := r.sendChanges(ctx, reg)
	more, err := true, error(nil)
	for more {
		more, err = r.sendNotice(ctx, reg)
	}
	if err := cmp.Or(changesErr, err); err != nil {
		r.log.Warn("the NameNode did not take the last incremental report", "error", err)
	}
}

// sendChanges sends as many changes as are waiting now, so it ends however fast more come.
func (r *reporter) sendChanges(ctx context.Context, reg *registration) error {
	left, err := r.sendBatch(ctx, reg)
	for quota := left; err == nil && left > 0 && quota > 0; quota -= len(r.batch) {
		left, err = r.sendBatch(ctx, reg)
	}
	if err == nil && left > 0 {
		r.outbox.trigger(true, r.now())
	}
	return err
}

func (r *reporter) sendBatch(ctx context.Context, reg *registration) (left int, err error) {
	r.batch, left = r.outbox.takeChanges(r.batch[:0], r.batchLimit)
	if len(r.batch) == 0 {
		return left, nil
	}
	start, request := r.now(), r.incrementalReport(reg)
	if len(request.Blocks) == 0 {
		return left, nil
	}
	if err := reg.reports.Call(ctx, "blockReceivedAndDeleted", request, new(pb.BlockReceivedAndDeletedResponseProto)); err != nil {
		if exceptionOf(err) == "" {
			r.batchLimit = max(len(r.batch)/2, minChangesPerReport)
		}
		r.outbox.putBack(r.batch)
		return left, err
	}
	r.batchLimit = min(r.batchLimit+minChangesPerReport, maxChangesPerReport)
	r.lastIncremental = start
	r.observe(metrics.IncrementalBlockReports, r.now().Sub(start))
	return left, nil
}

// incrementalReport lists what is still true of the batch.
func (r *reporter) incrementalReport(reg *registration) *pb.BlockReceivedAndDeletedRequestProto {
	request := &pb.BlockReceivedAndDeletedRequestProto{Registration: reg.proto, BlockPoolId: &reg.poolID}
	byStorage := make(map[hdfs.Storage]*pb.StorageReceivedDeletedBlocksProto)
	if slices.ContainsFunc(r.batch, func(c change) bool { return !r.storages.has(c.storage) }) {
		r.lookAtStorages(reg)
	}
	for _, c := range r.batch {
		replica, ok := reg.pool.Lookup(c.block.ID)
		if c.status != deleted && (!ok || !r.storages.has(c.storage)) {
			continue // It has gone since, perhaps at a generation that the NameNode has heard of.
		}
		if ok {
			if c, ok = c.caughtUp(replica); !ok {
				continue
			}
		}
		list := byStorage[c.storage]
		if list == nil {
			list = &pb.StorageReceivedDeletedBlocksProto{StorageUuid: new(c.storage.ID), Storage: storageProto(c.storage)}
			byStorage[c.storage] = list
			request.Blocks = append(request.Blocks, list)
		}
		entry := &pb.ReceivedDeletedBlockInfoProto{Block: wire.BlockProto(c.block), Status: c.status.Enum()}
		if c.deleteHint != "" {
			entry.DeleteHint = new(c.deleteHint)
		}
		list.Blocks = append(list.Blocks, entry)
	}
	return request
}

// sendNotice sends one notice, if there is one. It is kept for another try unless the NameNode refused it.
func (r *reporter) sendNotice(ctx context.Context, reg *registration) (sent bool, err error) {
	n, ok := r.outbox.takeNotice()
	if !ok {
		return false, nil
	}
	err = n.send(ctx, reg)
	switch class := exceptionOf(err); {
	case err == nil:
	case class == "", class == rpc.RetriableException:
		r.outbox.addNotice(n)
		return false, err
	case class != standby: // A standby takes no word of bad blocks, which is no news.
		r.log.Warn("the NameNode refused a report", "report", n, "error", err)
	}
	r.outbox.signal() // There may be more.
	return true, nil
}
