package files

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

func TestRingnodeCluster(t *testing.T) {
	r := startRig(t, cluster.Options{
		Nodes: cluster.Nodes(cluster.Ringnode, cluster.Ringnode),
		Conf:  cluster.Conf{"dfs.datanode.du.reserved": reservedSetting},
	})
	kept := newFile("/kept", 3*block+1)
	r.put(t, kept, usual, r.Nodes()...)

	step(t, "starts before the NameNode and outlives its restart", func(t *testing.T) { r.outlivesNameNode(t, kept) })
	nodes := r.Nodes()
	step(t, "accounts for space and deletes on order", func(t *testing.T) { r.accountsForSpace(t, kept) })
	t.Run("serves colinmarc's client", r.servesGoClient)
	step(t, "keeps closed files through kill -9", r.survivesKills)
	step(t, "stops in order on SIGTERM", func(t *testing.T) { r.stopsInOrder(t, nodes[0], kept) })
	t.Run("refuses a NameNode that cannot protect it", r.needsTokens)
	t.Run("stops when the NameNode turns tokens on", func(t *testing.T) { r.stopsForTokens(t, nodes) })
}

// outlivesNameNode stops the NameNode under running nodes, and adds a node with empty disks while it is away.
func (r rig) outlivesNameNode(t *testing.T, kept file) {
	veterans := r.Nodes()
	expect.OK(t, r.NameNode.Kill())
	early, err := r.NewNode(cluster.NodeOptions{})
	expect.OK(t, err)
	expect.OK(t, early.Launch(cluster.Ringnode))
	r.waitLogged(t, early, "cannot register with the NameNode")
	expect.OK(t, r.NameNode.Start(t.Context()))

	for _, node := range veterans {
		r.java.wantServed(t, node, kept)
	}
	f := newFile("/after-restart", block+1)
	r.put(t, f, usual, r.Nodes()...)
	r.java.wantServed(t, early, f)
	clustertest.Healthy(t, r.Cluster, "/")
}

// stopsInOrder stops a node that has a writer, and a reader's idle connection.
func (r rig) stopsInOrder(t *testing.T, node *cluster.Node, kept file) {
	r.putOpen(t, "/open-at-stop", node)
	r.java.wantServed(t, node, kept)
	expect.OK(t, node.Stop())
	if status, err := node.WaitExit(t.Context()); status != 0 || err != nil {
		t.Errorf("exit status %d (%v), want 0", status, err)
	}
	wantAbsent(t, filepath.Join(node.Volumes[0], "in_use.lock"))
	expect.OK(t, node.Start(t.Context(), cluster.Ringnode))
	r.java.wantServed(t, node, kept)
}

func wantAbsent(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s should not exist; stat gives %v", path, err)
	}
}
