package dataplane

import (
	"bufio"
	"bytes"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestEachClientGetsFilesOfItsOwn(t *testing.T) {
	n, data := startLocalNode(t), randomBytes(10_000)
	writeBlock(t, block(1), crc32c, data, n)
	openPipeline(t, n.id, createRequest(block(2), crc32c)).flush(data, 0, len(data), 1)

	c, remote := n.dialLocally(), dial(t, n.id)
	for _, b := range []hdfs.Block{block(1), block(2)} {
		for _, receipt := range []bool{true, false, true} {
			remote.wantRead(readRequest(b, 0, len(data)), data)
			request := filesRequest(b, nil)
			request.SupportsReceiptVerification = &receipt
			files := c.borrow(request)
			for i, want := range [][]byte{data, append([]byte{0, 1, 2, 0, 0, 2, 0}, sumsOf(crc32c, data)...)} {
				got, err := io.ReadAll(files[i]) // From the shared offset, which it leaves at the end.
				if expect.OK(t, err); !bytes.Equal(got, want) {
					t.Fatalf("file %d of %v gave %d bytes, or the wrong ones", i, b, len(got))
				}
				flags, err := unix.FcntlInt(files[i].Fd(), unix.F_GETFL, 0)
				if expect.OK(t, err); flags&(unix.O_ACCMODE|unix.O_APPEND) != unix.O_RDONLY {
					t.Fatalf("file %d of %v has the flags %#o", i, b, flags)
				}
				_, err = unix.FcntlInt(files[i].Fd(), unix.F_SETFL, unix.O_APPEND)
				expect.OK(t, err)
			}
			closeAll(t, files...)
		}
	}
}

type offloadCounter struct {
	engine.Engine
	count *atomic.Int64
}

func (e offloadCounter) Offload(f func()) {
	e.count.Add(1)
	e.Engine.Offload(f)
}

func TestShortCircuitStaysOnTheLoop(t *testing.T) {
	var offloads atomic.Int64
	n := startLocalNode(t, func(s *settings) {
		s.newEngine = func(options engine.Options) (engine.Engine, error) {
			e, err := newTestEngine(options)
			return offloadCounter{e, &offloads}, err
		}
	})
	if n.store.Volumes()[0].CachedReadsBlock() {
		t.Skip("the temporary directory is on a file system where every open may block")
	}
	writeBlock(t, block(1), crc32c, randomBytes(10), n)
	const opens = 10 * spentBatch
	before, c, segment := offloads.Load(), n.dialLocally(), n.newSegment()
	for range opens {
		closeAll(t, c.borrow(filesRequest(block(1), segment.allocate(5)))...)
		c.wantRelease(segment.slot(5), pb.Status_SUCCESS)
	}
	if got := offloads.Load() - before; got > opens/4 {
		t.Errorf("%d calls left the loop for %d opens", got, opens)
	}
}

func TestSlotTurnsInvalidWithItsReplicaAlone(t *testing.T) {
	n := startLocalNode(t, func(s *settings) {
		s.volumes = append(s.volumes, store.VolumeOptions{Dir: t.TempDir(), Type: hdfs.Archive})
	})
	c, segment := n.dialLocally(), n.newSegment()
	changes := []func(hdfs.Block){
		func(b hdfs.Block) { n.pool.Invalidate([]hdfs.Block{b}) },
		func(b hdfs.Block) { expect.OK(t, n.pool.Move(b, hdfs.Archive)) },
		func(b hdfs.Block) {
			openPipeline(t, n.id, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, b, 10, 10))
		},
		func(b hdfs.Block) { c.wantRelease(segment.slot(int32(b.ID)), pb.Status_SUCCESS) },
	}
	for i := range changes {
		writeBlock(t, block(int64(i)), crc32c, randomBytes(10), n)
		closeAll(t, c.borrow(filesRequest(block(int64(i)), segment.allocate(int32(i))))...)
	}
	for i, change := range changes {
		before := segment.word(int32(i))
		change(hdfs.Block{ID: int64(i), GenStamp: 1000, NumBytes: 10})
		if after := segment.word(int32(i)); before != slotValid || after != 0 {
			t.Errorf("change %d took its slot from %#x to %#x", i, before, after)
		}
	}
}

