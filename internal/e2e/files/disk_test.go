package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// inPool returns what matches a pattern in the block pool's "current" directory of each of a node's volumes.
func inPool(t *testing.T, node *cluster.Node, pattern string) []string {
	t.Helper()
	var all []string
	for _, volume := range node.Volumes {
		paths, err := filepath.Glob(filepath.Join(volume, "current", "BP-*", "current", pattern))
		expect.OK(t, err)
		all = append(all, paths...)
	}
	return all
}

// finalized counts a node's finalized replicas, and the bytes of their block and meta files.
func finalized(t *testing.T, node *cluster.Node) (replicas, bytes int64) {
	t.Helper()
	for _, path := range inPool(t, node, "finalized/*/*/blk_*") {
		info, err := os.Stat(path)
		expect.OK(t, err)
		bytes += info.Size()
		if !strings.HasSuffix(path, ".meta") {
			replicas++
		}
	}
	return replicas, bytes
}

// remove deletes a file, and waits until its block and meta files have left the disks.
func (r rig) remove(t *testing.T, files ...file) {
	t.Helper()
	var paths []string
	for _, f := range files {
		for _, b := range r.blocks(t, f) {
			for _, node := range b.Nodes {
				data, meta, err := node.ReplicaFiles(b.ID)
				expect.OK(t, err)
				paths = append(paths, data, meta)
			}
		}
		r.java.delete(t, f.path)
	}
	expect.OK(t, r.WaitFor(t.Context(), "replicas to be deleted", func(context.Context) error {
		for _, path := range paths {
			if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
				return errors.Join(fmt.Errorf("%s is still there", path), err)
			}
		}
		return nil
	}))
}

// storageVersion is what the two VERSION files of a volume say.
type storageVersion struct{ volume, pool map[string]string }

func readVersions(t *testing.T, node *cluster.Node) []storageVersion {
	t.Helper()
	pools := inPool(t, node, "VERSION")
	if len(pools) != len(node.Volumes) {
		t.Fatalf("%v has the pools %v, want one on each of %v", node, pools, node.Volumes)
	}
	var versions []storageVersion
	for i, volume := range node.Volumes {
		versions = append(versions, storageVersion{
			readProperties(t, filepath.Join(volume, "current", "VERSION")), readProperties(t, pools[i]),
		})
	}
	return versions
}

func readProperties(t *testing.T, path string) map[string]string {
	t.Helper()
	properties := map[string]string{}
	for line := range strings.Lines(string(readFile(t, path))) {
		if !strings.HasPrefix(line, "#") {
			key, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "=")
			properties[key] = value
		}
	}
	return properties
}

// replica is a block file and its meta file.
type replica struct {
	data, meta []byte
	modes      [2]os.FileMode
}

// readReplica reads a replica, which must be finalized under the block's generation stamp.
func readReplica(t *testing.T, node *cluster.Node, b cluster.LocatedBlock) replica {
	t.Helper()
	data, meta, err := node.ReplicaFiles(b.ID)
	expect.OK(t, err)
	if !strings.Contains(data, "/finalized/") || meta != fmt.Sprintf("%s_%d.meta", data, b.GenStamp) {
		t.Fatalf("%v keeps %v as %s", node.Make(), b.ExtendedBlock, meta)
	}
	return replica{readFile(t, data), readFile(t, meta), [2]os.FileMode{mode(t, data), mode(t, meta)}}
}

func mode(t *testing.T, path string) os.FileMode {
	t.Helper()
	info, err := os.Stat(path)
	expect.OK(t, err)
	return info.Mode()
}
