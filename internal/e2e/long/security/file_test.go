package security

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"ringnode/internal/cluster"
)

// file is a file in HDFS, and what it should hold.
type file struct {
	path    string
	content []byte
	source  *rand.ChaCha8
}

var files atomic.Int64

func newFile() *file {
	path := fmt.Sprint("/file", files.Add(1))
	return &file{path: path, source: rand.NewChaCha8(sha256.Sum256([]byte(path)))}
}

// grow adds bytes to what the file should hold, and returns them.
func (f *file) grow(size int) []byte {
	data := make([]byte, size)
	_, _ = f.source.Read(data) // It never fails.
	f.content = append(f.content, data...)
	return data
}

func (r *rig) flush(t *testing.T, f *file, size int) {
	t.Helper()
	r.do(t, "flush", f.path, base64.StdEncoding.EncodeToString(f.grow(size)))
}

// begin writes through a pipeline, and leaves the file open.
func (r *rig) begin(t *testing.T, size int, pipeline ...*cluster.Node) *file {
	t.Helper()
	f := newFile()
	r.do(t, append([]string{"create", f.path}, addresses(pipeline)...)...)
	r.flush(t, f, size)
	if got, want := r.do(t, "pipeline", f.path), "["+strings.Join(addresses(pipeline), ", ")+"]"; got != want {
		t.Fatalf("the pipeline is %s, want %s", got, want)
	}
	return f
}

func (r *rig) put(t *testing.T, size int, pipeline ...*cluster.Node) *file {
	t.Helper()
	f := r.begin(t, size, pipeline...)
	r.do(t, "close", f.path)
	r.verify(t, f, pipeline...)
	return f
}

func (r *rig) extend(t *testing.T, f *file, size int, holders ...*cluster.Node) {
	t.Helper()
	r.do(t, "append", f.path)
	r.flush(t, f, size)
	r.do(t, "close", f.path)
	r.verify(t, f, holders...)
}

// verify waits until just these nodes hold a closed file, and reads it from each.
func (r *rig) verify(t *testing.T, f *file, holders ...*cluster.Node) {
	t.Helper()
	r.eventually(t, "the replicas of "+f.path, func() error {
		blocks, err := r.stored(t, f)
		for _, block := range blocks {
			if !slices.Equal(slices.Sorted(slices.Values(addresses(block.Nodes))), slices.Sorted(slices.Values(addresses(holders)))) {
				return fmt.Errorf("%v is on %v, want %v", block.Block, block.Nodes, holders)
			}
		}
		return err
	})
	for _, node := range holders {
		if r.do(t, "read", f.path, node.Addr) != base64.StdEncoding.EncodeToString(f.content) {
			t.Fatalf("%v (%v) serves other bytes for %s", node, node.Make(), f.path)
		}
	}
}

// stored returns a file's blocks, and complains unless each replica that the NameNode knows of is right on its disk.
func (r *rig) stored(t *testing.T, f *file) ([]cluster.LocatedBlock, error) {
	blocks, err := r.Blocks(t.Context(), f.path)
	if err != nil {
		return nil, err
	}
	want := slices.Collect(slices.Chunk(f.content, blockSize))
	if len(blocks) != len(want) {
		return nil, fmt.Errorf("%s has %d blocks, want %d", f.path, len(blocks), len(want))
	}
	for i, block := range blocks {
		for _, node := range block.Nodes {
			data, meta, err := node.ReplicaFiles(block.ID)
			if err != nil {
				return nil, err
			}
			got, err := os.ReadFile(data)
			if err != nil {
				return nil, err
			}
			if !bytes.Equal(got, want[i]) || !strings.HasSuffix(meta, "_"+strconv.FormatInt(block.GenStamp, 10)+".meta") {
				return nil, fmt.Errorf("%s is not of the right %v", meta, block.Block)
			}
		}
	}
	return blocks, nil
}
