package lifecycle

import (
	"errors"
	"path"
	"slices"
	"strconv"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// truncate cuts a file inside a chunk, appends to it, and then replays the truncate's recovery, which must not cut off
// the new bytes (HDFS-16322). Under a snapshot, the nodes truncate a copy of the block.
func (r *rig) truncate(t *testing.T, snapshot bool) {
	const blockSize, keptOfBlock = 64 * kib, 10*bytesPerChecksum + 123
	f := r.put(t, "file", layout{nodes: r.nodes(0, javaNode, 1), blockSize: blockSize}, blockSize+50_000)
	files := []*file{f}
	if snapshot {
		r.hdfs(t, "dfsadmin", "-allowSnapshot", testDir(t))
		r.hdfs(t, "dfs", "-createSnapshot", testDir(t), "before")
		files = append(files, &file{
			layout: f.layout, path: path.Join(testDir(t), ".snapshot/before/file"), content: slices.Clone(f.content),
		})
	}
	settle := func() {
		t.Helper()
		for _, f := range files {
			r.settle(t, f, f.nodes...)
		}
	}

	original := r.lastBlock(t, f)
	f.content = f.content[:blockSize+keptOfBlock]
	r.hdfs(t, "dfs", "-truncate", "-w", strconv.Itoa(len(f.content)), f.path)
	settle()
	truncated := r.lastBlock(t, f)
	if copied := truncated.ID != original.ID; copied != snapshot {
		t.Fatalf("%v became %v", original.Block, truncated.Block)
	}

	// Back to the old length, so that only the generation stamp tells the replay from a new order.
	f.extend(t, r.java, int(original.NumBytes)-keptOfBlock)
	settle()
	for _, node := range r.nodes(0, 1) {
		var refusal *rpc.RemoteError
		if err := replayTruncate(t, node, original.ExtendedBlock, truncated.Block); !errors.As(err, &refusal) {
			t.Errorf("%v answered a stale truncate with: %v", node, err)
		}
	}
	settle()
}

// replayTruncate makes the calls by which a primary once turned one block into another. The outcome is the second's.
func replayTruncate(t *testing.T, node *cluster.Node, from hdfs.ExtendedBlock, to hdfs.Block) error {
	peer := rpc.NewClient(rpc.ClientOptions{
		Address: node.IPCAddr, Protocol: rpc.InterDatanodeProtocol, User: "primary", CallTimeout: waitLimit,
	})
	defer peer.Close()

	err := peer.Call(t.Context(), "initReplicaRecovery", &pb.InitReplicaRecoveryRequestProto{
		Block: &pb.RecoveringBlockProto{
			NewGenStamp: new(uint64(to.GenStamp)),
			Block: &pb.LocatedBlockProto{
				B: wire.ExtendedBlockProto(from), Offset: new(uint64(0)), Corrupt: new(false), BlockToken: wire.EmptyToken(),
			},
		},
	}, &pb.InitReplicaRecoveryResponseProto{})
	// The snapshot's replica keeps its generation stamp, so it alone cannot tell that the order is old.
	if err == nil && to.ID == from.ID {
		t.Errorf("%v began a recovery of %v with the stale id %d", node, from, to.GenStamp)
	}
	return peer.Call(t.Context(), "updateReplicaUnderRecovery", &pb.UpdateReplicaUnderRecoveryRequestProto{
		Block:      wire.ExtendedBlockProto(from),
		RecoveryId: new(uint64(to.GenStamp)),
		NewLength:  new(uint64(to.NumBytes)),
		NewBlockId: new(uint64(to.ID)),
	}, &pb.UpdateReplicaUnderRecoveryResponseProto{})
}
