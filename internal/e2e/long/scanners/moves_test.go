package scanners

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

const keyDirs, keyTiering = "dfs.datanode.data.dir", "dfs.datanode.same-disk-tiering.enabled"

func TestMoves(t *testing.T) {
	r := start(t, cluster.Options{Conf: cluster.Conf{"dfs.replication": "1", "dfs.datanode.directoryscan.interval": "1s"}})
	n, err := r.NewNode(cluster.NodeOptions{Volumes: []hdfs.StorageType{hdfs.Disk, hdfs.Disk, hdfs.Archive}})
	expect.OK(t, err)
	n.Conf[keyDirs] = n.Volumes[0] + ",[ARCHIVE]" + n.Volumes[2]
	n.Conf[keyTiering], n.Conf["dfs.datanode.reserve-for-archive.default.percentage"] = "true", "0.5"
	expect.OK(t, n.Start(t.Context(), cluster.Ringnode))
	t.Run("the mover links a replica into the archive", r.movesByLink)
	t.Run("the disk balancer fills a new disk", r.balancesDisks)
	if log := r.NameNode.Log(); strings.Contains(log, "reportBadBlocks") {
		t.Error("a replica was reported as corrupt")
	}
}

func (r rig) movesByLink(t *testing.T) {
	n, b := r.Node(0), r.put(t, "/cold", 1, blockLen, blockLen)[0]
	data, _, err := n.ReplicaFiles(b.ID)
	expect.OK(t, err)
	original, err := os.Open(data) // Held open, so that no copy gets its inode's number.
	expect.OK(t, err)
	defer func() { expect.OK(t, original.Close()) }()
	before, err := original.Stat()
	expect.OK(t, err)

	clustertest.HDFS(t, r.Cluster, "storagepolicies", "-setStoragePolicy", "-path", "/cold", "-policy", "COLD")
	clustertest.HDFS(t, r.Cluster, "mover", "-p", "/cold")
	blocks, err := r.Blocks(t.Context(), "/cold")
	expect.OK(t, err)
	data, _, err = n.ReplicaFiles(b.ID)
	expect.OK(t, err)
	after, err := os.Stat(data)
	expect.OK(t, err)
	if !slices.Equal(blocks[0].StorageTypes, []string{"ARCHIVE"}) || !strings.HasPrefix(data, n.Volumes[2]) || !os.SameFile(before, after) {
		t.Errorf("the replica is on %v at %s; the same file: %t", blocks[0].StorageTypes, data, os.SameFile(before, after))
	}
	r.wantContent(t, "/cold", blockLen)
	r.remove(t, "/cold")
}

func (r rig) diskBalancer(t *testing.T, args ...string) string {
	t.Helper()
	return clustertest.HDFS(t, r.Cluster, append([]string{"diskbalancer"}, args...)...)
}

// plan returns the path of a new plan, and how many bytes it moves.
func (r rig) plan(t *testing.T, name, bandwidth string) (path string, bytes int64) {
	t.Helper()
	r.diskBalancer(t, "-plan", "localhost", "-thresholdPercentage", "0.01", "-bandwidth", bandwidth, "-out", "/"+name)
	path = "/" + name + "/localhost.plan.json"
	text, err := r.client.ReadFile(path)
	expect.OK(t, err)
	var plan struct {
		VolumeSetPlans []struct {
			SourceVolume struct{ Path string }
			BytesToMove  int64
		}
	}
	expect.OK(t, json.Unmarshal(text, &plan))
	for _, step := range plan.VolumeSetPlans {
		if bytes += step.BytesToMove; step.SourceVolume.Path != r.Node(0).Volumes[0] {
			t.Errorf("the plan is %s", text)
		}
	}
	return path, bytes
}

func (r rig) balancesDisks(t *testing.T) {
	n := r.Node(0)
	// The planner sees a disk's use to four decimal places.
	var disk unix.Statfs_t
	expect.OK(t, unix.Statfs(n.Volumes[0], &disk))
	length := max(int64(disk.Blocks)*disk.Frsize*7/10_000, 100<<20)
	blocks := r.put(t, "/big", 1, 2<<20, length)
	n.Conf[keyDirs], n.Conf[keyTiering] = n.Volumes[0]+","+n.Volumes[1], "false"
	expect.OK(t, n.Restart(t.Context(), cluster.Ringnode))
	moved := func() (onNewDisk []cluster.LocatedBlock) {
		for _, b := range blocks {
			if data, _, _ := n.ReplicaFiles(b.ID); strings.HasPrefix(data, n.Volumes[1]) {
				onNewDisk = append(onNewDisk, b)
			}
		}
		return onNewDisk
	}
	wantResult := func(want string) error {
		if got := r.diskBalancer(t, "-query", n.IPCAddr, "-v"); !strings.Contains(got, "Result: "+want) {
			return fmt.Errorf("the query says %s", got)
		}
		return nil
	}
	expect.OK(t, wantResult("NO_PLAN"))

	slow, _ := r.plan(t, "slow", "1")
	r.diskBalancer(t, "-execute", slow)
	expect.OK(t, wantResult("PLAN_UNDER_PROGRESS"))
	if _, err := r.HDFS(t.Context(), "diskbalancer", "-execute", slow); err == nil || !strings.Contains(err.Error(), "Executing another plan") {
		t.Errorf("a second plan got %v", err)
	}
	r.diskBalancer(t, "-cancel", slow)
	expect.OK(t, wantResult("PLAN_CANCELLED"))
	early := len(moved())

	fast, planned := r.plan(t, "fast", "200")
	r.diskBalancer(t, "-execute", fast)
	eventually(t, r.Cluster, "the plan's end", func() error { return wantResult("PLAN_DONE") })
	if got := int64(len(moved())-early) * 2 << 20; planned == 0 || got < planned*9/10 || got > planned*11/10+2<<20 {
		t.Errorf("%d bytes were to move, and %d did", planned, got)
	}
	var info struct{ DiskBalancerStatus string }
	expect.OK(t, n.Bean(t.Context(), "Hadoop:service=DataNode,name=DataNodeInfo", &info))
	if !strings.Contains(info.DiskBalancerStatus, `"result":"PLAN_DONE"`) {
		t.Errorf("/jmx has %q", info.DiskBalancerStatus)
	}

	version, err := os.ReadFile(filepath.Join(n.Volumes[1], "current", "VERSION"))
	expect.OK(t, err)
	newStorage := regexp.MustCompile(`DS-\S+`).Find(version)
	eventually(t, r.Cluster, "the NameNode to hear of each move", func() error {
		report, err := r.Fsck(t.Context(), "/big", "files", "blocks", "locations")
		if got, want := strings.Count(string(report), string(newStorage)), len(moved()); err == nil && got != want {
			err = fmt.Errorf("it has %d of the %d blocks on the new disk", got, want)
		}
		return err
	})
	r.wantContent(t, "/big", length)
	clustertest.Healthy(t, r.Cluster, "/")
}
