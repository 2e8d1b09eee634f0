package web

import (
	"fmt"
	"maps"
	"strings"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
)

func (s *Server) activityBean(state *State) bean {
	var pending namenode.Pending
	var commands int
	for _, nameNode := range state.NameNodes {
		pending.Receiving += nameNode.Pending.Receiving
		pending.Received += nameNode.Pending.Received
		pending.Deleted += nameNode.Pending.Deleted
		commands += nameNode.Commands
	}
	values := attributes{
		"BlocksRemoved":                    counter(state.Stats.BlocksRemoved),
		"BlocksCached":                     counter(state.Cache.Cached),
		"BlocksUncached":                   counter(state.Cache.Uncached),
		"BlocksVerified":                   counter(state.Stats.BlocksVerified),
		"BlockVerificationFailures":        counter(state.Stats.VerificationFailures),
		"VolumeFailures":                   counter(state.Stats.VolumeFailures),
		"SumOfActorCommandQueueLength":     counter(commands), // Hadoop has it as a counter, though it falls.
		"DataNodeActiveXceiversCount":      state.Load.Connections,
		"DataNodeReadActiveXceiversCount":  state.Readers,
		"DataNodeWriteActiveXceiversCount": state.Writers,
		"DataNodePacketResponderCount":     state.Load.Responders,
		"DataNodeBlockRecoveryWorkerCount": state.Recoveries,
		"BlocksInPendingIBR":               pending.Receiving + pending.Received + pending.Deleted,
		"BlocksReceivingInPendingIBR":      pending.Receiving,
		"BlocksReceivedInPendingIBR":       pending.Received,
		"BlocksDeletedInPendingIBR":        pending.Deleted,
	}
	maps.Copy(values, ramDiskAttributes(&state.RAMDisk))
	for c := range metrics.NumCounters {
		values[c.String()] = counter(s.opts.Metrics.Count(c))
	}
	for rate := range metrics.NumRates {
		s.recent.addRate(values, series{name: rate.String()}, totalsOf(s.opts.Metrics.Histogram(rate)), rate.Unit())
		if hasPercentiles(rate) {
			s.recent.addPercentiles(values, series{name: rate.String()}, rate.Unit(), rate == metrics.ReadTransferRate)
		}
	}
	for i := range state.NameNodes {
		nameNode := &state.NameNodes[i]
		for rate, calls := range nameNode.Calls {
			if nameNode.Name != "" && calls.Count > 0 {
				s.recent.addRate(values, series{nameNode.Address, metrics.Rate(rate).String() + "For" + nameNode.Name}, totals{calls.Count, calls.Total}, time.Millisecond)
			}
		}
	}
	name := fmt.Sprintf("DataNodeActivity-%s-%d", strings.ReplaceAll(state.Self.HostName, ":", "-"), state.Self.XferPort)
	return recordBean(name, "datanode", state, attributes{"SessionId": nil, "Context": "dfs"}, values)
}

// hasPercentiles holds for the times of packets, and for the speed of reads.
func hasPercentiles(rate metrics.Rate) bool { return rate.Unit() == time.Nanosecond }

func ramDiskAttributes(stats *store.LazyPersistStats) attributes {
	meanMillis := func(sum time.Duration, count int64) float64 {
		return float64(sum.Milliseconds()) / float64(max(count, 1))
	}
	return attributes{
		"RamDiskBlocksWrite":                      counter(stats.BlocksWritten),
		"RamDiskBytesWrite":                       counter(stats.BytesWritten),
		"RamDiskBlocksWriteFallback":              counter(stats.Fallbacks),
		"RamDiskBlocksReadHits":                   counter(stats.ReadHits),
		"RamDiskBlocksLazyPersisted":              counter(stats.BlocksPersisted),
		"RamDiskBytesLazyPersisted":               counter(stats.BytesPersisted),
		"RamDiskBlocksDeletedBeforeLazyPersisted": counter(stats.DeletedBeforePersisted),
		"RamDiskBlocksEvicted":                    counter(stats.BlocksEvicted),
		"RamDiskBlocksEvictedWithoutRead":         counter(stats.EvictedWithoutRead),
		"RamDiskBlocksLazyPersistWindowMsNumOps":  counter(stats.BlocksPersisted),
		"RamDiskBlocksLazyPersistWindowMsAvgTime": meanMillis(stats.PersistWindows, stats.BlocksPersisted),
		"RamDiskBlocksEvictionWindowMsNumOps":     counter(stats.BlocksEvicted),
		"RamDiskBlocksEvictionWindowMsAvgTime":    meanMillis(stats.EvictionWindows, stats.BlocksEvicted),
	}
}

// fileOperations are the kinds in a DataNodeVolume bean. ringnode neither flushes a buffer nor copies
// through libhadoop, so two of them have no runs.
var fileOperations = []struct {
	name, total string
	classes     []metrics.IO
}{
	{"MetadataOperation", "TotalMetadataOperations", []metrics.IO{metrics.MetadataIO}},
	{"DataFileIo", "TotalDataFileIos", []metrics.IO{metrics.ReadIO, metrics.WriteIO, metrics.SyncIO, metrics.TransferIO}},
	{"FileIoError", "TotalFileIoErrors", []metrics.IO{metrics.FailedIO}},
	{name: "ReadIo", classes: []metrics.IO{metrics.ReadIO}},
	{name: "WriteIo", classes: []metrics.IO{metrics.WriteIO}},
	{name: "SyncIo", classes: []metrics.IO{metrics.SyncIO}},
	{name: "TransferIo", classes: []metrics.IO{metrics.TransferIO}},
	{name: "FlushIo"},
	{name: "NativeCopyIo"},
}

func (s *Server) volumeBean(state *State, dir string) bean {
	values := attributes{}
	for _, op := range fileOperations {
		now := totalsOf(s.opts.Metrics.Volume(dir).Histogram(op.classes...))
		if op.total != "" {
			values[op.total] = counter(now.runs)
		}
		s.recent.addRate(values, series{dir, op.name + "Rate"}, now, time.Millisecond)
		if op.name != "FileIoError" {
			s.recent.addPercentiles(values, series{dir, op.name + "Latency"}, time.Millisecond, false)
		}
	}
	name := "DataNodeVolume-" + strings.NewReplacer(":", "-", ",", "-", "=", "-").Replace(dir) // Those would end an object name's value.
	return recordBean(name, "FsVolume", state, attributes{"Context": "dfs", "VolumeName": dir}, values)
}

// histograms gives the runs so far of each series that has percentiles.
func (s *Server) histograms() map[series]*metrics.Histogram {
	all := map[series]*metrics.Histogram{}
	for rate := range metrics.NumRates {
		if hasPercentiles(rate) {
			all[series{name: rate.String()}] = s.opts.Metrics.Histogram(rate)
		}
	}
	for _, volume := range s.opts.State().Volumes {
		for _, op := range fileOperations {
			all[series{volume.Dir, op.name + "Latency"}] = s.opts.Metrics.Volume(volume.Dir).Histogram(op.classes...)
		}
	}
	return all
}
