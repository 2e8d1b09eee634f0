package namenode

import (
	"context"
	"slices"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/wire/pb"
)

// departureRepeats are the pauses before a storage is reported empty again. A NameNode that is
// still in the safe mode of its start discards the report, and does not say so.
var departureRepeats = [...]time.Duration{time.Minute, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour}

// departure is a storage that has failed or been removed.
type departure struct {
	storage hdfs.Storage
	due     time.Time
	sent    int
}

// storageView is the storages on which a NameNode may have heard of replicas. It belongs to the reporter.
type storageView struct {
	volumes  int // The outbox's count of changes, when the reporter last looked.
	present  []hdfs.Storage
	departed []departure
}

func (v *storageView) has(s hdfs.Storage) bool { return slices.Contains(v.present, s) }

func (v *storageView) update(usages []store.VolumeUsage) {
	for _, storage := range v.present {
		v.departed = append(v.departed, departure{storage: storage})
	}
	v.present = v.present[:0]
	for _, usage := range usages {
		v.present = append(v.present, usage.Storage)
		v.departed = slices.DeleteFunc(v.departed, func(d departure) bool { return d.storage.ID == usage.Storage.ID })
	}
}

func (r *reporter) lookAtStorages(reg *registration) []store.VolumeUsage {
	usages := reg.pool.Usage()
	r.storages.update(usages)
	return usages
}

// sendDepartures reports the storages that have left as empty. Unless it hears so, a NameNode counts on
// a removed storage's replicas for ever, and on a failed one's for minutes. The call needs no lease.
func (r *reporter) sendDepartures(ctx context.Context, reg *registration) error {
	now := r.now()
	isDue := func(d departure) bool { return !d.due.After(now) }
	if slices.ContainsFunc(r.storages.departed, isDue) {
		r.lookAtStorages(reg) // It may be back.
	}
	for {
		i := slices.IndexFunc(r.storages.departed, isDue)
		if i < 0 {
			return nil
		}
		d := &r.storages.departed[i]
		// Twice, since a NameNode only adds from the first report that it gets of a storage.
		empty := (&blockList{storage: d.storage}).proto()
		request := &pb.BlockReportRequestProto{Registration: reg.proto, BlockPoolId: &reg.poolID, Reports: []*pb.StorageBlockReportProto{empty, empty}}
		if err := reg.reports.Call(ctx, "blockReport", request, new(pb.BlockReportResponseProto)); err != nil {
			return err
		}
		if d.sent == len(departureRepeats) {
			r.storages.departed = slices.Delete(r.storages.departed, i, i+1)
		} else {
			d.due, d.sent = now.Add(departureRepeats[d.sent]), d.sent+1
		}
	}
}
