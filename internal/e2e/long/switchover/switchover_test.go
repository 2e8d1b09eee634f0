package switchover

import (
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

func TestThereAndBackUnderSpark(t *testing.T) {
	python := sparkPython(t)
	c := clustertest.Start(t, cluster.Options{
		Nodes: cluster.Nodes(cluster.Java, cluster.Java, cluster.Java),
		Conf: cluster.Conf{
			"dfs.blocksize": "1m",
			// A copy to a node that was just going down is ordered again after this, and not after five minutes.
			"dfs.namenode.reconstruction.pending.timeout-sec": "5",
		},
	})
	job := startSpark(t, c, python)
	for _, node := range c.Nodes() {
		follow(t, c, node, "Check the node")
	}
	job.awaitRounds(1)

	for _, leg := range []struct {
		heading string
		to      cluster.Make
	}{{"To ringnode", cluster.Ringnode}, {"Back to Java", cluster.Java}} {
		toldBefore, droppedBefore := job.disturbances()
		for _, node := range c.Nodes() {
			follow(t, c, node, leg.heading)
			follow(t, c, node, "Before the next node")
			if !node.Running() || node.Make() != leg.to {
				t.Fatalf("%v does not run %v", node, leg.to)
			}
			job.awaitRounds(2) // The files that were open close, and only then do their blocks count.
			follow(t, c, node, "Before the next node")
		}
		job.awaitRounds(1) // Of two writers' last three rounds, one began and ended on this make alone.
		told, dropped := job.disturbances()
		t.Logf("%s: %d pipelines were told of a restart, and %d dropped the node", leg.heading, told-toldBefore, dropped-droppedBefore)
		if told == toldBefore || dropped == droppedBefore {
			t.Error("the switches did not meet both kinds of write in progress")
		}
	}

	job.finish()
	ends := job.taskEnds()
	t.Logf("%d rounds of %d rows; Spark's tasks ended so: %v", job.checked["final"], rowsPerRound, ends)
	if len(ends) != 1 || ends["Success"] == 0 {
		t.Error("not every task succeeded")
	}
	expect.OK(t, c.WaitState(t.Context(), "every block to have three replicas", func(s cluster.State) bool {
		return s.LowRedundancyBlocks == 0 && s.PendingReconstructionBlocks == 0
	}))
	clustertest.Healthy(t, c, table)
}
