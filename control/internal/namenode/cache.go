package namenode

import (
	"context"
	"fmt"
	"time"

	"ringnode/internal/metrics"
	"ringnode/internal/wire/pb"
)

func runCacheCommand(pool Pool, cmd *pb.BlockIdCommandProto) error {
	ids := convertIDs[int64](cmd.GetBlockIds())
	switch cmd.GetAction() {
	case pb.BlockIdCommandProto_CACHE:
		pool.Cache(ids)
	case pb.BlockIdCommandProto_UNCACHE:
		pool.Uncache(ids)
	default:
		return fmt.Errorf("cache command %v is unknown", cmd.GetAction())
	}
	return nil
}

// cacheView is what a NameNode has heard of the cache under one registration.
type cacheView struct {
	reg   *registration
	tried time.Time
	empty bool // It knows that nothing is cached.
}

// sendCacheReportIfDue reports an empty cache once. A NameNode goes by the last report, even one from before a restart of the node.
func (r *reporter) sendCacheReportIfDue(ctx context.Context, reg *registration) {
	start := r.now()
	if r.cache.reg != reg {
		r.cache = cacheView{reg: reg}
	} else if start.Sub(r.cache.tried) < r.settings().CacheInterval {
		return
	}
	r.cache.tried = start
	ids := reg.pool.CachedBlocks()
	if len(ids) == 0 && (r.cache.empty || r.opts.Node.CacheUsage().Capacity == 0) {
		return
	}
	request := &pb.CacheReportRequestProto{Registration: reg.proto, BlockPoolId: &reg.poolID, Blocks: convertIDs[uint64](ids)}
	var reply pb.CacheReportResponseProto
	err := reg.reports.Call(ctx, "cacheReport", request, &reply)
	r.cache.empty = err == nil && len(ids) == 0
	if err != nil {
		r.cacheTrouble.report(err)
		return
	}
	r.cacheTrouble.clear()
	r.observe(metrics.CacheReports, r.now().Sub(start))
	r.queueCommands(reg, reply.GetCmd())
}

// convertIDs goes between block ids, which are signed, and their form on the wire.
func convertIDs[To, From int64 | uint64](ids []From) []To {
	converted := make([]To, len(ids))
	for i, id := range ids {
		converted[i] = To(id)
	}
	return converted
}
