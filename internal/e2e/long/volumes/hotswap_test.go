package volumes

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

// startPair starts a node with two volumes, of which one may fail, and another to hold the second replicas.
func startPair(t *testing.T, conf cluster.Conf) (rig, *cluster.Node) {
	t.Helper()
	r := startRig(t, cluster.NodeOptions{
		Volumes: []hdfs.StorageType{hdfs.Disk, hdfs.Disk}, Conf: cluster.Conf{keyTolerated: "1"}.With(conf),
	}, cluster.NodeOptions{})
	return r, r.Node(0)
}

func (r rig) waitHoldsReplicas(t *testing.T, dir string) {
	t.Helper()
	r.wait(t, "replicas in "+dir, func(context.Context) error {
		metas, err := filepath.Glob(dir + "/current/BP-*/current/finalized/*/*/*.meta")
		if len(metas) == 0 {
			return errors.Join(errors.New("none"), err)
		}
		return nil
	})
}

// wantLetGo waits until the node has no file open in dir, so that the disk could be unmounted.
func (r rig) wantLetGo(t *testing.T, node *cluster.Node, dir string) {
	t.Helper()
	r.wait(t, "the files in "+dir+" to be closed", func(context.Context) error {
		descriptors, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", node.PID()))
		for _, descriptor := range descriptors {
			if target, _ := os.Readlink(descriptor); strings.HasPrefix(target+"/", dir+"/") {
				return fmt.Errorf("%s is open", target)
			}
		}
		return err
	})
}

func TestHotSwap(t *testing.T) {
	r, node := startPair(t, nil)
	first, second := node.Volumes[0], node.Volumes[1]
	third := second + "-new"
	const singleBlocks = 48 // Enough for each volume to get some.

	step(t, "under load", func(t *testing.T) {
		r.put(t, "/before", 8, 2)
		load := r.startChurn(t, "/swap")
		r.mustSwapTo(t, node, first, third)
		r.wantLetGo(t, node, second)
		r.waitHoldsReplicas(t, third)
		r.waitTruthful(t, node, 2, "/before")

		// The old disk comes back with replicas that have been copied again, or deleted, since.
		r.mustSwapTo(t, node, second, third)
		r.waitTruthful(t, node, 2, append(load.finish(t), "/before")...)
		r.wantContent(t, "/before", 8)
		clustertest.Healthy(t, r.Cluster, "/")
		r.waitView(t, node, "no failure", func(v nodeView) bool { return v.VolFails == 0 })
	})

	step(t, "the only copy leaves and returns", func(t *testing.T) {
		r.put(t, "/single", singleBlocks, 1)
		r.mustSwapTo(t, node, third)
		r.wait(t, "the NameNode to miss the volume's blocks", func(ctx context.Context) error {
			located, err := r.Blocks(ctx, "/single")
			if err != nil {
				return err
			}
			for _, b := range located {
				if _, _, err := node.ReplicaFiles(b.ID); slices.Contains(b.Nodes, node) && err != nil {
					return fmt.Errorf("%v is a ghost", b.ExtendedBlock)
				}
			}
			if !slices.ContainsFunc(located, func(b cluster.LocatedBlock) bool { return len(b.Nodes) == 0 }) {
				return errors.New("none is missing")
			}
			return nil
		})
		r.mustSwapTo(t, node, second, third)
		r.waitTruthful(t, node, 1, "/single")
		r.wantContent(t, "/single", singleBlocks)
	})

	step(t, "a disk is swapped for its copy", func(t *testing.T) {
		twin := second + "-copy"
		r.wait(t, "a copy that no deletion has disturbed", func(context.Context) error {
			return errors.Join(os.RemoveAll(twin), os.CopyFS(twin, os.DirFS(second)))
		})
		version, err := os.ReadFile(twin + "/current/VERSION")
		expect.OK(t, err)
		oldStorage := regexp.MustCompile(`DS-\S+`).Find(version)
		expect.OK(t, os.WriteFile(twin+"/current/VERSION", bytes.Replace(version, oldStorage, []byte("DS-copy"), 1), 0o600))
		r.mustSwapTo(t, node, twin, third)
		r.wait(t, "the NameNode to have every block, and none on the old disk", func(ctx context.Context) error {
			report, err := r.Fsck(ctx, "/single", "files", "blocks", "locations")
			if err == nil && (!report.Healthy() || strings.Contains(string(report), string(oldStorage))) {
				err = errors.New(string(report))
			}
			return err
		})
		r.wantContent(t, "/single", singleBlocks)
	})
}

func TestHungDisk(t *testing.T) {
	removed, failing := mountHangingDisk(t), mountHangingDisk(t)
	r, node := startPair(t, cluster.Conf{"dfs.datanode.disk.check.timeout": "15s"})
	sound := node.Volumes[0]

	for _, tc := range []struct {
		name  string
		disk  *hangingDisk
		leave func(*testing.T)
	}{
		{"removed", removed, func(t *testing.T) { r.mustSwapTo(t, node, sound) }},
		{"failed", failing, func(t *testing.T) {
			r.waitView(t, node, "the volume to fail", func(v nodeView) bool { return v.VolFails == 1 })
			node.Volumes = []string{sound}
		}},
	} {
		step(t, tc.name, func(t *testing.T) {
			dir, file := tc.disk.dir+"/data", "/before-"+tc.name
			r.mustSwapTo(t, node, sound, dir)
			r.put(t, file, 8, 2)
			r.waitHoldsReplicas(t, dir)
			load := r.startChurn(t, "/"+tc.name)
			resume := tc.disk.hang(t)
			tc.leave(t)
			r.waitTruthful(t, node, 2, file)
			paths := append(load.finish(t), file)

			resume()
			r.wantLetGo(t, node, dir)
			r.waitTruthful(t, node, 2, paths...)
			clustertest.Healthy(t, r.Cluster, "/")
		})
	}
}
