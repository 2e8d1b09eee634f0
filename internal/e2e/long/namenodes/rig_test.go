package namenodes

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

var eventually = clustertest.Eventually

func disks(n int) []hdfs.StorageType { return slices.Repeat([]hdfs.StorageType{hdfs.Disk}, n) }

// awaitHoldings waits until what a NameNode believes of a node satisfies a condition.
func awaitHoldings(t *testing.T, c *cluster.Cluster, nn *cluster.NameNode, node *cluster.Node, what string, holds func(cluster.Holdings) bool) {
	t.Helper()
	eventually(t, c, what, func() error {
		holdings, err := nn.Holdings(t.Context(), node)
		if err == nil && !holds(holdings) {
			err = fmt.Errorf("%v believes of %v: %+v", nn, node, holdings)
		}
		return err
	})
}

// awaitFresh waits until a NameNode has every storage of the nodes, and calls none stale.
func awaitFresh(t *testing.T, c *cluster.Cluster, nn *cluster.NameNode, nodes ...*cluster.Node) {
	t.Helper()
	for _, node := range nodes {
		awaitHoldings(t, c, nn, node, "fresh storages", func(h cluster.Holdings) bool {
			return h.Storages == len(node.Volumes) && h.StaleStorages == 0
		})
	}
}

func awaitLog(t *testing.T, c *cluster.Cluster, daemon interface{ Log() string }, text string, times int) {
	t.Helper()
	eventually(t, c, "a line in a log", func() error {
		if n := strings.Count(daemon.Log(), text); n < times {
			return fmt.Errorf("%v has logged %q %d times, want %d", daemon, text, n, times)
		}
		return nil
	})
}

// put writes a file of small blocks through one NameNode, and returns its content.
func put(t *testing.T, nn *cluster.NameNode, path string, length int) []byte {
	t.Helper()
	fs, err := client.Dial(t.Context(), client.Options{NameNodes: []string{nn.Addr}})
	expect.OK(t, err)
	defer fs.Close()
	file, err := fs.Create(t.Context(), path, client.CreateOptions{BlockSize: 64 << 10})
	expect.OK(t, err)
	data := content(path, length)
	_, err = file.Write(data)
	expect.OK(t, err)
	expect.OK(t, file.Close())
	return data
}

type activity struct{ HeartbeatsNumOps, LifelinesNumOps int }

func activityOf(t *testing.T, node *cluster.Node) (a activity) {
	t.Helper()
	expect.OK(t, node.Bean(t.Context(), "Hadoop:service=DataNode,name=DataNodeActivity*", &a))
	return a
}

func awaitHeartbeats(t *testing.T, c *cluster.Cluster, node *cluster.Node, more int) {
	t.Helper()
	want := activityOf(t, node).HeartbeatsNumOps + more
	eventually(t, c, "heartbeats", func() error {
		if got := activityOf(t, node).HeartbeatsNumOps; got < want {
			return fmt.Errorf("%d of %d", got, want)
		}
		return nil
	})
}
