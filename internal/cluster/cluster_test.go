package cluster_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

// Only Apache's daemons run here, so a failure is the launcher's.
func TestLauncherFollowsAFileThroughRestarts(t *testing.T) {
	ctx := t.Context()
	c := clustertest.Start(t, cluster.Options{
		Nodes: []cluster.NodeOptions{{Make: cluster.Java, Volumes: []hdfs.StorageType{hdfs.Archive, hdfs.Disk}}},
		Conf:  cluster.Conf{"dfs.blocksize": "1024", "dfs.replication": "1"},
	})
	node := c.Node(0)
	content := bytes.Repeat([]byte("0123456789"), 150)
	local := filepath.Join(t.TempDir(), "file")
	expect.OK(t, os.WriteFile(local, content, 0o644))
	clustertest.HDFS(t, c, "dfs", "-put", local, "/file")
	expect.OK(t, c.WaitReplication(ctx, "/file", 1))
	clustertest.Healthy(t, c, "/")

	blocks, err := c.Blocks(ctx, "/file")
	expect.OK(t, err)
	if len(blocks) != 2 {
		t.Fatalf("got blocks %+v, want two", blocks)
	}
	last := blocks[1]
	if last.Offset != 1024 || last.Nodes[0] != node || !slices.Equal(last.StorageTypes, []string{"DISK"}) {
		t.Errorf("last block is %+v", last)
	}
	data, _, err := node.ReplicaFiles(last.ID)
	expect.OK(t, err)
	if stored, err := os.ReadFile(data); !bytes.Equal(stored, content[1024:]) {
		t.Errorf("%s does not hold the end of the file: %v", data, err)
	}

	expect.OK(t, c.NameNode.Restart(ctx))
	clustertest.Healthy(t, c, "/")

	expect.OK(t, node.Freeze())
	expect.OK(t, node.Thaw())
	expect.OK(t, node.Kill())
	expect.OK(t, node.Start(ctx, cluster.Java))
	if err := node.Launch(cluster.Java); err == nil {
		t.Error("a second process was started on the same directories")
	}
	if got := clustertest.HDFS(t, c, "dfs", "-cat", "/file"); got != string(content) {
		t.Errorf("read back %q", got)
	}
}