func TestShortCircuitRefusals(t *testing.T) {
	n := startLocalNode(t)
	for id := range int64(3) {
		writeBlock(t, block(id), crc32c, randomBytes(10), n)
	}
	openPipeline(t, n.id, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, block(2), 10, 10)).closeBlock(10, 1)
	openPipeline(t, n.id, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, block(0), 10, 10))
	c, segment := n.dialLocally(), n.newSegment()
	closeAll(t, c.borrow(filesRequest(block(1), segment.allocate(0)))...)
	tooOld := filesRequest(block(1), nil)
	*tooOld.MaxVersion = 0
	stranger := clientSegment{id: &pb.ShortCircuitShmIdProto{Hi: new(int64(1)), Lo: new(int64(2))}}

	for why, request := range map[string]*pb.OpRequestShortCircuitAccessProto{
		"not found":           filesRequest(block(404), segment.allocate(1)),
		"generation stamp":    filesRequest(next(block(1)), segment.allocate(2)),
		"already in use":      filesRequest(block(1), segment.slot(0)),
		"not marked as valid": filesRequest(block(1), segment.slot(3)),
		"no slot -1":          filesRequest(block(1), segment.slot(-1)),
		"no slot 128":         filesRequest(block(1), segment.slot(128)),
		"no shared memory":    filesRequest(block(1), stranger.slot(0)),
	} {
		c.request(wire.OpRequestShortCircuitFDs, request)
		if got := c.wantReply(pb.Status_ERROR).GetMessage(); !strings.Contains(got, why) {
			t.Errorf("got %q, want %q in it", got, why)
		}
	}
	for _, appendedTo := range []hdfs.Block{block(0), block(2)} {
		c.request(wire.OpRequestShortCircuitFDs, filesRequest(appendedTo, segment.allocate(4)))
		c.wantReply(pb.Status_ERROR)
		closeAll(t, c.borrow(filesRequest(next(appendedTo), nil))...)
	}
	c.request(wire.OpRequestShortCircuitFDs, tooOld)
	if c.wantReply(pb.Status_ERROR_UNSUPPORTED).GetShortCircuitAccessVersion() != 1 {
		t.Error("the refusal of an old format would turn off short circuit for other replicas")
	}
	for _, slot := range []*pb.ShortCircuitShmSlotProto{segment.slot(1), segment.slot(2), segment.slot(4), segment.slot(128), stranger.slot(0)} {
		c.wantRelease(slot, pb.Status_ERROR_INVALID)
	}
	c.wantRelease(segment.slot(0), pb.Status_SUCCESS)

	remote := dial(t, n.id)
	remote.request(wire.OpRequestShortCircuitFDs, filesRequest(block(1), nil))
	remote.wantReply(pb.Status_ERROR)
	remote.request(wire.OpRequestShortCircuitShm, segmentRequest)
	remote.wantSegmentReply(pb.Status_ERROR_INVALID)

	off := startLocalNode(t, func(s *settings) { s.ShortCircuit, s.SharedMemory = false, false }).dialLocally()
	off.request(wire.OpRequestShortCircuitShm, segmentRequest)
	off.wantSegmentReply(pb.Status_ERROR_UNSUPPORTED)
	off.wantRelease(stranger.slot(0), pb.Status_ERROR_UNSUPPORTED)
	off.request(wire.OpRequestShortCircuitFDs, filesRequest(block(1), nil))
	if off.wantReply(pb.Status_ERROR_UNSUPPORTED).ShortCircuitAccessVersion != nil {
		t.Error("the client would go on asking")
	}
}

