package web

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"strconv"
	"strings"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/version"
)

// State is the node at one moment.
type State struct {
	Self           hdfs.DatanodeID // UUID is empty until the storage has loaded.
	ClusterID      string
	Started        time.Time
	MaxRequestSize int

	Load       namenode.Load
	Recoveries int
	NameNodes  []namenode.Status
	Volumes    []store.VolumeUsage
	Failures   store.Failures
	Stats      store.Stats
	Cache      store.CacheStats
	RAMDisk    store.LazyPersistStats

	LastDirectoryScan time.Time
	DiskBalancer      string // Its status, in JSON.

	SlowDisks []string                 // Nil unless disks are timed.
	PeerMeans map[string]time.Duration // Nil unless peers are.
}

func (s *Server) beans() []bean {
	state := s.opts.State()
	beans := []bean{s.activityBean(&state), infoBean(&state, s.opts.Clock.Now())}
	if state.Self.UUID != "" {
		beans = append(beans, datasetBeans(&state)...)
	}
	return beans
}

func (s *Server) activityBean(state *State) bean {
	var pending namenode.Pending
	for _, nameNode := range state.NameNodes {
		pending.Receiving += nameNode.Pending.Receiving
		pending.Received += nameNode.Pending.Received
		pending.Deleted += nameNode.Pending.Deleted
	}
	values := attributes{
		"tag.Context":                      "dfs",
		"tag.Hostname":                     state.Self.HostName,
		"BlocksRemoved":                    state.Stats.BlocksRemoved,
		"BlocksCached":                     state.Cache.Cached,
		"BlocksUncached":                   state.Cache.Uncached,
		"BlocksVerified":                   state.Stats.BlocksVerified,
		"BlockVerificationFailures":        state.Stats.VerificationFailures,
		"VolumeFailures":                   len(state.Failures.Dirs),
		"DataNodeActiveXceiversCount":      state.Load.Connections,
		"DataNodePacketResponderCount":     state.Load.Responders,
		"DataNodeBlockRecoveryWorkerCount": state.Recoveries,
		"BlocksInPendingIBR":               pending.Receiving + pending.Received + pending.Deleted,
		"BlocksReceivingInPendingIBR":      pending.Receiving,
		"BlocksReceivedInPendingIBR":       pending.Received,
		"BlocksDeletedInPendingIBR":        pending.Deleted,
	}
	s.activity.addTo(values)
	maps.Copy(values, ramDiskAttributes(&state.RAMDisk))
	name := fmt.Sprintf("DataNodeActivity-%s-%d", strings.ReplaceAll(state.Self.HostName, ":", "-"), state.Self.XferPort)
	return bean{name, name, values}
}

func ramDiskAttributes(stats *store.LazyPersistStats) attributes {
	meanMillis := func(sum time.Duration, count int64) float64 {
		return float64(sum.Milliseconds()) / float64(max(count, 1))
	}
	return attributes{
		"RamDiskBlocksWrite":                      stats.BlocksWritten,
		"RamDiskBytesWrite":                       stats.BytesWritten,
		"RamDiskBlocksWriteFallback":              stats.Fallbacks,
		"RamDiskBlocksReadHits":                   stats.ReadHits,
		"RamDiskBlocksLazyPersisted":              stats.BlocksPersisted,
		"RamDiskBytesLazyPersisted":               stats.BytesPersisted,
		"RamDiskBlocksDeletedBeforeLazyPersisted": stats.DeletedBeforePersisted,
		"RamDiskBlocksEvicted":                    stats.BlocksEvicted,
		"RamDiskBlocksEvictedWithoutRead":         stats.EvictedWithoutRead,
		"RamDiskBlocksLazyPersistWindowMsNumOps":  stats.BlocksPersisted,
		"RamDiskBlocksLazyPersistWindowMsAvgTime": meanMillis(stats.PersistWindows, stats.BlocksPersisted),
		"RamDiskBlocksEvictionWindowMsNumOps":     stats.BlocksEvicted,
		"RamDiskBlocksEvictionWindowMsAvgTime":    meanMillis(stats.EvictionWindows, stats.BlocksEvicted),
	}
}

