package namenodes

import (
	"bytes"
	"embed"
	"fmt"
	"os"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

//go:embed testdata/Load.java
var loadSource embed.FS

// load is a run of testdata/Load.java.
type load struct{ *clustertest.Load }

func startLoad(t *testing.T, c *cluster.Cluster) load {
	return load{clustertest.StartLoad(t, c, loadSource, "Load")}
}

func (l load) awaitProgress(t *testing.T) {
	t.Helper()
	l.AwaitSteps(t, 5, "create", "append", "stream")
}

// finish returns what each file must hold, once Hadoop's client has read them all back.
func (l load) finish(t *testing.T) map[string][]byte {
	t.Helper()
	files := map[string][]byte{}
	for line, count := range l.Finish(t) {
		var path string
		var length int
		if _, err := fmt.Sscanf(line, "file %s %d", &path, &length); err == nil {
			files[path] = content(path, length)
		} else {
			t.Logf("the load took %d %s steps", count, line)
		}
	}
	if len(files) == 0 {
		t.Fatal("the load left no file")
	}
	return files
}

// content is Load.java's pattern.
func content(path string, length int) []byte {
	data := make([]byte, length)
	for i := range data {
		data[i] = byte(i%251) + path[len(path)-1]
	}
	return data
}

// checkReplicas compares the disks with a file, since a client hides a bad replica behind a good one.
func checkReplicas(t *testing.T, c *cluster.Cluster, path string, want []byte) {
	t.Helper()
	expect.OK(t, c.WaitReplication(t.Context(), path, len(c.Nodes())))
	blocks, err := c.Blocks(t.Context(), path)
	expect.OK(t, err)
	for _, node := range c.Nodes() {
		var got []byte
		for _, block := range blocks {
			file, _, err := node.ReplicaFiles(block.ID)
			expect.OK(t, err)
			data, err := os.ReadFile(file)
			expect.OK(t, err)
			got = append(got, data...)
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%v has %d bytes of %s, which are not the %d that were written", node, len(got), path, len(want))
		}
	}
}