func TestSegmentIsNoLoadAndKeepsItsSize(t *testing.T) {
	n := startLocalNode(t)
	segment := n.newSegment()
	info, err := segment.file.Stat()
	if expect.OK(t, err); info.Size() != 8192 || segment.file.Truncate(0) == nil || n.Load().Connections != 0 {
		t.Errorf("a segment of %d bytes, a load of %+v, or it could be cut short", info.Size(), n.Load())
	}
}

func (n *node) claimedSlots() (count int) {
	n.segments.mu.Lock()
	defer n.segments.mu.Unlock()
	for _, s := range n.segments.segments {
		for _, claim := range s.claims {
			if claim != nil {
				count++
			}
		}
	}
	return count
}

func TestSlotIsFreedIfNoReceiptComes(t *testing.T) {
	n := startLocalNode(t)
	writeBlock(t, block(1), crc32c, randomBytes(10), n)
	c, segment := n.dialLocally(), n.newSegment()
	c.request(wire.OpRequestShortCircuitFDs, filesRequest(block(1), segment.allocate(0)))
	if c.wantReply(pb.Status_SUCCESS); n.claimedSlots() != 1 {
		t.Fatal("the slot was not claimed before the reply")
	}
	c.hangUp()
	expect.Eventually(t, "the slot to be freed", func() bool { return n.claimedSlots() == 0 && segment.word(0) == 0 })
}

func quietly(s *settings) { s.Log = slog.New(slog.DiscardHandler) }

// HDFS-17978
func TestMissingMetaFileLeaksNothing(t *testing.T) {
	n := startLocalNode(t, quietly)
	c, segment := n.dialLocally(), n.newSegment()
	c.wantRelease(segment.slot(0), pb.Status_ERROR_INVALID)
	atRest := openDescriptors(t)
	w := dial(t, n.id)
	w.request(wire.OpWriteBlock, createRequest(block(1), crc32c))
	w.wantReply(pb.Status_SUCCESS)
	w.stream(randomBytes(1000), 0, 1)
	w.hangUp()
	_, meta := n.paths(block(1))
	expect.OK(t, os.Remove(meta))
	for range 200 {
		c.request(wire.OpRequestShortCircuitFDs, filesRequest(block(1), segment.allocate(0)))
		if got := c.wantReply(pb.Status_ERROR).GetMessage(); !strings.Contains(got, ".meta: missing") || n.claimedSlots() != 0 {
			t.Fatalf("refused with %q, and %d slots claimed", got, n.claimedSlots())
		}
	}
	n.awaitEvent("corrupt %v", block(1))
	expect.Eventually(t, "descriptors to come back", func() bool { return openDescriptors(t) <= atRest })
}

// HDFS-16198
func TestRefusedTokenLeaksNothing(t *testing.T) {
	n := startLocalNode(t, quietly, func(s *settings) { s.Keys = tokentest.Keyring(t, token.Options{}, testPool, 1) })
	signed := func(options token.Options, b hdfs.Block, mode token.Mode) *pb.TokenProto {
		access := token.Access{Block: hdfs.ExtendedBlock{Pool: testPool, Block: b}, Mode: mode}
		return tokentest.Keyring(t, options, testPool, 1).Sign(&access).Proto()
	}
	segment := n.newSegment()
	requestWith := func(t *pb.TokenProto) *pb.OpRequestShortCircuitAccessProto {
		request := filesRequest(block(1), segment.allocate(0))
		request.Header.Token = t
		return request
	}
	keeper := n.dialLocally()
	keeper.wantRelease(segment.slot(0), pb.Status_ERROR_INVALID)
	atRest := openDescriptors(t)
	create := createRequest(block(1), crc32c)
	create.Header.BaseHeader.Token = signed(token.Options{}, block(1), token.Write)
	w := openPipeline(t, n.id, create)
	w.stream(randomBytes(1000), 0, 1)
	w.hangUp()

	for name, bad := range map[string]*pb.TokenProto{
		"expired":         signed(token.Options{Now: tokentest.Ago(2 * tokentest.Lifetime)}, block(1), token.Read),
		"another block's": signed(token.Options{}, block(2), token.Read),
		"a writer's":      create.Header.BaseHeader.Token,
		"none":            wire.EmptyToken(),
	} {
		for range 50 {
			c := n.dialLocally()
			c.request(wire.OpRequestShortCircuitFDs, requestWith(bad))
			c.wantReply(pb.Status_ERROR_ACCESS_TOKEN)
			c.wantClosed()
			c.hangUp()
			// The client frees the slot by itself, and may have given it to another replica by now.
			if n.claimedSlots() != 0 || segment.word(0) != slotValid {
				t.Fatalf("%s: %d slots are claimed, and this one holds %#x", name, n.claimedSlots(), segment.word(0))
			}
		}
	}
	closeAll(t, keeper.borrow(requestWith(signed(token.Options{}, block(1), token.Read)))...)
	expect.Eventually(t, "descriptors to come back", func() bool { return openDescriptors(t) <= atRest })
}

