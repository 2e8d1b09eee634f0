package lifecycle

import (
	"encoding/json"
	"fmt"
	"testing"

	"ringnode/internal/cluster"
)

// figures are some of a node's JMX attributes.
type figures struct {
	BytesWritten, BlocksWritten, BytesRead, BlocksRead, BlocksRemoved int
	DataNodePacketResponderCount                                      int
	DfsUsed                                                           int
	NumBlocks                                                         int // Over all volumes.
}

func readFigures(t *testing.T, node *cluster.Node) (f figures) {
	t.Helper()
	const prefix = "Hadoop:service=DataNode,name="
	check(t, node.Bean(t.Context(), prefix+"DataNodeActivity-*", &f))
	check(t, node.Bean(t.Context(), prefix+"FSDatasetState", &f))

	var info struct{ VolumeInfo string }
	check(t, node.Bean(t.Context(), prefix+"DataNodeInfo", &info))
	var volumes map[string]struct{ NumBlocks int }
	check(t, json.Unmarshal([]byte(info.VolumeInfo), &volumes))
	for _, volume := range volumes {
		f.NumBlocks += volume.NumBlocks
	}
	return f
}

// watchJMX follows one block through the figures of a node that has done nothing else.
func (r *rig) watchJMX(t *testing.T) {
	const size = 200 * bytesPerChecksum
	node := r.Node(0)
	var want figures
	expect := func(when string) {
		t.Helper()
		r.eventually(t, "the figures "+when, func() error {
			if got := readFigures(t, node); got != want {
				return fmt.Errorf("got %+v, want %+v", got, want)
			}
			return nil
		})
	}
	expect("at the start")

	f := r.create(t, r.java, "file", on(node))
	f.flush(t, r.java, size)
	want.BytesWritten, want.DataNodePacketResponderCount, want.NumBlocks = size, 1, 1
	want.DfsUsed = size + len(metaFile(f.content, f.checksum))
	expect("during a write")

	check(t, r.java.close(f.path))
	want.BlocksWritten, want.DataNodePacketResponderCount = 1, 0
	expect("after a write")

	check(t, f.readBack(r.java, 0))
	want.BlocksRead, want.BytesRead = 1, size+len(sums(f.content, f.checksum)) // Java counts checksums too.
	expect("after a read")

	r.hdfs(t, "dfs", "-rm", "-skipTrash", f.path)
	want.BlocksRemoved, want.DfsUsed, want.NumBlocks = 1, 0, 0
	expect("after a delete")
}
