package config

import (
	"math"
	"time"
)

// The settings of the work that a node does unasked, and of the disk balancer.

func (r *reader) scanners() Scanners {
	const keyPeriod = "dfs.datanode.scan.period.hours"
	hours := parsed(r, keyPeriod, parseLong)
	if hours == 0 {
		hours = defaultOf(keyPeriod, parseLong)
	}
	s := Scanners{
		Period:         durationOf(max(hours, 0), time.Hour),
		BytesPerSecond: max(parsed(r, "dfs.block.scanner.volume.bytes.per.second", parseLong), 0),
		SkipRecent:     r.flag("dfs.block.scanner.skip.recent.accessed"),

		DirectoryInterval: max(parsed(r, "dfs.datanode.directoryscan.interval", parseSeconds), 0),
		DirectoryThreads:  r.positiveCount("dfs.datanode.directoryscan.threads"),
		MaxNotifications:  nonNegative(r, "dfs.datanode.directoryscan.max.notify.count", parseLong),
	}
	if throttle := parsed(r, "dfs.datanode.directoryscan.throttle.limit.ms.per.sec", parseMillis); throttle < time.Second {
		s.DirectoryThrottle = max(throttle, 0)
	}
	return s
}

func (r *reader) diskBalancer() DiskBalancer {
	const mebibyte = 1 << 20
	throughput := positive(r, "dfs.disk.balancer.max.disk.throughputInMBperSec", parseLong)
	return DiskBalancer{
		Enabled:          r.flag("dfs.disk.balancer.enabled"),
		BytesPerSecond:   min(throughput, math.MaxInt64/mebibyte) * mebibyte,
		MaxErrors:        nonNegative(r, "dfs.disk.balancer.max.disk.errors", parseLong),
		TolerancePercent: positive(r, "dfs.disk.balancer.block.tolerance.percent", parseLong),
		PlanValidity:     nonNegative(r, "dfs.disk.balancer.plan.valid.interval", parseTime(time.Millisecond)),
	}
}

func (r *reader) outliers() Outliers {
	const keySampling = "dfs.datanode.fileio.profiling.sampling.percentage"
	return Outliers{
		Peers:          r.flag("dfs.datanode.peer.stats.enabled"),
		MinPeers:       r.positiveCount("dfs.datanode.min.outlier.detection.nodes"),
		MinPeerSamples: positive(r, "dfs.datanode.peer.metrics.min.outlier.detection.samples", parseLong),
		PeerFloor:      r.millis("dfs.datanode.slowpeer.low.threshold.ms"),

		DiskSamplingPercent: int(within(r, keySampling, parsed(r, keySampling, parseInt), 0, 100)),
		MinDisks:            r.positiveCount("dfs.datanode.min.outlier.detection.disks"),
		DiskFloor:           r.millis("dfs.datanode.slowdisk.low.threshold.ms"),
		MaxDisksAvoided:     r.count("dfs.datanode.max.slowdisks.to.exclude"),
	}
}