// HDFS-11802
func TestLocalClientsThatDieLeakNothing(t *testing.T) {
	n, data := startLocalNode(t, quietly), randomBytes(1000)
	atRest := openDescriptors(t)
	w := openPipeline(t, n.id, createRequest(block(1), crc32c))
	w.stream(data, 0, 1)
	w.hangUp()

	seed := rand.Uint64()
	t.Log("seed", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	for range 10_000 {
		n.dieAfter(random.IntN(9), random)
		// The node must keep up, or it would meet its limits rather than leak.
		expect.Eventually(t, "connections to close", func() bool { return n.Load().Connections < 100 })
	}
	expect.Eventually(t, "segments, their mappings and all descriptors to be freed", func() bool {
		maps, err := os.ReadFile("/proc/self/maps")
		expect.OK(t, err)
		return n.Load() == Load{} && n.segments.count() == 0 && !bytes.Contains(maps, []byte("ShortCircuitShm")) && openDescriptors(t) <= atRest
	})
	dial(t, n.id).wantRead(readRequest(block(1), 0, len(data)), data)
	closeAll(t, n.dialLocally().borrow(filesRequest(block(1), n.newSegment().allocate(0)))...)
}

// dieAfter takes so many steps of a short-circuit read, and then closes all that it has, as the kernel does for a killed process.
func (n *node) dieAfter(steps int, random *rand.Rand) {
	var (
		held           []io.Closer
		watcher, asker *client
		segment        clientSegment
		rest           []byte
	)
	begin := func(request []byte) *client {
		conn, cut := n.connectLocally(), random.IntN(len(request))
		c := &client{t: n.t, Conn: conn, in: bufio.NewReaderSize(iotest.OneByteReader(conn), 64)}
		c.sendBytes(request[:cut])
		held, rest = append(held, conn), request[cut:]
		return c
	}
	life := []func(){
		func() { watcher = begin(wire.AppendRequest(nil, wire.OpRequestShortCircuitShm, segmentRequest)) },
		func() { watcher.sendBytes(rest) },
		func() { segment = watcher.receiveSegment(); held = append(held, segment.file) },
		func() {
			asker = begin(wire.AppendRequest(nil, wire.OpRequestShortCircuitFDs, filesRequest(block(1), segment.allocate(7))))
		},
		func() { asker.sendBytes(rest) },
		func() { asker.wantReply(pb.Status_SUCCESS) },
		func() { _, files := asker.receiveFiles(2); closeAll(n.t, files...) },
		func() { asker.sendBytes([]byte{0}) },
		func() {
			asker.request(wire.OpReleaseShortCircuitFDs, &pb.ReleaseShortCircuitAccessRequestProto{SlotId: segment.slot(7)})
		},
	}
	for _, step := range life[:steps+1] {
		step()
	}
	for _, i := range random.Perm(len(held)) {
		expect.OK(n.t, held[i].Close())
	}
}
