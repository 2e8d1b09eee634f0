package lifecycle

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// flushThrough has each flush of a client seen by Hadoop's, over the end of a block.
func (r *rig) flushThrough(t *testing.T, c client) {
	f := r.create(t, c, "file", layout{replication: 3, blockSize: 64 * kib})
	for _, size := range flushSizes {
		f.flush(t, c, size)
		r.waitVisible(t, f)
	}
	expect.OK(t, c.close(f.path))
	r.settle(t, f)
	expect.OK(t, f.readBack(c, 0))
}

// waitVisible waits for flushed bytes, whose acks not every client waits for.
func (r *rig) waitVisible(t *testing.T, f *file) {
	t.Helper()
	r.eventually(t, "flushed bytes", func() error { return f.readBack(r.java, 0) })
}

// appendThrough appends to files of Hadoop's client. The other clients send CRC32C whatever the replica has, and keep
// its generation stamp.
func (r *rig) appendThrough(t *testing.T, c client) {
	for _, checksum := range []string{"CRC32C", "CRC32"} {
		f := r.put(t, checksum, layout{replication: 3, blockSize: 256 * kib, checksum: checksum}, 700)
		for _, sizes := range [][]int{{10}, {314}, {512}, {1, 2, 600}, {150_000, 9}} {
			f.extend(t, c, sizes...)
			r.settle(t, f)
		}
		f.extend(t, r.java, 1000)
		r.settle(t, f)
		expect.OK(t, f.readBack(c, 0))
	}
}

// loseLease has hdfs-native recover a file that a client has flushed and not closed. The client then appends to it.
func (r *rig) loseLease(t *testing.T, c client, native *driver) {
	f := r.create(t, c, "file", layout{replication: 3})
	f.flush(t, c, 70_000, 300, 5)
	r.waitVisible(t, f)

	r.untilClosed(t, native, request{Op: "recoverLease", Path: f.path})
	r.settle(t, f)
	f.extend(t, c, 1000)
	r.settle(t, f)
	expect.OK(t, f.readBack(c, 0))
}

// readLargeFile reads streams long enough for ringnode's packets to reach their largest size.
func (r *rig) readLargeFile(t *testing.T, c client) {
	f := r.put(t, "file", layout{replication: 1, blockSize: 16 * mib}, 20*mib+777)
	for _, offset := range []int{0, 11*mib + 13, len(f.content) - 1} {
		expect.OK(t, f.readBack(c, offset))
	}
}

// recoverPipelines kills each position in turn under an open stream of hdfs-native.
func (r *rig) recoverPipelines(t *testing.T, native *driver) {
	for position := range 3 {
		f := r.create(t, native, fmt.Sprint("file", position), layout{replication: 3})
		f.flush(t, native, 70_000, 300)
		victim, block := r.allocatedPipeline(t, f)[position], r.lastBlock(t, f)
		expect.OK(t, victim.Kill())

		// hdfs-native 0.14.7 can deadlock if it learns of the failure during an hsync, or with its queue of packets
		// full. So it is given a packet at a time until it has recovered.
		r.eventually(t, "a new pipeline", func() error {
			expect.OK(t, native.do(request{Op: "write", Path: f.path, Data: f.grow(64 * kib)}))
			if r.lastBlock(t, f).GenStamp == block.GenStamp {
				return fmt.Errorf("the block is still %v", block.Block)
			}
			return nil
		})
		f.flush(t, native, 100, 70_000)
		expect.OK(t, native.close(f.path))
		expect.OK(t, victim.Start(t.Context(), victim.Make()))
		r.settle(t, f)
	}
}

// allocatedPipeline returns the nodes of a file's first block in order, which only the NameNode's log has.
func (r *rig) allocatedPipeline(t *testing.T, f *file) (nodes []*cluster.Node) {
	t.Helper()
	match := regexp.MustCompile(`allocate blk_\w+, replicas=(.*) for ` + f.path + "\n").FindStringSubmatch(r.NameNode.Log())
	if match == nil {
		t.Fatalf("the NameNode logged no block for %s", f.path)
	}
	for addr := range strings.SplitSeq(match[1], ", ") {
		nodes = append(nodes, r.NodeAt(addr))
	}
	return nodes
}
