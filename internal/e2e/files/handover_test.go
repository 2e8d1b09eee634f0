package files

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

var threeVolumes = []hdfs.StorageType{hdfs.Disk, hdfs.SSD, hdfs.Disk}

// handover is one node's directories as they pass between the makes, and the closed files that they hold.
type handover struct {
	rig
	node     *cluster.Node
	versions []storageVersion // As the first owner wrote them.
	files    []file
	batches  int
}

func TestHandover(t *testing.T) {
	r := startRig(t, cluster.Options{Nodes: []cluster.NodeOptions{
		{Make: cluster.Java, Volumes: threeVolumes},
		{Make: cluster.Ringnode, Volumes: threeVolumes},
	}})
	r.java.setPolicy(t, "/ssd", "ALL_SSD")
	h := newHandover(t, r, r.Node(0))

	step(t, "Java keeps ringnode out", func(t *testing.T) { h.keepsOut(t, cluster.Ringnode, "in_use.lock is held by") })
	step(t, "ringnode follows Java's orderly stop", func(t *testing.T) {
		h.java.dfsadmin(t, "-shutdownDatanode", h.node.IPCAddr)
		_, err := h.node.WaitExit(t.Context())
		expect.OK(t, err)
		if caches := inPool(t, h.node, "replicas"); len(caches) != len(h.node.Volumes) {
			t.Fatalf("Java left the replica caches %v, want one on each volume", caches)
		}
		// A new NameNode knows only of the replicas that ringnode reports.
		expect.OK(t, h.NameNode.Stop())
		expect.OK(t, h.node.Launch(cluster.Ringnode))
		expect.OK(t, h.NameNode.Start(t.Context()))
		h.wantAllServed(t)
	})
	// Java trusts its cache for five minutes, so one left behind would hide ringnode's writes and deletes.
	step(t, "Java follows ringnode's writes and deletes", func(t *testing.T) {
		h.putBatch(t)
		h.remove(t, h.files[:3]...)
		h.files = h.files[3:]
		expect.OK(t, h.node.Restart(t.Context(), cluster.Java))
		h.wantAllServed(t)
		if got, want := h.replicasInJava(t), h.countBlocks(t); got != want {
			t.Errorf("Java has loaded %d replicas, want %d", got, want)
		}
	})
	step(t, "ringnode follows a killed Java", func(t *testing.T) { h.killAndStart(t, cluster.Ringnode) })
	step(t, "ringnode keeps ringnode out", func(t *testing.T) { h.keepsOut(t, cluster.Ringnode, "in_use.lock is held by") })
	step(t, "ringnode keeps Java out", func(t *testing.T) { h.keepsOut(t, cluster.Java, "The directory is already locked") })
	step(t, "Java follows a killed ringnode that formatted the disks", func(t *testing.T) {
		newHandover(t, r, r.Node(1)).killAndStart(t, cluster.Java)
	})
}

func newHandover(t *testing.T, r rig, node *cluster.Node) *handover {
	t.Helper()
	h := &handover{rig: r, node: node, versions: readVersions(t, node)}
	h.putBatch(t)
	return h
}

// putBatch adds files of every checksum style, with replicas on every volume.
func (h *handover) putBatch(t *testing.T) {
	t.Helper()
	h.batches++
	used := map[string]bool{}
	for i, s := range checksumStyles {
		medium := []string{"disk", "ssd"}[i%2]
		f := newFile(fmt.Sprintf("/%s/%v/%d/%v", medium, h.node, h.batches, s), 2*s.Block+i*101)
		h.put(t, f, s, h.node)
		h.files = append(h.files, f)
		for _, b := range h.blocks(t, f) {
			data, _, err := h.node.ReplicaFiles(b.ID)
			expect.OK(t, err)
			volume, _, _ := strings.Cut(data, "/current/")
			used[volume] = true
			if got := threeVolumes[slices.Index(h.node.Volumes, volume)]; !strings.EqualFold(got.String(), medium) {
				t.Errorf("%v put a block of %s on %v", h.node.Make(), f.path, got)
			}
		}
	}
	if len(used) != len(h.node.Volumes) {
		t.Fatalf("%v wrote only to %v", h.node.Make(), used)
	}
}

// wantAllServed checks that the node is the same one to the NameNode, and has every byte.
func (h *handover) wantAllServed(t *testing.T) {
	t.Helper()
	if got := readVersions(t, h.node); !reflect.DeepEqual(got, h.versions) {
		t.Errorf("under %v the VERSION files changed from\n%v to\n%v", h.node.Make(), h.versions, got)
	}
	h.java.wantServed(t, h.node, h.files...)
	for _, f := range h.files {
		for _, b := range h.blocks(t, f) {
			if !strings.HasPrefix(f.path, "/"+strings.ToLower(b.StorageTypes[0])+"/") {
				t.Errorf("%v reports a block of %s on %v", h.node.Make(), f.path, b.StorageTypes)
			}
		}
	}
	clustertest.Healthy(t, h.Cluster, "/")
}

// killAndStart kills the node in the middle of a write, and gives its directories to another make.
func (h *handover) killAndStart(t *testing.T, next cluster.Make) {
	h.putBatch(t)
	h.putOpen(t, fmt.Sprintf("/open/%v", h.node), h.node)
	expect.OK(t, h.node.Kill())
	expect.OK(t, h.node.Start(t.Context(), next))
	if kept := inPool(t, h.node, "rbw/blk_*"); len(kept) != 2 {
		t.Errorf("of the unfinished replica's two files, %v kept %v", next, kept)
	}
	h.putBatch(t)
	h.wantAllServed(t)
}

// keepsOut starts a second DataNode on the same directories, with ports of its own.
func (h *handover) keepsOut(t *testing.T, m cluster.Make, complaint string) {
	const key = "dfs.datanode.data.dir"
	second, err := h.NewNode(cluster.NodeOptions{Conf: cluster.Conf{key: h.node.Conf[key]}})
	expect.OK(t, err)
	expect.OK(t, second.Launch(m))
	wantRefusal(t, second, complaint)
	for _, volume := range h.node.Volumes {
		if holder := string(readFile(t, filepath.Join(volume, "in_use.lock"))); !strings.HasPrefix(holder, fmt.Sprint(h.node.PID(), "@")) {
			t.Errorf("the lock of %s names %q, want process %d", volume, holder, h.node.PID())
		}
	}
	h.wantAllServed(t)
}

func (h *handover) countBlocks(t *testing.T) (blocks int) {
	t.Helper()
	for _, f := range h.files {
		blocks += len(h.blocks(t, f))
	}
	return blocks
}

// replicasInJava asks the Java DataNode how many replicas it has in memory.
func (h *handover) replicasInJava(t *testing.T) (replicas int) {
	t.Helper()
	var bean struct{ VolumeInfo string }
	expect.OK(t, h.node.Bean(t.Context(), "Hadoop:service=DataNode,name=DataNodeInfo", &bean))
	var volumes map[string]struct{ NumBlocks int }
	expect.OK(t, json.Unmarshal([]byte(bean.VolumeInfo), &volumes))
	for _, volume := range volumes {
		replicas += volume.NumBlocks
	}
	return replicas
}
