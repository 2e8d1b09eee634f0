package lifecycle

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/version"
)

func (r *rig) queryNode(t *testing.T) {
	node := r.Node(archiveNode)
	expect.OK(t, contains(r.hdfs(t, "dfsadmin", "-getDatanodeInfo", node.IPCAddr), "Software version: "+version.Hadoop))
	expect.OK(t, contains(r.hdfs(t, "dfsadmin", "-getVolumeReport", node.IPCAddr),
		"Active Volumes : 2", node.Volumes[0], node.Volumes[1], "DISK", "ARCHIVE"))

	const bandwidth = "123456789"
	r.hdfs(t, "dfsadmin", "-setBalancerBandwidth", bandwidth)
	r.eventually(t, "the new bandwidth", func() error {
		return contains(r.hdfs(t, "dfsadmin", "-getBalancerBandwidth", node.IPCAddr), " "+bandwidth+" ")
	})
}

func (r *rig) triggerBlockReport(t *testing.T) {
	node := r.Node(0)
	before, err := node.WaitReported(t.Context())
	expect.OK(t, err)
	r.hdfs(t, "dfsadmin", "-triggerBlockReport", "-incremental", node.IPCAddr)
	r.hdfs(t, "dfsadmin", "-triggerBlockReport", node.IPCAddr)
	r.eventually(t, "another full block report", func() error {
		last, err := node.WaitReported(t.Context())
		if err == nil && !last.After(before) {
			err = fmt.Errorf("the last came at %v", last)
		}
		return err
	})
}

// evictWriters makes a writer replace the node, and lose nothing.
func (r *rig) evictWriters(t *testing.T) {
	node := r.Node(0)
	f := r.create(t, r.java, "file", on(r.Node(1), node, r.Node(javaNode)))
	f.flush(t, r.java, 5000)
	r.requirePipeline(t, f.path, f.nodes)

	r.hdfs(t, "dfsadmin", "-evictWriters", node.IPCAddr)
	r.eventually(t, "the writer to leave", func() error {
		f.flush(t, r.java, 100)
		if pipeline := r.pipeline(t, f.path); slices.Contains(pipeline, node.Addr) {
			return fmt.Errorf("its pipeline is %v", pipeline)
		}
		return nil
	})
	expect.OK(t, r.java.close(f.path))
	r.hdfs(t, "dfsadmin", "-triggerBlockReport", node.IPCAddr) // The NameNode learns of the stale replica.
	r.settle(t, f, without(r.Nodes(), node)...)
}

func (r *rig) refuseOtherUsers(t *testing.T) {
	node := r.Node(0)
	as := func(command string) error {
		return r.java.do(request{Op: "tool", User: "nobody", Args: []string{"dfsadmin", command, node.IPCAddr}})
	}
	for _, command := range []string{"-shutdownDatanode", "-evictWriters", "-triggerBlockReport", "-getVolumeReport"} {
		if err := as(command); err == nil || !strings.Contains(err.Error(), "Permission denied") {
			t.Errorf("%s was not refused for lack of privilege: %v", command, err)
		}
	}
	expect.OK(t, as("-getDatanodeInfo"))
	expect.OK(t, as("-getBalancerBandwidth"))
}

func (r *rig) shutDownNode(t *testing.T) {
	node := r.Node(0)
	f := r.put(t, "file", on(node), 5000)
	r.shutDown(t, node)
	expect.OK(t, node.Start(t.Context(), cluster.Ringnode))
	r.settle(t, f, node)
}

// shutDown has a node stop by itself.
func (r *rig) shutDown(t *testing.T, node *cluster.Node, args ...string) {
	t.Helper()
	node.ExpectExit()
	r.hdfs(t, append([]string{"dfsadmin", "-shutdownDatanode", node.IPCAddr}, args...)...)
	status, err := node.WaitExit(t.Context())
	expect.OK(t, err)
	if status != 0 {
		t.Fatalf("%v exited with status %d", node, status)
	}
}
