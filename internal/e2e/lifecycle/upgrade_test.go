package lifecycle

import (
	"fmt"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// upgradeUnderIdleStreams restarts each node twice, as the other make each time. That is more than the five recoveries
// that a client allows one packet, so each must be announced as a restart (HDFS-9752). No node is spare, so each must
// also resume its replica.
func (r *rig) upgradeUnderIdleStreams(t *testing.T) {
	nodes := r.Nodes()
	var files []*file
	for i := range nodes { // Each node has each position in one pipeline.
		f := r.create(t, r.java, fmt.Sprint("file", i), on(slices.Concat(nodes[i:], nodes[:i])...))
		f.flush(t, r.java, 70_000, 300)
		files = append(files, f)
	}

	for _, node := range slices.Concat(nodes, nodes) {
		var before []int64
		for _, f := range files {
			before = append(before, r.lastBlock(t, f).GenStamp)
		}
		r.swapMake(t, node)
		for i, f := range files {
			r.eventually(t, fmt.Sprintf("%s to resume on %v, now %v", f.path, node, node.Make()), func() error {
				if r.lastBlock(t, f).GenStamp == before[i] {
					return fmt.Errorf("its generation stamp is still %d", before[i])
				}
				return nil
			})
			r.requirePipeline(t, f.path, f.nodes)
			expect.OK(t, f.readBack(r.java, 0))
		}
	}

	for _, f := range files {
		f.flush(t, r.java, 1000)
		r.requirePipeline(t, f.path, f.nodes)
		expect.OK(t, r.java.close(f.path))
		r.settle(t, f, nodes...)
	}
}

// swapMake takes a node through a restart for upgrade, from which it comes back as the other make.
func (r *rig) swapMake(t *testing.T, node *cluster.Node) {
	t.Helper()
	next := cluster.Java
	if node.Make() == cluster.Java {
		next = cluster.Ringnode
	}
	r.shutDown(t, node, "upgrade")
	expect.OK(t, node.Start(t.Context(), next))
}
