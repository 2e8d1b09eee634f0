package dataplane

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	"ringnode/checksum"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func (n *node) cache(b hdfs.Block) {
	n.t.Helper()
	n.pool.Cache([]int64{b.ID})
	expect.Eventually(n.t, "the block to be cached", func() bool { return slices.Contains(n.pool.CachedBlocks(), b.ID) })
}

var noChecksums = checksum.Scheme{Type: checksum.Null, BytesPerChecksum: 512}

func TestCachedBlockIsReadWithoutItsFiles(t *testing.T) {
	for _, scheme := range []checksum.Scheme{crc32c, {Type: checksum.CRC32, BytesPerChecksum: 1000}, noChecksums} {
		for _, zeroCopy := range []bool{true, false} {
			t.Run(fmt.Sprint(scheme, " ", zeroCopy), func(t *testing.T) {
				var fileOps, splices atomic.Int64
				n, data := startLocalNode(t, meddling(func(e engine.Engine, op *engine.Op) {
					switch op.Kind {
					case engine.Read, engine.FileToPipe, engine.Prefetch, engine.Evict:
						fileOps.Add(1)
					case engine.MemoryToPipe:
						splices.Add(1)
					}
					e.Submit(op)
				}), func(s *settings) { s.ZeroCopy, s.DropBehindReads = zeroCopy, true }), randomBytes(3<<20+77)
				writeBlock(t, block(1), scheme, data, n)
				n.cache(block(1))
				dataPath, metaPath := n.paths(block(1))
				expect.OK(t, os.Truncate(metaPath, 0))
				expect.OK(t, os.Remove(dataPath))

				c := dial(t, n.id)
				for _, r := range [][2]int{{0, len(data)}, {0, 0}, {4097, 1}, {12_345, 2 << 20}, {len(data) - 5, 5}} {
					for _, withSums := range []bool{true, false} {
						request := readRequest(block(1), r[0], r[1])
						request.SendChecksums = &withSums
						c.wantRead(request, data)
					}
				}
				if fileOps.Load() > 0 || (splices.Load() > 0) != zeroCopy {
					t.Errorf("%d operations on files, and %d splices", fileOps.Load(), splices.Load())
				}
			})
		}
	}
}

func TestFileCutShortUnderAMapping(t *testing.T) {
	const length = 1 << 20
	for name, tc := range map[string]struct {
		scheme      checksum.Scheme
		cut, offset int
	}{
		"to nothing":                  {crc32c, 0, 0},
		"in a copied packet":          {crc32c, 10_000, 0},
		"in a spliced packet":         {crc32c, 300_000, 0},
		"in the last page":            {crc32c, length - 100, 0},
		"in the page of a small read": {crc32c, length - 100, length - 50},
		"with no checksums":           {noChecksums, length - 100, 0},
	} {
		t.Run(name, func(t *testing.T) {
			n, data := startLocalNode(t), randomBytes(length)
			writeBlock(t, block(1), tc.scheme, data, n)
			writeBlock(t, block(2), crc32c, data[:10], n)
			n.cache(block(1))
			path, _ := n.paths(block(1))
			expect.OK(t, os.Truncate(path, int64(tc.cut)))

			c, request := dial(t, n.id), readRequest(block(1), tc.offset, length-tc.offset)
			request.SendChecksums = new(false) // So that the client could not tell.
			c.request(wire.OpReadBlock, request)
			if _, err := c.in.Peek(1); err == nil {
				c.wantReply(pb.Status_SUCCESS)
			}
			for h, _, got, err := c.readPacket(); err == nil; h, _, got, err = c.readPacket() {
				if h.GetLastPacketInBlock() || !bytes.HasPrefix(data[h.GetOffsetInBlock():], got) {
					t.Fatalf("the packet {%v} passed off lost bytes as good", h)
				}
			}
			n.awaitEvent("corrupt %v", block(1))
			expect.Eventually(t, "the mapping to go", func() bool { return n.store.CacheStats().Used == 0 })
			dial(t, n.id).wantRead(readRequest(block(2), 0, 10), data[:10])
		})
	}
}
