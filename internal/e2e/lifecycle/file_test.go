package lifecycle

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

const bytesPerChecksum = 512

// client is an HDFS client, which knows its open streams by their paths.
type client interface {
	create(path string, l layout) error
	append(path string) error
	flush(path string, data []byte) error // Writes, then flushes.
	close(path string) error
	read(path string, offset int) ([]byte, error) // To the end.
}

// layout says how a file is stored. Only Hadoop's client can choose its nodes and its checksum.
type layout struct {
	nodes       []*cluster.Node // The pipeline, in order.
	replication int             // By default, one replica on each of nodes.
	blockSize   int             // By default 32 MiB.
	checksum    string          // By default CRC32C.
}

func on(nodes ...*cluster.Node) layout { return layout{nodes: nodes} }

func (l layout) withDefaults() layout {
	return layout{l.nodes, cmp.Or(l.replication, len(l.nodes)), cmp.Or(l.blockSize, 32*mib), cmp.Or(l.checksum, "CRC32C")}
}

func (l layout) request(op, path string) request {
	return request{
		Op: op, Path: path,
		Nodes: addresses(l.nodes), Replication: l.replication, BlockSize: l.blockSize, Checksum: l.checksum,
	}
}

// file is a file in HDFS, and what it should hold.
type file struct {
	layout
	path    string
	content []byte
	source  *rand.ChaCha8 // Seeded by the path, so every run writes the same.
}

var unsafeInPath = regexp.MustCompile(`[^\w/]`)

// testDir returns the directory in HDFS of a test's files.
func testDir(t *testing.T) string {
	return "/" + strings.ReplaceAll(unsafeInPath.ReplaceAllString(t.Name(), ""), "/", "-")
}

// create opens a new file for writing.
func (r *rig) create(t *testing.T, c client, name string, l layout) *file {
	t.Helper()
	path := testDir(t) + "/" + name
	f := &file{layout: l.withDefaults(), path: path, source: rand.NewChaCha8(sha256.Sum256([]byte(path)))}
	expect.OK(t, c.create(path, f.layout))
	return f
}

// put stores a file with Hadoop's client, and waits until the NameNode knows all its replicas.
func (r *rig) put(t *testing.T, name string, l layout, size int) *file {
	t.Helper()
	f := r.create(t, r.java, name, l)
	f.flush(t, r.java, size)
	expect.OK(t, r.java.close(f.path))
	r.settle(t, f, l.nodes...)
	return f
}

// grow adds bytes to what the file should hold, and returns them.
func (f *file) grow(size int) []byte {
	data := make([]byte, size)
	_, _ = f.source.Read(data) // It never fails.
	f.content = append(f.content, data...)
	return data
}

// flush writes so many bytes for each of sizes, with a flush after each.
func (f *file) flush(t *testing.T, c client, sizes ...int) {
	t.Helper()
	for _, size := range sizes {
		expect.OK(t, c.flush(f.path, f.grow(size)))
	}
}

// extend opens a closed file, flushes more bytes, and closes it.
func (f *file) extend(t *testing.T, c client, sizes ...int) {
	t.Helper()
	expect.OK(t, c.append(f.path))
	f.flush(t, c, sizes...)
	expect.OK(t, c.close(f.path))
}

// readBack complains unless a client reads the right bytes from offset to the end.
func (f *file) readBack(c client, offset int) error {
	got, err := c.read(f.path, offset)
	if err != nil {
		return err
	}
	return same(fmt.Sprintf("%s from %d", f.path, offset), got, f.content[offset:])
}

func same(what string, got, want []byte) error {
	if bytes.Equal(got, want) {
		return nil
	}
	common := 0
	for common < min(len(got), len(want)) && got[common] == want[common] {
		common++
	}
	return fmt.Errorf("%s has %d bytes, want %d; the first %d agree", what, len(got), len(want), common)
}

// settle waits until each block of a closed file has just as many replicas as it should, on the given nodes if any,
// and each replica's two files are exactly right. Then it reads the file back, and returns its blocks.
func (r *rig) settle(t *testing.T, f *file, nodes ...*cluster.Node) (blocks []cluster.LocatedBlock) {
	t.Helper()
	r.eventually(t, "the replicas of "+f.path, func() (err error) {
		if blocks, err = r.Blocks(t.Context(), f.path); err != nil {
			return err
		}
		rest := f.content
		for _, block := range blocks {
			if block.Corrupt || len(block.Nodes) != f.replication || len(without(nodes, block.Nodes...)) > 0 {
				return fmt.Errorf("%v is on %v, corrupt: %t", block.Block, block.Nodes, block.Corrupt)
			}
			size := min(len(rest), f.blockSize)
			if err := r.checkReplicas(block, rest[:size], f.checksum); err != nil {
				return err
			}
			rest = rest[size:]
		}
		if len(rest) > 0 {
			return fmt.Errorf("its %d blocks lack %d bytes", len(blocks), len(rest))
		}
		return nil
	})
	expect.OK(t, f.readBack(r.java, 0))
	return blocks
}

// checkReplicas compares the disks with what the NameNode says of a block, and with its content.
func (r *rig) checkReplicas(block cluster.LocatedBlock, content []byte, checksum string) error {
	for _, node := range r.Nodes() {
		data, meta, err := node.ReplicaFiles(block.ID)
		switch {
		case !slices.Contains(block.Nodes, node):
			if !errors.Is(err, os.ErrNotExist) {
				return errors.Join(err, fmt.Errorf("%v should not have %s", node, meta))
			}
		case err != nil:
			return err
		case !strings.Contains(meta, "/finalized/") || !strings.HasSuffix(meta, block.Block.String()+".meta"):
			return fmt.Errorf("%s is not a finalized %v", meta, block.Block)
		default:
			if err := errors.Join(fileHolds(data, content), fileHolds(meta, metaFile(content, checksum))); err != nil {
				return err
			}
		}
	}
	return nil
}

func fileHolds(path string, want []byte) error {
	got, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return same(path, got, want)
}

var checksumTypes = map[string]struct {
	id    byte
	table *crc32.Table
}{"CRC32": {1, crc32.IEEETable}, "CRC32C": {2, crc32.MakeTable(crc32.Castagnoli)}}

// sums returns the checksums of data's chunks, by none of the product's code.
func sums(data []byte, checksum string) (sums []byte) {
	for chunk := range slices.Chunk(data, bytesPerChecksum) {
		sums = binary.BigEndian.AppendUint32(sums, crc32.Checksum(chunk, checksumTypes[checksum].table))
	}
	return sums
}

func metaFile(data []byte, checksum string) []byte {
	header := binary.BigEndian.AppendUint32([]byte{0, 1, checksumTypes[checksum].id}, bytesPerChecksum)
	return append(header, sums(data, checksum)...)
}

// lastBlock returns the last block of a file, open or closed.
func (r *rig) lastBlock(t *testing.T, f *file) cluster.LocatedBlock {
	t.Helper()
	blocks, err := r.Blocks(t.Context(), f.path)
	expect.OK(t, err)
	if len(blocks) == 0 {
		t.Fatalf("%s has no blocks", f.path)
	}
	return blocks[len(blocks)-1]
}
