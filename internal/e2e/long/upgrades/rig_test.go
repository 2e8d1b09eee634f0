package upgrades

import (
	"embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

//go:embed testdata/*.java
var javaSources embed.FS

var eventually = clustertest.Eventually

// Each upgrade is begun by the first makes, and ended by the second on the same disks.
var (
	beginners = []cluster.Make{cluster.Java, cluster.Ringnode, cluster.Ringnode}
	enders    = []cluster.Make{cluster.Ringnode, cluster.Java, cluster.Ringnode}
)

// rig is a cluster on which every file has one block, with a replica on every node.
type rig struct {
	*cluster.Cluster
	t *testing.T
}

func startRig(t *testing.T) *rig {
	return &rig{t: t, Cluster: clustertest.Start(t, cluster.Options{Nodes: cluster.Nodes(beginners...), Conf: cluster.Conf{
		"dfs.replication":                      "3",
		"dfs.namenode.stale.datanode.interval": "600000",
	}})}
}

func (r *rig) run(steps ...string) {
	r.t.Helper()
	_, err := r.Java(r.t.Context(), javaSources, "Steps", steps...)
	expect.OK(r.t, err)
}

func (r *rig) stopNodes() {
	r.t.Helper()
	for _, node := range r.Nodes() {
		expect.OK(r.t, node.Stop())
	}
}

func (r *rig) stopAll() {
	r.t.Helper()
	r.stopNodes()
	expect.OK(r.t, r.NameNode.Stop())
}

func (r *rig) launchNameNode(args ...string) {
	r.t.Helper()
	r.NameNode.Args = args
	expect.OK(r.t, r.NameNode.Launch())
}

func (r *rig) startNodes(makes []cluster.Make, args ...string) {
	r.t.Helper()
	for i, node := range r.Nodes() {
		node.Args = args
		expect.OK(r.t, node.Launch(makes[i]))
	}
	expect.OK(r.t, r.WaitReady(r.t.Context()))
}

// rollBackNameNode runs `hdfs namenode -rollback`, which asks first, and ends when it is done.
func (r *rig) rollBackNameNode() {
	r.t.Helper()
	const key = "dfs.namenode.name.dir"
	cmd, err := r.JVM().HDFS(r.t.Context(), "namenode", "-D", key+"="+r.NameNode.Conf[key], "-rollback")
	expect.OK(r.t, err)
	cmd.Stdin = strings.NewReader("Y\n")
	if output, err := cmd.CombinedOutput(); err != nil {
		r.t.Fatalf("%v: %s", err, output)
	}
}

func (r *rig) poolDir(node *cluster.Node) string {
	r.t.Helper()
	dirs, err := filepath.Glob(node.Volumes[0] + "/current/BP-*")
	if err != nil || len(dirs) != 1 {
		r.t.Fatalf("the pools of %v are %q: %v", node, dirs, err)
	}
	return dirs[0]
}

// renameEverywhere leaves the stopped nodes as a crash between two renames would.
func (r *rig) renameEverywhere(from, to string) {
	r.t.Helper()
	for _, node := range r.Nodes() {
		expect.OK(r.t, os.Rename(filepath.Join(r.poolDir(node), from), filepath.Join(r.poolDir(node), to)))
	}
}

// awaitTraces waits until each pool's directory has just these of the names that upgrades use.
func (r *rig) awaitTraces(want ...string) {
	r.t.Helper()
	for _, node := range r.Nodes() {
		eventually(r.t, r.Cluster, fmt.Sprintf("%v (%v) to have %q", node, node.Make(), want), func() error {
			var got []string
			for _, name := range []string{"RollingUpgradeInProgress", "finalized.tmp", "previous", "previous.tmp", "removed.tmp", "trash"} {
				if _, err := os.Stat(filepath.Join(r.poolDir(node), name)); err == nil {
					got = append(got, name)
				}
			}
			if !slices.Equal(got, want) {
				return fmt.Errorf("it has %q", got)
			}
			return nil
		})
	}
}

// file is a file's block at one time.
type file struct {
	path string
	cluster.LocatedBlock
}

func (r *rig) file(path string) file {
	r.t.Helper()
	expect.OK(r.t, r.WaitReplication(r.t.Context(), path, len(r.Nodes())))
	blocks, err := r.Blocks(r.t.Context(), path)
	if err != nil || len(blocks) != 1 {
		r.t.Fatalf("%s has the blocks %v: %v", path, blocks, err)
	}
	return file{path, blocks[0]}
}

func (f file) readStep() string { return fmt.Sprint("read ", f.path, " ", f.NumBytes) }

// storedOn fails unless a node has the block's bytes, under its generation stamp.
func (f file) storedOn(node *cluster.Node) error {
	data, meta, err := node.ReplicaFiles(f.ID)
	if err != nil {
		return err
	}
	stored, err := os.ReadFile(data)
	if err == nil && (string(stored) != strings.Repeat(f.path, int(f.NumBytes))[:f.NumBytes] || !strings.HasSuffix(meta, fmt.Sprintf("_%d.meta", f.GenStamp))) {
		err = fmt.Errorf("%v has %d bytes beside %s, want the %d of %v", node, len(stored), meta, f.NumBytes, f.ExtendedBlock)
	}
	return err
}

// awaitDeletion waits until no node has a block in current.
func (r *rig) awaitDeletion(files ...file) {
	r.t.Helper()
	for _, f := range files {
		for _, node := range r.Nodes() {
			eventually(r.t, r.Cluster, fmt.Sprintf("%v to delete %s", node, f.path), func() error {
				if data, _, err := node.ReplicaFiles(f.ID); !errors.Is(err, os.ErrNotExist) {
					return fmt.Errorf("it has %q (%w)", data, err)
				}
				return nil
			})
		}
	}
}

// wantIntact checks files on the disks of some nodes, and then through Hadoop's client.
func (r *rig) wantIntact(nodes []*cluster.Node, files ...file) {
	r.t.Helper()
	var reads []string
	for _, f := range files {
		for _, node := range nodes {
			expect.OK(r.t, f.storedOn(node))
		}
		reads = append(reads, f.readStep())
	}
	r.run(reads...)
	clustertest.Healthy(r.t, r.Cluster, "/")
}
