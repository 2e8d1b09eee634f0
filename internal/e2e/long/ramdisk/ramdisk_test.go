package ramdisk

import (
	"context"
	"embed"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

//go:embed testdata/*.java
var javaSources embed.FS

const (
	blockSize   = 1 << 20
	intervalKey = "dfs.datanode.lazywriter.interval.sec"
	never       = "86400"
)

// rig is one node, with a tmpfs that may hold two blocks.
type rig struct {
	*cluster.Cluster
	t             *testing.T
	node          *cluster.Node
	ramDisk, disk string
}

func startRig(t *testing.T) *rig {
	memory, err := os.MkdirTemp("/dev/shm", "ringnode-")
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, os.RemoveAll(memory)) })
	ramDisk, disk := filepath.Join(memory, "volume"), filepath.Join(t.TempDir(), "volume")
	c := clustertest.Start(t, cluster.Options{Nodes: []cluster.NodeOptions{{Conf: cluster.Conf{
		intervalKey:                      never,
		"dfs.datanode.data.dir":          "[RAM_DISK]" + ramDisk + ",[DISK]" + disk,
		"dfs.datanode.max.locked.memory": fmt.Sprint(2 * blockSize),
		// A container's /dev/shm is smaller than the default margin.
		"dfs.datanode.round-robin-volume-choosing-policy.additional-available-space": "0",
	}}}})
	return &rig{c, t, c.Node(0), ramDisk, disk}
}

func (r *rig) run(steps ...string) {
	r.t.Helper()
	_, err := r.Java(r.t.Context(), javaSources, "Lazy", steps...)
	expect.OK(r.t, err)
}

func (r *rig) awaitFigures(bean string, want map[string]float64) {
	r.t.Helper()
	expect.OK(r.t, r.WaitFor(r.t.Context(), fmt.Sprint(want), func(ctx context.Context) error {
		var got map[string]any
		err := r.node.Bean(ctx, "Hadoop:service=DataNode,name="+bean+"*", &got)
		for _, name := range slices.Sorted(maps.Keys(want)) {
			if err == nil && got[name] != want[name] {
				err = fmt.Errorf("%s is %v", name, got[name])
			}
		}
		return err
	}))
}

// awaitStorage waits until the NameNode has files on a type of storage.
func (r *rig) awaitStorage(want hdfs.StorageType, paths ...string) {
	r.t.Helper()
	for _, path := range paths {
		expect.OK(r.t, r.WaitFor(r.t.Context(), fmt.Sprint(path, " on ", want), func(ctx context.Context) error {
			blocks, err := r.Blocks(ctx, path)
			if err == nil && (len(blocks) != 1 || !slices.Equal(blocks[0].StorageTypes, []string{want.String()})) {
				err = fmt.Errorf("its blocks are %+v", blocks)
			}
			return err
		}))
	}
}

func (r *rig) awaitSavedCopies(want int) {
	r.t.Helper()
	expect.OK(r.t, r.WaitFor(r.t.Context(), fmt.Sprint(want, " saved copies"), func(context.Context) error {
		files, err := filepath.Glob(r.disk + "/current/BP-*/current/lazypersist/*/*/blk_*")
		if err == nil && len(files) != 2*want {
			err = fmt.Errorf("there are %q", files)
		}
		return err
	}))
}

func (r *rig) start(m cluster.Make, interval string) {
	r.t.Helper()
	r.node.Conf[intervalKey] = interval
	expect.OK(r.t, r.node.Restart(r.t.Context(), m))
}

func (r *rig) cutPower() {
	r.t.Helper()
	expect.OK(r.t, r.node.Kill())
	expect.OK(r.t, os.RemoveAll(r.ramDisk))
}

func TestLazyPersist(t *testing.T) {
	r := startRig(t)
	const activity, dataset = "DataNodeActivity", "FSDatasetState"

	t.Log("writes go to memory until it is full of unsaved replicas")
	r.run("write /a", "write /b", "write /fallback", "read /a", "read /fallback")
	r.awaitStorage(hdfs.RAMDisk, "/a", "/b")
	r.awaitStorage(hdfs.Disk, "/fallback")
	r.awaitFigures(activity, map[string]float64{
		"RamDiskBlocksWrite": 2, "RamDiskBytesWrite": 2 * (blockSize - 100), "RamDiskBlocksWriteFallback": 1, "RamDiskBlocksReadHits": 1,
	})
	r.awaitFigures(dataset, map[string]float64{"CacheUsed": 2 * blockSize})

	t.Log("a restart takes them up, saves them, and evicts the one that was not read")
	r.start(cluster.Ringnode, "1")
	r.awaitFigures(activity, map[string]float64{"RamDiskBlocksLazyPersisted": 2})
	r.run("read /a", "write /c")
	r.awaitStorage(hdfs.RAMDisk, "/a", "/c")
	r.awaitStorage(hdfs.Disk, "/b")
	r.awaitFigures(activity, map[string]float64{"RamDiskBlocksEvicted": 1, "RamDiskBlocksEvictedWithoutRead": 1, "RamDiskBlocksLazyPersisted": 3})

	t.Log("a deletion frees the memory and the copy")
	r.run("read /b", "delete /a")
	r.awaitSavedCopies(1)
	r.awaitFigures(dataset, map[string]float64{"CacheUsed": blockSize})

	t.Log("Java recovers what ringnode saved")
	r.cutPower()
	r.start(cluster.Java, never)
	r.run("read /c", "write /javas")
	r.awaitStorage(hdfs.RAMDisk, "/javas")

	t.Log("ringnode serves and saves what Java left in memory, without checksums")
	r.start(cluster.Ringnode, "1")
	r.run("read /javas")
	r.awaitFigures(activity, map[string]float64{"RamDiskBlocksLazyPersisted": 1})
	r.cutPower()
	r.start(cluster.Ringnode, "1")
	r.awaitStorage(hdfs.Disk, "/b", "/c", "/javas")
	r.run("read /b", "read /c", "read /javas")
	clustertest.Healthy(t, r.Cluster, "/")
}
