package namenode

import (
	"encoding/binary"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

const (
	blockListChunk = 64 << 10
	maxReplicaLen  = 3*binary.MaxVarintLen64 + 1
)

// blockList is one storage's replicas as a full report carries them: for each, the
// varints id (zigzag), length, generation stamp and state. It grows a chunk at a
// time, so nothing is ever copied to make room.
type blockList struct {
	storage hdfs.Storage
	count   int
	chunks  [][]byte
}

// listReplicas makes one pass over the pool, and returns a list for each of storages.
func listReplicas(pool Pool, storages []hdfs.Storage) []blockList {
	lists := make([]blockList, len(storages))
	for i, storage := range storages {
		lists[i].storage = storage
	}
	pool.Report(func(storage hdfs.Storage, replica hdfs.Replica) {
		for i := range lists {
			if lists[i].storage.ID == storage.ID {
				lists[i].add(replica)
				return
			}
		}
	})
	return lists
}

func (l *blockList) add(r hdfs.Replica) {
	last := len(l.chunks) - 1
	if last < 0 || len(l.chunks[last]) > blockListChunk-maxReplicaLen {
		l.chunks = append(l.chunks, make([]byte, 0, blockListChunk))
		last++
	}
	chunk := binary.AppendVarint(l.chunks[last], r.ID)
	chunk = binary.AppendUvarint(chunk, uint64(r.NumBytes))
	chunk = binary.AppendUvarint(chunk, uint64(r.GenStamp))
	l.chunks[last] = binary.AppendUvarint(chunk, uint64(r.State))
	l.count++
}

func (l *blockList) size() int {
	size := 0
	for _, chunk := range l.chunks {
		size += len(chunk)
	}
	return size
}

func (l *blockList) proto() *pb.StorageBlockReportProto {
	return &pb.StorageBlockReportProto{
		Storage:        storageProto(l.storage),
		NumberOfBlocks: new(uint64(l.count)),
		BlocksBuffers:  l.chunks,
	}
}
