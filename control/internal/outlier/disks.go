package outlier

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Latencies is a disk's mean time for each kind of operation; zero if none was timed.
type Latencies struct{ Metadata, Read, Write time.Duration }

// Disk is a slow disk's mean latencies in milliseconds. A kind of operation at which it is not slow has zero.
type Disk struct{ Metadata, Read, Write float64 }

// SlowDisks compares the disks at each kind of operation.
func SlowDisks(disks map[string]Latencies, minDisks int, floor time.Duration) map[string]Disk {
	among := func(kind func(Latencies) time.Duration) map[string]Finding {
		latencies := map[string]time.Duration{}
		for dir, disk := range disks {
			latencies[dir] = kind(disk)
		}
		return find(latencies, minDisks, floor)
	}
	metadata := among(func(l Latencies) time.Duration { return l.Metadata })
	read := among(func(l Latencies) time.Duration { return l.Read })
	write := among(func(l Latencies) time.Duration { return l.Write })

	slow := map[string]Disk{}
	for dir := range disks {
		if disk := (Disk{metadata[dir].Latency, read[dir].Latency, write[dir].Latency}); disk != (Disk{}) {
			slow[dir] = disk
		}
	}
	return slow
}

// Slowest names at most n of the slow disks, the worst first.
func Slowest(slow map[string]Disk, n int) []string {
	worst := func(dir string) float64 { return max(slow[dir].Metadata, slow[dir].Read, slow[dir].Write) }
	dirs := slices.SortedFunc(maps.Keys(slow), func(a, b string) int { return cmp.Compare(worst(b), worst(a)) })
	return dirs[:min(n, len(dirs))]
}
