// Package hdfs holds the words that every part of a DataNode shares: blocks,
// replica states, storage types and the identities of nodes and namespaces.
package hdfs

import "fmt"

// Block names one version of a block within its pool.
type Block struct {
	ID       int64 // Negative for the internal blocks of a striped group.
	GenStamp int64
	NumBytes int64
}

// String gives the name under which Hadoop's logs and tools know the block.
func (b Block) String() string { return fmt.Sprintf("blk_%d_%d", b.ID, b.GenStamp) }

// ExtendedBlock is a block with its pool. Block ids are unique only within a pool.
type ExtendedBlock struct {
	Pool string
	Block
}

func (b ExtendedBlock) String() string { return b.Pool + ":" + b.Block.String() }

// ReplicaState is where a replica stands in its life. The values are those on the wire.
type ReplicaState uint8

// The five replica states.
const (
	Finalized ReplicaState = iota // Complete.
	RBW                           // Being written by a client.
	RWR                           // Was being written at a restart, and waits for recovery.
	RUR                           // Under block recovery.
	Temporary                     // Being copied from another DataNode; invisible to clients.
)

func (s ReplicaState) String() string {
	if s > Temporary {
		return fmt.Sprintf("ReplicaState(%d)", uint8(s))
	}
	return [...]string{"FINALIZED", "RBW", "RWR", "RUR", "TEMPORARY"}[s]
}

// Replica is a block as one DataNode holds it. NumBytes counts the bytes on disk.
type Replica struct {
	Block
	State ReplicaState
}
