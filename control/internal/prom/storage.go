package prom

import (
	"slices"

	"ringnode/control/internal/web"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
)

func (n *Node) writeVolumes(p *page, state *web.State) {
	p.gauge("volume_up", "1 for a volume in service, 0 for one that has failed.")
	for _, v := range state.Volumes {
		p.count(1, "volume", v.Dir)
	}
	for _, dir := range state.Failures.Dirs {
		if !slices.ContainsFunc(state.Volumes, func(v store.VolumeUsage) bool { return v.Dir == dir }) { // It may have failed just now.
			p.count(0, "volume", dir)
		}
	}
	each := func(write func(v *store.VolumeUsage, counts *metrics.Volume)) {
		for i := range state.Volumes {
			write(&state.Volumes[i], n.Metrics.Volume(state.Volumes[i].Dir))
		}
	}
	usage := func(family, help string, value func(*store.VolumeUsage) int64) {
		p.gauge(family, help)
		each(func(v *store.VolumeUsage, _ *metrics.Volume) {
			p.count(value(v), "volume", v.Dir, "storage_type", v.Storage.Type.String())
		})
	}
	usage("volume_capacity_bytes", "A volume's disk, less what is reserved for others.", func(v *store.VolumeUsage) int64 { return v.Capacity })
	usage("volume_used_bytes", "What replicas take up.", func(v *store.VolumeUsage) int64 { return v.DfsUsed })
	usage("volume_remaining_bytes", "What is left for new replicas.", func(v *store.VolumeUsage) int64 { return v.Remaining })
	usage("volume_replicas", "Replicas of all block pools.", func(v *store.VolumeUsage) int64 { return v.NumBlocks })

	p.histogram("volume_io_duration_seconds", "File operations. One that failed counts only as that.")
	each(func(v *store.VolumeUsage, counts *metrics.Volume) {
		for io := range metrics.NumIOs {
			p.times(counts.Histogram(io), coarse, "volume", v.Dir, "io", io.String())
		}
	})
	p.counter("volume_bytes_total", "What the data port has read and written, with checksums.")
	each(func(v *store.VolumeUsage, counts *metrics.Volume) {
		read, written := counts.Bytes()
		p.count(read, "volume", v.Dir, "io", "read").count(written, "volume", v.Dir, "io", "write")
	})
	p.gauge("volume_queue_depth", "The data port's file operations that the kernel has, and those that wait.")
	each(func(v *store.VolumeUsage, counts *metrics.Volume) {
		inFlight, waiting := counts.Depth()
		p.count(inFlight, "volume", v.Dir, "state", "in_flight").count(waiting, "volume", v.Dir, "state", "waiting")
	})
	p.gauge("volume_slow", "1 for a disk that is reported as much slower than the others.")
	each(func(v *store.VolumeUsage, _ *metrics.Volume) {
		p.flag(slices.Contains(state.SlowDisks, v.Dir), "volume", v.Dir)
	})
}

func (n *Node) writeUpkeep(p *page, state *web.State) {
	m := n.Metrics
	p.counter("replicas_total", "What has been done to replicas.").
		count(m.Count(metrics.BlocksWritten), "event", "written").
		count(m.Count(metrics.BlocksReplicated), "event", "replicated").
		count(state.Stats.BlocksRemoved, "event", "deleted").
		count(state.Stats.BlocksVerified, "event", "verified").
		count(state.Stats.VerificationFailures, "event", "failed_verification").
		count(state.Cache.Cached, "event", "cached").
		count(state.Cache.Uncached, "event", "uncached").
		count(state.Cache.FailedToCache, "event", "failed_to_cache").
		count(state.RAMDisk.BlocksPersisted, "event", "saved_from_ram_disk").
		count(state.RAMDisk.BlocksEvicted, "event", "evicted_from_ram_disk")
	p.gauge("pending_deletions", "Invalidated replicas whose files are still there.").count(state.Stats.PendingDeletions)
	p.counter("reconstructions_total", "Reconstructions of striped blocks that have ended.").count(m.Count(metrics.EcReconstructionTasks))
	p.counter("reconstruction_failures_total", "Those that failed.").count(m.Count(metrics.EcFailedReconstructionTasks))

	p.gauge("cache_capacity_bytes", "The memory that may be locked, for the cache and for RAM disks.").count(state.Cache.Capacity)
	p.gauge("cache_used_bytes", "The memory that is.").count(state.Cache.Used)
	p.gauge("cache_replicas", "Replicas in the cache.").count(state.Cache.Blocks)

	scans := n.Scans()
	p.gauge("scanner_running", "1 while a volume's scanner is on a pass.")
	for _, scan := range scans {
		p.flag(scan.Scanning, "volume", scan.Dir)
	}
	p.gauge("scanner_pass_replicas", "Replicas that it has verified in its current or last pass.")
	for _, scan := range scans {
		p.count(scan.BlocksInPeriod, "volume", scan.Dir)
	}
	p.gauge("directory_scan_timestamp_seconds", "When the disks were last compared with the replica map.").moment(state.LastDirectoryScan)
}
