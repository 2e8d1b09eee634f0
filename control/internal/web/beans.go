package web

import (
	"cmp"
	"encoding/json"
	"net"
	"slices"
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
	Kerberos       bool

	Load             namenode.Load
	Readers, Writers int // Connections in such an op.
	Recoveries       int
	NameNodes        []namenode.Status
	Volumes          []store.VolumeUsage
	Failures         store.Failures
	Stats            store.Stats
	Cache            store.CacheStats
	RAMDisk          store.LazyPersistStats

	LastDirectoryScan time.Time
	DiskBalancer      string // Its status, in JSON.

	SlowDisks []string                 // Nil unless disks are timed.
	PeerMeans map[string]time.Duration // Nil unless peers are.
}

// beans lists all that /jmx shows.
func (s *Server) beans() []bean {
	state := s.opts.State()
	beans := []bean{s.activityBean(&state), s.infoBean(&state)}
	if state.Self.UUID != "" {
		beans = append(beans, datasetBeans(&state)...)
	}
	for _, volume := range state.Volumes {
		beans = append(beans, s.volumeBean(&state, volume.Dir))
	}
	return slices.Concat(beans, s.rpcBeans(&state), s.processBeans(&state))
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
		values["NumBlocksFailedToCache"] = state.Cache.FailedToCache
		values["PendingAsyncDeletions"] = state.Stats.PendingDeletions
		return values
	}
	storageInfo := "FSDataset{dirpath='[" + strings.Join(dirs, ", ") + "]'}"
	lastScan := max(state.LastDirectoryScan.UnixMilli(), 0)
	return []bean{ // The two spell some names differently.
		recordBean("FSDatasetState", datasetClass, state, attributes{"Context": "FSDatasetState", "StorageInfo": storageInfo}, withFigures(attributes{
			"NumBlocksFailedToUnCache":       state.Cache.FailedToUncache,
			"LastDirectoryScannerFinishTime": lastScan,
		})),
		{objectName: beanPrefix + "FSDatasetState-" + state.Self.UUID, modelerType: datasetClass, attributes: withFigures(attributes{
			"NumBlocksFailedToUncache": state.Cache.FailedToUncache,
			"LastDirScannerFinishTime": lastScan,
			"StorageInfo":              storageInfo,
			"FailedStorageLocations":   append([]string{}, state.Failures.Locations...),
		})},
	}
}

const datasetClass = "org.apache.hadoop.hdfs.server.datanode.fsdataset.impl.FsDatasetImpl"

func (s *Server) infoBean(state *State) bean {
	pools, actors := attributes{}, []attributes{}
	for _, nameNode := range state.NameNodes {
		host, _, _ := net.SplitHostPort(nameNode.Address) // The configuration has checked it.
		pools[host] = orNull(nameNode.Pool)
		actors = append(actors, actorInfo(&nameNode, state.MaxRequestSize, s.opts.Clock.Now()))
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
	peerErrors := []attributes{} // JMX shows a map as a list of its entries.
	for host, count := range s.opts.Metrics.PeerErrors() {
		peerErrors = append(peerErrors, attributes{"key": "/" + host.String(), "value": []attributes{{"key": "networkErrors", "value": count}}})
	}
	return bean{objectName: beanPrefix + "DataNodeInfo", modelerType: "org.apache.hadoop.hdfs.server.datanode.DataNode", attributes: attributes{
		"DatanodeNetworkCounts":       peerErrors,
		"Version":                     version.Hadoop + ", ringnode " + version.Ringnode(),
		"SoftwareVersion":             version.Hadoop,
		"DatanodeHostname":            state.Self.HostName,
		"DataPort":                    strconv.Itoa(state.Self.XferPort),
		"RpcPort":                     strconv.Itoa(state.Self.IPCPort),
		"HttpPort":                    strconv.Itoa(state.Self.InfoPort),
		"ClusterId":                   orNull(state.ClusterID),
		"SecurityEnabled":             state.Kerberos,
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
