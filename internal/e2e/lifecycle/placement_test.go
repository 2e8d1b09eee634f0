package lifecycle

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

// archiveNode is the number of the only node with an ARCHIVE volume. The Java DataNode has the only SSD.
const archiveNode = 2

// balance adds three small nodes, fills half of one of each make, and has the balancer even them out.
func (r *rig) balance(t *testing.T) {
	const capacity = 8 * mib
	nodes := r.addSmallNodes(t, capacity, cluster.Ringnode, cluster.Java, cluster.Ringnode)
	sources, target := nodes[:2], nodes[2]
	var files []*file
	for _, source := range sources {
		files = append(files, r.put(t, source.String(), layout{nodes: []*cluster.Node{source}, blockSize: smallBlock}, capacity/2))
	}
	r.eventually(t, "the NameNode to see the used space", func() error {
		live := clustertest.LiveNodes(t, r.Cluster)
		for _, source := range sources {
			if live[source.Addr].Used < capacity/2 {
				return fmt.Errorf("%+v", live)
			}
		}
		return nil
	})

	r.hdfs(t, "balancer", "-D", "dfs.blocksize="+strconv.Itoa(smallBlock), "-threshold", "10",
		"-include", strings.Join(addresses(nodes), ","))
	for _, f := range files {
		if !slices.ContainsFunc(r.settle(t, f), func(b cluster.LocatedBlock) bool { return b.Nodes[0] == target }) {
			t.Errorf("no block of %s moved to %v", f.path, target)
		}
	}
}

// addSmallNodes adds nodes that reserve all but capacity of their file system. The balancer goes by free space, so
// that is a tmpfs: on a disk, the blocks kept back for root would make them look full for ever.
func (r *rig) addSmallNodes(t *testing.T, capacity int64, makes ...cluster.Make) (nodes []*cluster.Node) {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "ringnode-")
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, os.RemoveAll(dir)) })
	var fs unix.Statfs_t
	expect.OK(t, unix.Statfs(dir, &fs))

	for i, m := range makes {
		volume := filepath.Join(dir, strconv.Itoa(i))
		node, err := r.NewNode(cluster.NodeOptions{Conf: quickHeartbeats.With(cluster.Conf{
			"dfs.datanode.data.dir":    volume,
			"dfs.datanode.du.reserved": strconv.FormatInt(int64(fs.Blocks)*fs.Frsize-capacity, 10),
			// Nodes and the balancer both want room for a block of this size.
			"dfs.blocksize": strconv.Itoa(smallBlock),
			"dfs.datanode.round-robin-volume-choosing-policy.additional-available-space": "0",
		})})
		expect.OK(t, err)
		node.Volumes = []string{volume}
		expect.OK(t, node.Launch(m))
		t.Cleanup(func() { expect.OK(t, node.Stop()) })
		nodes = append(nodes, node)
	}
	expect.OK(t, r.WaitReady(t.Context()))
	return nodes
}

// move has the mover take blocks between the volumes of one node, and between nodes of either make.
func (r *rig) move(t *testing.T) {
	moves := []struct {
		from, to            int
		policy, storageType string
	}{
		{archiveNode, archiveNode, "COLD", "ARCHIVE"},
		{0, archiveNode, "COLD", "ARCHIVE"},
		{javaNode, archiveNode, "COLD", "ARCHIVE"},
		{0, javaNode, "ALL_SSD", "SSD"},
	}
	var files []*file
	for i, m := range moves {
		f := r.put(t, fmt.Sprint("file", i), layout{nodes: r.nodes(m.from), blockSize: mib}, 2*mib+777)
		r.hdfs(t, "storagepolicies", "-setStoragePolicy", "-path", f.path, "-policy", m.policy)
		files = append(files, f)
	}

	r.hdfs(t, "mover", "-p", testDir(t))
	for i, m := range moves {
		for _, block := range r.settle(t, files[i], r.Node(m.to)) {
			if block.StorageTypes[0] != m.storageType {
				t.Errorf("%v of %s is on %v, want %s", block.Block, files[i].path, block.StorageTypes, m.storageType)
			}
			// The volume that a replica left is the first of its node.
			data, _, err := r.Node(m.to).ReplicaFiles(block.ID)
			expect.OK(t, err)
			expect.OK(t, contains(data, r.Node(m.to).Volumes[1]))
		}
	}
}

// setReplication copies blocks from each make to every node, and then deletes the copies.
func (r *rig) setReplication(t *testing.T) {
	var files []*file
	for _, node := range r.nodes(0, javaNode) {
		files = append(files, r.put(t, node.String(), layout{nodes: []*cluster.Node{node}, blockSize: 2 * mib}, 5*mib+777))
	}
	for _, replication := range []int{len(r.Nodes()), 1} {
		r.hdfs(t, "dfs", "-setrep", strconv.Itoa(replication), testDir(t))
		for _, f := range files {
			f.replication = replication
			r.settle(t, f)
		}
	}
}

// decommission drains a node that holds the only replicas of one file, and some of another.
func (r *rig) decommission(t *testing.T, excludes string) {
	node := r.Node(1)
	files := []*file{
		r.put(t, "alone", layout{nodes: r.nodes(1), blockSize: mib}, 3*mib+777),
		r.put(t, "shared", layout{nodes: r.nodes(0, 1, 2), blockSize: mib}, mib+777),
	}
	exclude := func(hosts, adminState string) {
		expect.OK(t, os.WriteFile(excludes, []byte(hosts), 0o644))
		r.hdfs(t, "dfsadmin", "-refreshNodes")
		r.eventually(t, "the node to be "+adminState, func() error {
			return contains(clustertest.LiveNodes(t, r.Cluster)[node.Addr].AdminState, adminState)
		})
	}

	exclude(node.Addr, "Decommissioned")
	expect.OK(t, node.Stop())
	for _, f := range files {
		expect.OK(t, f.readBack(r.java, 0))
		blocks, err := r.Blocks(t.Context(), f.path)
		expect.OK(t, err)
		if slices.ContainsFunc(blocks, func(b cluster.LocatedBlock) bool { return len(without(b.Nodes, node)) < f.replication }) {
			t.Errorf("%s lacks replicas without %v: %+v", f.path, node, blocks)
		}
	}

	expect.OK(t, node.Start(t.Context(), cluster.Ringnode))
	exclude("", "In Service")
	for _, f := range files {
		r.settle(t, f)
	}
}
