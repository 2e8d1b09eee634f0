package dataplane

import (
	"os"
	"sync/atomic"
	"testing"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/wire"
)

func TestLoopsSampleTheirDisks(t *testing.T) {
	n, data := startNode(t), randomBytes(1000)
	w, r := openPipeline(t, n.id, createRequest(block(1), crc32c)), dial(t, n.id)
	writeBlock(t, block(2), crc32c, data[:512], n)
	r.wantRead(readRequest(block(2), 0, 512), data[:512]) // So that the store has no more to read for itself.
	n.store.SetProfiling(100)
	w.flush(data, 0, len(data), 1)
	r.wantRead(readRequest(block(2), 0, 512), data[:512])
	if got := n.store.TakeLatencies()[n.volumes[0].Dir]; got.Read == 0 || got.Write == 0 {
		t.Errorf("the latencies are %+v", got)
	}
}

func TestFailedWriteHasItsDiskChecked(t *testing.T) {
	var broken atomic.Bool
	n := startNode(t, failing(engine.Write, &broken), func(s *settings) { s.diskCheck = store.DiskCheck{Timeout: patience} })
	w := openPipeline(t, n.id, createRequest(hdfs.Block{ID: 1, GenStamp: 1}, crc32c))
	expect.OK(t, os.RemoveAll(n.volumes[0].Dir))
	broken.Store(true)
	w.sendPacket(wire.PacketHeader{}, randomBytes(10))
	expect.Eventually(t, "the volume to fail", func() bool { return len(n.store.Failures().Dirs) == 1 })
}
