package erasure

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/erasure"
	"ringnode/internal/expect"
)

const (
	kib, mib      = 1 << 10, 1 << 20
	cellsPerBlock = 2
	nativeWriter  = "testdata/put.py"
)

func TestWriterTypes(t *testing.T) { clustertest.CheckTypes(t, nativeWriter) }

func policy(codec erasure.Codec, data, parity int, cellSize int64) erasure.Policy {
	return erasure.Policy{Codec: codec, DataUnits: data, ParityUnits: parity, CellSize: cellSize}
}

func stripe(p erasure.Policy) int64 { return int64(p.DataUnits) * p.CellSize }

// file is a striped file, and a local one with its bytes.
type file struct {
	path, local string
	policy      erasure.Policy
	groups      []*group
}

// group is one of a file's block groups, as its client wrote it.
type group struct {
	cluster.LocatedBlock
	file    *file
	digests map[int]digest // Of the units that hold bytes, by index.
}

// digest covers a replica's block file and meta file.
type digest [2][sha256.Size]byte

func (g *group) String() string { return fmt.Sprintf("%s at %d", g.file.path, g.Offset) }

// newFile makes up a file's bytes.
func (r *rig) newFile(t *testing.T, p erasure.Policy, name string, length int64) *file {
	t.Helper()
	dir := r.ask(t, "policy", p.Codec, p.DataUnits, p.ParityUnits, p.CellSize)
	f := &file{path: dir + "/" + name, local: filepath.Join(r.scratch, dir+"-"+name), policy: p}
	content := make([]byte, length)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(f.path))).Read(content)
	expect.OK(t, os.WriteFile(f.local, content, 0o600))
	return f
}

// newFiles makes up a file for each way to end.
func (r *rig) newFiles(t *testing.T, p erasure.Policy, prefix string) []*file {
	t.Helper()
	return []*file{
		r.newFile(t, p, prefix+"inside-a-cell", stripe(p)+p.CellSize+p.CellSize/2+123),
		r.newFile(t, p, prefix+"on-a-cell", stripe(p)+p.CellSize),
		r.newFile(t, p, prefix+"on-a-stripe", stripe(p)),
	}
}

func (f *file) content(t *testing.T) []byte {
	t.Helper()
	content, err := os.ReadFile(f.local)
	expect.OK(t, err)
	return content
}

// put writes files with Hadoop's client.
func (r *rig) put(t *testing.T, files ...*file) []*file {
	t.Helper()
	for _, f := range files {
		r.ask(t, "put", f.local, f.path, cellsPerBlock*f.policy.CellSize)
		r.record(t, f)
	}
	return files
}

// putNatively writes files with hdfs-native. Their cells must be of the usual size.
func (r *rig) putNatively(t *testing.T, files ...*file) []*file {
	t.Helper()
	args := []string{fmt.Sprint(cellsPerBlock * mib)}
	for _, f := range files {
		args = append(args, f.local, f.path)
	}
	if output, err := clustertest.Native(t, r.Cluster, nativeWriter, args...).CombinedOutput(); err != nil {
		t.Fatalf("hdfs-native: %v\n%s", err, output)
	}
	for _, f := range files {
		r.record(t, f)
	}
	return files
}

// record notes what a closed file's units are on the disks.
func (r *rig) record(t *testing.T, f *file) {
	t.Helper()
	blocks, err := r.Blocks(t.Context(), f.path)
	expect.OK(t, err)
	for _, block := range blocks {
		g := &group{block, f, map[int]digest{}}
		for _, index := range (erasure.Group{ExtendedBlock: block.ExtendedBlock, Policy: f.policy}).Missing(nil) {
			g.digests[index] = r.replica(t, g, index).digest(t)
		}
		f.groups = append(f.groups, g)
		r.awaitHolders(t, g, len(g.digests))
	}
}

func (r *rig) awaitHolders(t *testing.T, g *group, want int) {
	t.Helper()
	eventually(t, r.Cluster, fmt.Sprintf("%v to be on %d nodes", g, want), func() error { return r.checkHolders(t, g, want) })
}

func (r *rig) checkHolders(t *testing.T, g *group, want int) error {
	blocks, err := r.Blocks(t.Context(), g.file.path)
	if err != nil {
		return err
	}
	if nodes := blocks[slices.Index(g.file.groups, g)].Nodes; len(nodes) != want {
		return fmt.Errorf("%v is on %v", g.Block, nodes)
	}
	return nil
}

func (r *rig) read(t *testing.T, f *file) []byte {
	t.Helper()
	content, err := os.ReadFile(r.ask(t, "get", f.path, filepath.Join(r.scratch, "read")))
	expect.OK(t, err)
	return content
}

func (r *rig) wantContent(t *testing.T, f *file, want []byte) {
	t.Helper()
	if got := r.read(t, f); !bytes.Equal(got, want) {
		t.Errorf("%s: its %d bytes differ from the %d wanted", f.path, len(got), len(want))
	}
}

// replica is a unit on a node's disk.
type replica struct {
	node       *cluster.Node
	data, meta string
}

func (r *rig) replicas(t *testing.T, blockID int64) (found []replica) {
	t.Helper()
	for _, node := range r.Nodes() {
		if data, meta, err := node.ReplicaFiles(blockID); !errors.Is(err, os.ErrNotExist) {
			expect.OK(t, err)
			found = append(found, replica{node, data, meta})
		}
	}
	return found
}

// replica finds a unit, which must be on exactly one node.
func (r *rig) replica(t *testing.T, g *group, index int) replica {
	t.Helper()
	found := r.replicas(t, g.ID+int64(index))
	if len(found) != 1 {
		t.Fatalf("unit %d of %v is at %v", index, g, found)
	}
	return found[0]
}

func (r replica) digest(t *testing.T) (d digest) {
	t.Helper()
	for i, path := range []string{r.data, r.meta} {
		content, err := os.ReadFile(path)
		expect.OK(t, err)
		d[i] = sha256.Sum256(content)
	}
	return d
}
