package namenode

import (
	"context"

	"ringnode/control/internal/outlier"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/wire/pb"
)

// Node is the DataNode on whose behalf the actors speak. Only AddPool may block.
type Node interface {
	// AddPool loads a block pool's storage, formatting it if need be.
	AddPool(hdfs.Namespace) (Pool, error)
	// ID is whole once a pool has been added.
	ID() hdfs.DatanodeID
	Load() Load
	CacheUsage() CacheUsage
	Failures() store.Failures
	Outliers() (slowPeers map[string]outlier.Finding, slowDisks map[string]outlier.Disk)

	SetBalancerBandwidth(bytesPerSecond int64)
	// Shutdown begins an orderly stop.
	Shutdown(forUpgrade bool)
}

// CacheUsage is the bytes of memory that the node may lock for replicas, and has.
type CacheUsage struct {
	Capacity, Used int64
}

// Load is how busy the data port is.
type Load struct {
	Connections, Responders, Transfers int
}

// Pool is the node's share of one block pool. Only Withdraw, CheckTransferable and Recover may wait on a disk.
type Pool interface {
	// Serve follows each registration, with the identity that the NameNode gave the node.
	Serve(self hdfs.DatanodeID)
	// Withdraw follows the end of the pool's last actor, unless the node is stopping. It unloads the pool.
	Withdraw()

	Usage() []store.VolumeUsage
	// Report yields what a full block report lists.
	Report(yield func(hdfs.Storage, hdfs.Replica))
	Lookup(id int64) (hdfs.Replica, bool)

	Invalidate([]hdfs.Block)
	// CheckTransferable fails as [store.Pool.CheckTransferable] does.
	CheckTransferable(hdfs.Block) error
	Transfer(hdfs.Block, []Target)
	// Reconstruct queues the rebuilding of a block group's missing units, or says why not.
	Reconstruct(*pb.BlockECReconstructionInfoProto) error
	// Recover leads one block's recovery.
	Recover(context.Context, *pb.RecoveringBlockProto, Committer) error

	// SetRollingUpgrade governs the deletions that are ordered after it.
	SetRollingUpgrade(hdfs.RollingUpgrade)
	FinalizeUpgrade()

	Cache(ids []int64)
	Uncache(ids []int64)
	CachedBlocks() []int64
}

// Target is where a transfer puts a replica.
type Target struct {
	Node    *pb.DatanodeInfoProto
	Storage hdfs.Storage
}

// Committer gives the outcome of a block's recovery to the active NameNode.
type Committer func(context.Context, *pb.CommitBlockSynchronizationRequestProto) error
