package lifecycle

import (
	"fmt"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

// recoverWithPrimary takes a file from a writer that is still connected.
func (r *rig) recoverWithPrimary(t *testing.T, primary *cluster.Node) {
	f := r.create(t, r.java, "file", on(r.nodes(0, javaNode, 1)...))
	f.flush(t, r.java, 70_000, 300)
	r.recoverLedBy(t, f, primary)
	r.settle(t, f, f.nodes...)

	if r.java.flush(f.path, []byte("too late")) == nil {
		t.Error("the old writer could still flush")
	}
	f.extend(t, r.java, 1000)
	r.settle(t, f, f.nodes...)
}

// recoverWithFrozenPeer closes a file while one of its nodes accepts connections and never answers.
func (r *rig) recoverWithFrozenPeer(t *testing.T) {
	primary, frozen := r.Node(0), r.Node(1)
	f := r.create(t, r.java, "file", on(primary, r.Node(javaNode), frozen))
	f.flush(t, r.java, 70_000, 300)
	r.recoverLedBy(t, f, primary, frozen)
	if block := r.lastBlock(t, f); block.NumBytes != int64(len(f.content)) {
		t.Fatalf("recovered %d bytes of %d", block.NumBytes, len(f.content))
	}
	expect.OK(t, frozen.Thaw())
	r.hdfs(t, "dfsadmin", "-triggerBlockReport", frozen.IPCAddr) // The NameNode learns of the stale replica.
	r.settle(t, f)
}

// recoverLedBy recovers a file's lease with a chosen primary, and leaves the nodes in frozen so. The NameNode picks the
// node that it heard from last, so the others are held still until it has picked.
func (r *rig) recoverLedBy(t *testing.T, f *file, primary *cluster.Node, frozen ...*cluster.Node) {
	t.Helper()
	block, peers := r.lastBlock(t, f), without(f.nodes, primary)
	for _, peer := range peers {
		expect.OK(t, peer.Freeze())
	}
	r.eventually(t, "the primary to be heard from last", func() error {
		nodes := clustertest.LiveNodes(t, r.Cluster)
		for _, peer := range peers {
			if nodes[primary.Addr].LastContact > 0 || nodes[peer.Addr].LastContact == 0 {
				return fmt.Errorf("%+v", nodes)
			}
		}
		return nil
	})
	r.recoverLease(t, f.path)
	for _, peer := range without(peers, frozen...) {
		expect.OK(t, peer.Thaw())
	}
	r.waitClosed(t, f.path)

	javaLed := strings.Contains(r.Node(javaNode).Log(), "calls recoverBlock("+block.String())
	if javaLed != (primary.Make() == cluster.Java) {
		t.Fatalf("%v should have been primary; the Java DataNode was: %t", primary, javaLed)
	}
}

func (r *rig) debugRecoverLease(t *testing.T) {
	f := r.create(t, r.java, "file", on(r.nodes(0, 1, 2)...))
	f.flush(t, r.java, 5000, 77)
	expect.OK(t, contains(r.hdfs(t, "debug", "recoverLease", "-path", f.path, "-retries", "15"), "SUCCEEDED"))
	r.settle(t, f, f.nodes...)
}
