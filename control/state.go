package control

import (
	"maps"
	"slices"

	"ringnode/control/internal/web"
)

// state is what the HTTP port shows.
func (n *node) state() web.State {
	state := web.State{
		Self:              n.ID(),
		ClusterID:         n.store.ClusterID(),
		Started:           n.started,
		MaxRequestSize:    n.cfg.RPC.MaxRequestSize,
		Kerberos:          n.login != nil,
		Load:              n.Load(),
		Recoveries:        n.nameNodes.Recoveries(),
		NameNodes:         n.nameNodes.Status(),
		Volumes:           n.VolumeUsage(),
		Failures:          n.Failures(),
		Stats:             n.store.Stats(),
		Cache:             n.store.CacheStats(),
		RAMDisk:           n.store.LazyPersistStats(),
		LastDirectoryScan: n.directoryScanner.LastFinished(),
		DiskBalancer:      n.diskBalancer.Status(),
	}
	state.Readers, state.Writers = n.plane.Xceivers()
	if _, slow := n.Outliers(); slow != nil {
		state.SlowDisks = slices.AppendSeq([]string{}, maps.Keys(slow))
	}
	if n.config().Outliers.Peers {
		state.PeerMeans = n.outliers.peers.Means(0)
	}
	return state
}
