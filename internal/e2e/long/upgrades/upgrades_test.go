package upgrades

import (
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// files are what an upgrade begins with.
type files struct{ appended, truncated, deleted, untouched file }

func (r *rig) populate(more ...string) files {
	r.t.Helper()
	r.run(append([]string{"create /appended 70000", "create /truncated 70000", "create /deleted 70000", "create /untouched 70000"}, more...)...)
	return files{r.file("/appended"), r.file("/truncated"), r.file("/deleted"), r.file("/untouched")}
}

// churn changes the files, and returns those that there are then.
func (r *rig) churn(before files) []file {
	r.t.Helper()
	r.run("append /appended 90000", "truncate /truncated 1000", "delete /deleted", "create /new 5000")
	r.awaitDeletion(before.deleted, before.truncated) // During an upgrade, a truncation makes a new block.
	return []file{r.file("/appended"), r.file("/truncated"), r.file("/new"), before.untouched}
}

func (r *rig) upgrade() {
	r.t.Helper()
	r.stopAll()
	r.launchNameNode("-upgrade")
	r.startNodes(beginners)
	r.awaitTraces("previous")
}

func TestRegularUpgrade(t *testing.T) {
	r := startRig(t)
	before := r.populate()

	t.Log("rolling back, after a crash in a first attempt")
	r.upgrade()
	r.churn(before)
	r.stopAll()
	r.renameEverywhere("current", "removed.tmp")
	r.rollBackNameNode()
	r.launchNameNode()
	r.startNodes(enders, "-rollback")
	r.awaitTraces()
	r.wantIntact(r.Nodes(), before.appended, before.truncated, before.deleted, before.untouched)

	t.Log("finalizing, after a crash before the upgrade's last step")
	r.upgrade()
	after := r.churn(before)
	r.stopNodes()
	r.renameEverywhere("previous", "previous.tmp")
	r.startNodes(enders)
	r.awaitTraces("previous")
	steps := []string{"-finalizeUpgrade"}
	for _, node := range r.Nodes() { // The order comes in the reply to a full report.
		steps = append(steps, "-triggerBlockReport "+node.IPCAddr)
	}
	r.run(steps...)
	r.awaitTraces()
	r.wantIntact(r.Nodes(), after...)
}

var prepare = []string{"-safemode enter", "-rollingUpgrade prepare"}

const marker = "RollingUpgradeInProgress"

// HDFS-17164.
func TestRollingUpgradeRolledBack(t *testing.T) {
	r := startRig(t)
	before := r.populate(prepare...)
	r.awaitTraces(marker)
	r.churn(before)
	r.awaitTraces(marker, "trash")

	r.stopAll()
	r.launchNameNode("-rollingUpgrade", "rollback")
	r.startNodes(enders, "-rollback")
	r.wantIntact(r.Nodes(), before.truncated, before.deleted, before.untouched)
	// Java keeps no original of an appended replica, and restores none. With no ringnode, this file would be corrupt.
	r.wantIntact([]*cluster.Node{r.Node(2)}, before.appended)

	for range 2 { // A NameNode replaces a corrupt replica only on another node.
		_, err := r.AddNode(t.Context(), cluster.NodeOptions{})
		expect.OK(t, err)
	}
	expect.OK(t, r.WaitReplication(t.Context(), before.appended.path, 3))
	blocks, err := r.Blocks(t.Context(), before.appended.path)
	expect.OK(t, err)
	for _, node := range blocks[0].Nodes {
		expect.OK(t, before.appended.storedOn(node))
	}
}

func TestRollingUpgradeFinalized(t *testing.T) {
	r := startRig(t)
	before := r.populate(prepare...)
	r.awaitTraces(marker)
	after := r.churn(before)
	r.stopNodes()
	r.startNodes(enders)
	r.Node(2).Args = []string{"-rollback"} // By mistake, or for another nameservice.
	expect.OK(t, r.Node(2).Restart(t.Context(), cluster.Ringnode))
	expect.OK(t, after[0].storedOn(r.Node(2)))
	r.run("delete /untouched") // Each make adds to the other's trash.
	r.awaitDeletion(before.untouched)
	r.awaitTraces(marker, "trash")

	r.run("-rollingUpgrade finalize")
	r.awaitTraces()
	r.wantIntact(r.Nodes(), after[:3]...)
}
