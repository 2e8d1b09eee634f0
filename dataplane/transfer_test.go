package dataplane

import (
	"bytes"
	"io"
	"os"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func (n *node) replicate(b hdfs.Block, to ...hdfs.DatanodeID) {
	var targets []Target
	for _, id := range to {
		targets = append(targets, Target{Node: nodeInfo(id), Storage: hdfs.Storage{Type: hdfs.Disk}})
	}
	n.Transfer(hdfs.ExtendedBlock{Pool: testPool, Block: b}, targets)
}

func TestReplicationReachesEveryLiveTarget(t *testing.T) {
	nodes, data := startNodes(t, 3), randomBytes(5<<20+1)
	writeBlock(t, block(1), crc32c, data, nodes[0])
	nodes[0].replicate(block(1), nodes[1].id, nodes[2].id, deadNode(t))
	for _, n := range nodes[1:] {
		n.awaitEvent("received %v of %d on DISK", block(1), len(data))
		n.wantReplica(block(1), hdfs.Finalized, crc32c, data)
	}
}

func TestReplicationOfARottenReplicaReportsItsSource(t *testing.T) {
	nodes := startNodes(t, 2)
	writeBlock(t, block(1), crc32c, randomBytes(200_000), nodes[0])
	path, _ := nodes[0].paths(block(1))
	flipBitIn(t, path, 150_000)
	nodes[0].replicate(block(1), nodes[1].id)
	nodes[1].awaitEvent("source %s has %v corrupt", nodes[0].id.UUID, block(1))
	expect.Eventually(t, "the copy's removal", func() bool { _, ok := nodes[1].pool.Lookup(1); return !ok })
}

func TestReopenedReplicaIsNotCopied(t *testing.T) {
	n, data := startNode(t), randomBytes(2000)
	wantRefused := func(b hdfs.Block) {
		c := dial(t, n.id)
		c.request(wire.OpCopyBlock, &pb.OpCopyBlockProto{Header: header(b).BaseHeader})
		c.wantReply(pb.Status_ERROR)
	}
	writeBlock(t, block(1), crc32c, data[:1024], n)
	appender := openPipeline(t, n.id, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, block(1), 1024, 1024))
	wantRefused(next(block(1)))
	appender.stream(data, 1024, 1)
	wantRefused(block(1))
}

func requestTransfer(t *testing.T, from, to *node, b hdfs.Block) *client {
	c := dial(t, from.id)
	c.request(wire.OpTransferBlock, &pb.OpTransferBlockProto{Header: header(b), Targets: []*pb.DatanodeInfoProto{to.info()}})
	return c
}

func TestTransferBlockKeepsTheReplicasState(t *testing.T) {
	nodes, data := startNodes(t, 2), randomBytes(2000)
	writeBlock(t, block(1), crc32c, data, nodes[0])
	requestTransfer(t, nodes[0], nodes[1], block(1)).wantReply(pb.Status_SUCCESS)
	nodes[1].wantReplica(block(1), hdfs.Finalized, crc32c, data)

	openPipeline(t, nodes[0].id, createRequest(block(2), crc32c)).flush(data, 0, 700, 1)
	requestTransfer(t, nodes[0], nodes[1], block(2)).wantReply(pb.Status_SUCCESS)
	nodes[1].wantReplica(block(2), hdfs.RBW, crc32c, data[:700])
	recovery := reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, block(2), 700, 700, nodes[1].id)
	openPipeline(t, nodes[0].id, recovery).stream(data, 512, 2)
	nodes[1].wantReplica(next(block(2)), hdfs.Finalized, crc32c, data)
}

// HDFS-16601.
func TestTransferBlockFromADamagedSourceFails(t *testing.T) {
	for name, damage := range map[string]func(t *testing.T, meta string){
		"a wrong checksum": func(t *testing.T, meta string) { flipBitIn(t, meta, store.MetaHeaderLen) },
		"a short meta":     func(t *testing.T, meta string) { expect.OK(t, os.Truncate(meta, store.MetaHeaderLen+2)) },
		"no meta":          func(t *testing.T, meta string) { expect.OK(t, os.Remove(meta)) },
	} {
		t.Run(name, func(t *testing.T) {
			nodes := startNodes(t, 2)
			openPipeline(t, nodes[0].id, createRequest(block(1), crc32c)).flush(randomBytes(2000), 0, 2000, 1)
			_, meta := nodes[0].paths(block(1))
			damage(t, meta)
			requestTransfer(t, nodes[0], nodes[1], block(1)).wantReply(pb.Status_ERROR)
			nodes[0].awaitEvent("corrupt %v", block(1))
			expect.Eventually(t, "the copy's removal", func() bool { _, ok := nodes[1].pool.Lookup(1); return !ok })
		})
	}
}