// datasetBeans returns the same figures twice, as Hadoop does: once as metrics, and once as an MBean.
func datasetBeans(state *State) []bean {
	var capacity, used, remaining int64
	dirs := make([]string, len(state.Volumes))
	for i, volume := range state.Volumes {
		capacity += volume.Capacity
		used += volume.DfsUsed
		remaining += volume.Remaining
		dirs[i] = volume.Dir
	}
	withFigures := func(values attributes) attributes {
		values["Capacity"], values["DfsUsed"], values["Remaining"] = capacity, used, remaining
		values["NumFailedVolumes"] = len(state.Failures.Dirs)
		values["LastVolumeFailureDate"] = max(state.Failures.Last.UnixMilli(), 0)
		values["EstimatedCapacityLostTotal"] = state.Failures.LostCapacity
		values["CacheCapacity"], values["CacheUsed"], values["NumBlocksCached"] = state.Cache.Capacity, state.Cache.Used, state.Cache.Blocks
		values["NumBlocksFailedToCache"], values["NumBlocksFailedToUncache"] = state.Cache.FailedToCache, state.Cache.FailedToUncache
		values["LastDirScannerFinishTime"] = max(state.LastDirectoryScan.UnixMilli(), 0)
		values["PendingAsyncDeletions"] = state.Stats.PendingDeletions
		return values
	}
	storageInfo := "FSDataset{dirpath='[" + strings.Join(dirs, ", ") + "]'}"
	return []bean{
		{"FSDatasetState", "FSDatasetState", withFigures(attributes{
			"tag.Context":     "FSDatasetState",
			"tag.Hostname":    state.Self.HostName,
			"tag.StorageInfo": storageInfo,
		})},
		{"FSDatasetState-" + state.Self.UUID, "org.apache.hadoop.hdfs.server.datanode.fsdataset.impl.FsDatasetImpl", withFigures(attributes{
			"StorageInfo":            storageInfo,
			"FailedStorageLocations": append([]string{}, state.Failures.Locations...),
		})},
	}
}

func infoBean(state *State, now time.Time) bean {
	pools, actors := attributes{}, []attributes{}
	for _, nameNode := range state.NameNodes {
		host, _, _ := net.SplitHostPort(nameNode.Address) // The configuration has checked it.
		pools[host] = orNull(nameNode.Pool)
		actors = append(actors, actorInfo(&nameNode, state.MaxRequestSize, now))
	}
	volumes := attributes{}
	for _, volume := range state.Volumes {
		volumes[volume.Dir] = attributes{
			"usedSpace":                volume.DfsUsed,
			"freeSpace":                volume.Remaining,
			"reservedSpace":            volume.Reserved,
			"reservedSpaceForReplicas": volume.ReservedForReplicas,
			"numBlocks":                volume.NumBlocks,
			"storageType":              volume.Storage.Type.String(),
		}
	}
	var slowDisks, peerMeans any
	if state.SlowDisks != nil {
		slowDisks = jsonInString{state.SlowDisks}
	}
	if state.PeerMeans != nil {
		means := attributes{}
		for address, mean := range state.PeerMeans {
			means["["+address+"]RollingAvgTime"] = float64(mean) / float64(time.Millisecond)
		}
		peerMeans = jsonInString{means}
	}
	return bean{"DataNodeInfo", "org.apache.hadoop.hdfs.server.datanode.DataNode", attributes{
		"Version":                     version.Hadoop + ", ringnode " + version.Ringnode(),
		"SoftwareVersion":             version.Hadoop,
		"DatanodeHostname":            state.Self.HostName,
		"DataPort":                    strconv.Itoa(state.Self.XferPort),
		"RpcPort":                     strconv.Itoa(state.Self.IPCPort),
		"HttpPort":                    strconv.Itoa(state.Self.InfoPort),
		"ClusterId":                   orNull(state.ClusterID),
		"SecurityEnabled":             false,
		"DNStartedTimeInMillis":       state.Started.UnixMilli(),
		"XceiverCount":                state.Load.Connections,
		"ActiveTransferThreadCount":   state.Load.Connections + state.Load.Responders + state.Recoveries,
		"XmitsInProgress":             state.Load.Transfers,
		"NamenodeAddresses":           jsonInString{pools},
		"BPServiceActorInfo":          jsonInString{actors},
		"DiskBalancerStatus":          state.DiskBalancer,
		"SlowDisks":                   slowDisks,
		"SendPacketDownstreamAvgInfo": peerMeans,
		"VolumeInfo":                  jsonInString{volumes},
	}}
}

func actorInfo(nameNode *namenode.Status, maxRequestSize int, now time.Time) attributes {
	info := attributes{
		"NamenodeAddress":    nameNode.Address,
		"NamenodeHaState":    cmp.Or(nameNode.HAState, "Unknown"),
		"BlockPoolID":        orNull(nameNode.Pool),
		"ActorState":         nameNode.State,
		"maxBlockReportSize": strconv.Itoa(nameNode.LargestReport),
		"maxDataLength":      strconv.Itoa(maxRequestSize),
		"isSlownode":         strconv.FormatBool(nameNode.Slow),
	}
	for name, at := range map[string]time.Time{
		"LastHeartbeat":             nameNode.HeartbeatSent,
		"LastHeartbeatResponseTime": nameNode.HeartbeatAnswered,
		"LastBlockReport":           nameNode.FullReportSent,
	} {
		if !at.IsZero() {
			info[name] = strconv.Itoa(int(now.Sub(at).Seconds()))
		}
	}
	return info
}

func orNull(s string) any {
	if s == "" {
		return nil
	}
	return s
}

// jsonInString is how Hadoop's beans hold structured values.
type jsonInString struct{ value any }

func (j jsonInString) MarshalText() ([]byte, error) { return json.Marshal(j.value) }
