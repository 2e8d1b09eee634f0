package lifecycle

import (
	"encoding/json"
	"fmt"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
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
	expect.OK(t, node.Bean(t.Context(), prefix+"DataNodeActivity-*", &f))
	expect.OK(t, node.Bean(t.Context(), prefix+"FSDatasetState", &f))

	var info struct{ VolumeInfo string }
	expect.OK(t, node.Bean(t.Context(), prefix+"DataNodeInfo", &info))
	var volumes map[string]struct{ NumBlocks int }
	expect.OK(t, json.Unmarshal([]byte(info.VolumeInfo), &volumes))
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
	expectFigures := func(when string) {
		t.Helper()
		r.eventually(t, "the figures "+when, func() error {
			if got := readFigures(t, node); got != want {
				return fmt.Errorf("got %+v, want %+v", got, want)
			}
			return nil
		})
	}
	expectFigures("at the start")

	f := r.create(t, r.java, "file", on(node))
	f.flush(t, r.java, size)
	want.BytesWritten, want.DataNodePacketResponderCount, want.NumBlocks = size, 1, 1
	want.DfsUsed = size + len(metaFile(f.content, f.checksum))
	expectFigures("during a write")

	expect.OK(t, r.java.close(f.path))
	want.BlocksWritten, want.DataNodePacketResponderCount = 1, 0
	expectFigures("after a write")

	expect.OK(t, f.readBack(r.java, 0))
	want.BlocksRead, want.BytesRead = 1, size+len(sums(f.content, f.checksum)) // Java counts checksums too.
	expectFigures("after a read")

	r.hdfs(t, "dfs", "-rm", "-skipTrash", f.path)
	want.BlocksRemoved, want.DfsUsed, want.NumBlocks = 1, 0, 0
	expectFigures("after a delete")
}