func requestReplace(t *testing.T, to *node, from hdfs.DatanodeID, b hdfs.Block, storage pb.StorageTypeProto) *client {
	c := dial(t, to.id)
	c.request(wire.OpReplaceBlock, &pb.OpReplaceBlockProto{
		Header: header(b).BaseHeader, DelHint: proto.String(", hinted"), Source: nodeInfo(from), StorageType: &storage,
	})
	return c
}

func (c *client) wantOutcome(status pb.Status) {
	c.t.Helper()
	reply := pb.BlockOpResponseProto{Status: pb.Status_IN_PROGRESS.Enum()}
	for reply.GetStatus() == pb.Status_IN_PROGRESS {
		expect.OK(c.t, protodelim.UnmarshalFrom(c.in, &reply))
	}
	if reply.GetStatus() != status {
		c.t.Fatalf("the move ended with {%v}, want %v", &reply, status)
	}
}

func TestReplaceBlockBetweenNodesAndStorageTypes(t *testing.T) {
	source, data := startNode(t), randomBytes(3<<20+5)
	target := startNode(t, func(s *settings) {
		s.volumes = append(s.volumes, store.VolumeOptions{Dir: t.TempDir(), Type: hdfs.Archive})
	})
	b := hdfs.Block{ID: 1, GenStamp: 1000, NumBytes: int64(len(data))}
	writeBlock(t, b, crc32c, data, source)
	for _, move := range []struct {
		from    hdfs.DatanodeID
		storage pb.StorageTypeProto
		hint    string
	}{{source.id, pb.StorageTypeProto_DISK, ", hinted"}, {target.id, pb.StorageTypeProto_ARCHIVE, ""}} {
		requestReplace(t, target, move.from, b, move.storage).wantOutcome(pb.Status_SUCCESS)
		target.wantReplica(b, hdfs.Finalized, crc32c, data)
		target.awaitEvent("received %v of %d on %v%s", b, len(data), move.storage, move.hint)
	}
	requestReplace(t, target, source.id, b, pb.StorageTypeProto_DISK).wantOutcome(pb.Status_ERROR)
	requestReplace(t, target, deadNode(t), block(2), pb.StorageTypeProto_DISK).wantOutcome(pb.Status_ERROR)
	requestReplace(t, target, source.id, block(2), pb.StorageTypeProto_DISK).wantOutcome(pb.Status_ERROR)
}

func TestPinnedReplicaStays(t *testing.T) {
	nodes := startNodes(t, 2, func(s *settings) { s.Pinning = true })
	request := createRequest(block(1), crc32c)
	request.Pinning = proto.Bool(true)
	openPipeline(t, nodes[0].id, request).stream(randomBytes(10), 0, 1)
	requestReplace(t, nodes[1], nodes[0].id, block(1), pb.StorageTypeProto_DISK).wantOutcome(pb.Status_ERROR_BLOCK_PINNED)
}

func TestCopiesShareTheMoverSlotsAndTheBalancersBandwidth(t *testing.T) {
	n, data := startNode(t, func(s *settings) { s.MaxMovers, s.BalancerBandwidth = 1, 1 }), randomBytes(200_000)
	writeBlock(t, block(1), crc32c, data, n)
	requestCopy := func() *client {
		c := dial(t, n.id)
		c.request(wire.OpCopyBlock, &pb.OpCopyBlockProto{Header: header(block(1)).BaseHeader})
		return c
	}
	slow := requestCopy()
	slow.wantReply(pb.Status_SUCCESS)
	requestCopy().wantReply(pb.Status_ERROR)

	// At the old rate the first packet alone is a day's worth.
	n.SetBalancerBandwidth(1 << 30)
	expect.Eventually(t, "the slow copy's end", func() bool { return n.movers.Load() == 0 })
	c := requestCopy()
	_, got := c.readStream()
	trailer, err := io.ReadAll(c.in)
	if expect.OK(t, err); !bytes.Equal(got, data) || string(trailer) != "\x00\x64" {
		t.Errorf("copied %d bytes, and then %q", len(got), trailer)
	}
}

func TestThrottlePausesForWhatIsOwed(t *testing.T) {
	var th throttle
	now := time.Hour
	if th.take(1<<30, now) != now {
		t.Fatal("an unlimited throttle pauses")
	}
	th.setRate(1000)
	for _, step := range []struct {
		after time.Duration
		bytes int
		owed  time.Duration
	}{
		{0, 500, 0}, // What an idle throttle has saved up.
		{0, 100, 100 * time.Millisecond},
		{50 * time.Millisecond, 100, 150 * time.Millisecond},
		{time.Hour, 2500, 2 * time.Second},
	} {
		now += step.after
		if owed := th.take(step.bytes, now) - now; owed != step.owed {
			t.Errorf("after %+v: owes %v", step, owed)
		}
	}
}
