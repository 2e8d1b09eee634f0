package namenodes

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

func TestFederation(t *testing.T) {
	c := clustertest.Start(t, cluster.Options{
		Nameservices: []cluster.Nameservice{{ID: "east"}, {ID: "west"}},
		Nodes:        []cluster.NodeOptions{{Volumes: disks(2), Conf: cluster.Conf{"dfs.nameservices": "east"}}},
		Conf:         cluster.Conf{"dfs.replication": "1"},
	})
	east, west, node := c.NameNodes[0], c.NameNodes[1], c.Node(0)

	admin := func(refusal string, args ...string) {
		t.Helper()
		_, err := c.HDFS(t.Context(), append([]string{"dfsadmin", args[0], node.IPCAddr}, args[1:]...)...)
		if (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
			t.Fatalf("dfsadmin %v: got %v, want %q", args, err, refusal)
		}
	}
	refresh := func(refusal, nameservices string) {
		t.Helper()
		node.Conf["dfs.nameservices"] = nameservices
		expect.OK(t, node.WriteConf())
		admin(refusal, "-refreshNamenodes")
	}
	reads := func(nn *cluster.NameNode, path string, want []byte) {
		t.Helper()
		if got := clustertest.HDFS(t, c, "dfs", "-cat", nn.URI()+path); got != string(want) {
			t.Fatalf("%s of %v reads as %d bytes, which are not the %d that were written", path, nn, len(got), len(want))
		}
	}

	eastData := put(t, east, "/1", 300_000)
	refresh("", "east,west")
	awaitFresh(t, c, west, node)
	westData := put(t, west, "/2", 300_000) // Under the same block ids.
	reads(east, "/1", eastData)
	reads(west, "/2", westData)

	var bean struct{ BlockPoolID string }
	expect.OK(t, west.Bean(t.Context(), "Hadoop:service=NameNode,name=NameNodeInfo", &bean))
	pool := bean.BlockPoolID
	admin("still running", "-deleteBlockPool", pool, "force")

	node.Conf["dfs.internal.nameservices"] = "north"
	refresh("north", "east")
	delete(node.Conf, "dfs.internal.nameservices")
	reads(west, "/2", westData)

	refresh("", "east")
	admin(pool, "-deleteBlockPool", pool) // It has replicas.
	const reported = "sent a full block report"
	reports := strings.Count(node.Log(), reported)
	refresh("", "east,west")
	awaitLog(t, c, node, reported, reports+1)
	reads(west, "/2", westData)

	refresh("", "east")
	admin("", "-deleteBlockPool", pool, "force")
	for _, volume := range node.Volumes {
		if _, err := os.Stat(filepath.Join(volume, "current", pool)); !os.IsNotExist(err) {
			t.Errorf("the pool is still on %s: %v", volume, err)
		}
	}
	reads(east, "/1", eastData)
	if n := strings.Count(east.Log(), "registerDatanode: from"); n != 1 {
		t.Errorf("the NameNode that stayed has had %d registrations", n)
	}
}
