package lifecycle

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

// javaNode is the number of the Java DataNode in a mixed cluster.
const javaNode = 3

// mixed leaves one node spare for a pipeline of three.
func mixed() []cluster.NodeOptions {
	return cluster.Nodes(cluster.Ringnode, cluster.Ringnode, cluster.Ringnode, cluster.Java)
}

func TestFailures(t *testing.T) {
	r := startRig(t, mixed(), nil)
	for position := range 3 {
		for _, victim := range r.nodes(position, javaNode) {
			r.run(t, fmt.Sprintf("kill %v at position %d", victim.Make(), position), func(r *rig, t *testing.T) {
				r.killInPipeline(t, victim, position)
			})
		}
	}
	r.run(t, "kill the only node", (*rig).killOnlyNode)
	for _, primary := range r.nodes(0, javaNode) {
		r.run(t, fmt.Sprintf("%v leads lease recovery", primary.Make()), func(r *rig, t *testing.T) {
			r.recoverWithPrimary(t, primary)
		})
		r.run(t, fmt.Sprintf("%v leads the recovery of a log", primary.Make()), func(r *rig, t *testing.T) {
			r.recoverUnequalLog(t, primary)
		})
	}
	r.run(t, "lease recovery with a frozen peer", (*rig).recoverWithFrozenPeer)
	r.run(t, "a log is written as HBase does", (*rig).writeLog)
	for _, d := range damages {
		t.Run(d.name, func(t *testing.T) { r.healDamage(t, d) })
	}
}

func TestRestartsForUpgrade(t *testing.T) {
	r := startRig(t, cluster.Nodes(cluster.Ringnode, cluster.Java, cluster.Ringnode), nil)
	r.run(t, "idle streams survive", (*rig).upgradeUnderIdleStreams)
}

func TestTools(t *testing.T) {
	excludes := filepath.Join(t.TempDir(), "excludes")
	expect.OK(t, os.WriteFile(excludes, nil, 0o644))
	nodes := mixed()
	nodes[archiveNode].Volumes = []hdfs.StorageType{hdfs.Disk, hdfs.Archive}
	nodes[javaNode].Volumes = []hdfs.StorageType{hdfs.Disk, hdfs.SSD}
	r := startRig(t, nodes, cluster.Conf{"dfs.hosts.exclude": excludes, "dfs.balancer.getBlocks.min-block-size": "1"})

	r.run(t, "jmx", (*rig).watchJMX) // First, since it counts all that a node has done.
	r.run(t, "mover", (*rig).move)
	r.run(t, "setrep", (*rig).setReplication)
	r.run(t, "truncate", func(r *rig, t *testing.T) { r.truncate(t, false) })
	r.run(t, "truncate under a snapshot", func(r *rig, t *testing.T) { r.truncate(t, true) })
	r.run(t, "debug recoverLease", (*rig).debugRecoverLease)
	r.run(t, "dfsadmin queries", (*rig).queryNode)
	r.run(t, "dfsadmin triggerBlockReport", (*rig).triggerBlockReport)
	r.run(t, "dfsadmin evictWriters", (*rig).evictWriters)
	r.run(t, "dfsadmin needs the superuser", (*rig).refuseOtherUsers)
	r.run(t, "dfsadmin shutdownDatanode", (*rig).shutDownNode)
	r.run(t, "decommission", func(r *rig, t *testing.T) { r.decommission(t, excludes) })
	r.run(t, "balancer", (*rig).balance) // Last, since the NameNode remembers the nodes that it adds.
}

func TestOtherClients(t *testing.T) {
	r := startRig(t, cluster.Nodes(cluster.Ringnode, cluster.Ringnode, cluster.Ringnode, cluster.Ringnode), nil)
	native := r.startNative(t)
	for _, c := range []struct {
		name string
		client
	}{{"colinmarc", r.startColinmarc(t)}, {"hdfs-native", native}} {
		r.run(t, c.name+" flushes", func(r *rig, t *testing.T) { r.flushThrough(t, c) })
		r.run(t, c.name+" appends", func(r *rig, t *testing.T) { r.appendThrough(t, c) })
		r.run(t, c.name+" loses its lease", func(r *rig, t *testing.T) { r.loseLease(t, c, native) })
		r.run(t, c.name+" reads a large file", func(r *rig, t *testing.T) { r.readLargeFile(t, c) })
	}
	r.run(t, "hdfs-native recovers its pipelines", func(r *rig, t *testing.T) { r.recoverPipelines(t, native) })
}
