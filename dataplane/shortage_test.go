package dataplane

import (
	"encoding/binary"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/channel"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/vfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const scantMemory = 16 << 20

func scant(s *settings) { s.BufferMemory, s.Keys = scantMemory, token.NoKeys() }

// spendMemory leaves the node none for large buffers, until the returned function is called.
func (n *node) spendMemory() (refund func()) {
	if !n.buffers.Take(scantMemory) {
		n.t.Fatalf("%d bytes are in use already", n.buffers.Used())
	}
	return func() { n.buffers.Give(scantMemory) }
}

func TestStreamsGoOnWithoutLargeBuffers(t *testing.T) {
	data := randomBytes(1<<20 + 1)
	for name, policy := range map[string]channel.Policy{"plain": {}, "aes": underAES} {
		t.Run(name, func(t *testing.T) {
			nodes := startNodes(t, 2, scant, protected(policy, blockKeys(t, 1)), func(s *settings) { s.ZeroCopy = false })
			for _, n := range nodes {
				defer n.spendMemory()()
			}
			nodes[0].put(block(1), data, nodes[1].id)
			for _, n := range nodes {
				n.wantReplica(block(1), hdfs.Finalized, crc32c, data)
				request := readRequest(block(1), 0, len(data))
				authorize(n.Keys, request.Header.BaseHeader)
				n.greeted().wantRead(request, data)
			}
		})
	}
}

func TestLargePacketWaitsForMemory(t *testing.T) {
	n, data := startNode(t, scant), randomBytes(150_000)
	refund := n.spendMemory()
	c := n.openWrite(createRequest(block(1), crc32c))
	seqno := c.sendPacket(wire.PacketHeader{}, data)
	n.put(block(2), data)
	n.wantReplica(block(1), hdfs.RBW, crc32c, nil)
	refund()
	c.wantAck(seqno, pb.Status_SUCCESS)
	c.closeBlock(len(data), 1)
	n.wantReplica(block(1), hdfs.Finalized, crc32c, data)
	expect.Eventually(t, "the memory to be given back", func() bool { return n.buffers.Used() == 0 })
}

func TestAnnouncedPacketsLeaveMemoryForThoseThatCome(t *testing.T) {
	n, data := startNode(t, scant), randomBytes(3<<20)
	for id := range int64(8) {
		n.openWrite(createRequest(block(10+id), crc32c)).sendBytes(wire.AppendPacketHeader(nil, wire.PacketHeader{DataLen: len(data)}, 0))
	}
	expect.Eventually(t, "half to be taken", func() bool { return n.buffers.Used() == scantMemory/2 })
	n.openWrite(createRequest(block(1), crc32c)).flush(data, 0, len(data), 1)
}

func TestWaitsForAShortageEnd(t *testing.T) {
	for cause, descriptors := range map[string]int{"at its limit of memory for large packets": 0, "raise ulimit -n": 1} {
		logging, logged := loggingAll(t)
		n := startNode(t, logging, func(s *settings) {
			s.ReadTimeout, s.BufferMemory, s.MaxDescriptors = 400*time.Millisecond, 1, descriptors
		})
		var id int64
		expect.Eventually(t, "a refusal that says "+cause, func() bool { // On a busy machine a request may time out first.
			id++
			request := wire.AppendRequest(nil, wire.OpWriteBlock, createRequest(block(id), crc32c))
			sendAndDrain(t, dial(t, n.id).Conn, append(request, encodePacket(wire.PacketHeader{}, nil, make([]byte, 150_000))...))
			return strings.Contains(logged(), cause)
		})
	}
}

func TestTrickleCannotKeepScarceMemory(t *testing.T) {
	n := startNode(t, scant, func(s *settings) { s.ReadTimeout = 300 * time.Millisecond })
	c, pace := dial(t, n.id), time.NewTicker(10*time.Millisecond)
	defer pace.Stop()
	start := wire.AppendPacketHeader(wire.AppendRequest(nil, wire.OpWriteBlock, createRequest(block(1), crc32c)), wire.PacketHeader{DataLen: 9 << 20}, 0)
	_, err := c.Write(append(start, make([]byte, 200<<10)...))
	for i := 0; err == nil && i < 2000; i++ {
		<-pace.C
		_, err = c.Write([]byte{0})
	}
	if err == nil {
		t.Error("the node waited for as long as bytes came")
	}
	expect.Eventually(t, "the memory to be given back", func() bool { return n.buffers.Used() == 0 })
}

func TestWriteWaitsForDescriptors(t *testing.T) {
	n := startNode(t, scant, func(s *settings) { s.MaxDescriptors = 17 })
	late, writers := dial(t, n.id), []*client{} // Accepted while there is room.
	for id := range int64(3) {
		writers = append(writers, n.openWrite(createRequest(block(id), crc32c)))
	}
	late.request(wire.OpWriteBlock, createRequest(block(3), crc32c))
	writers[1].flush(fuzzedData, 0, 100, 1)
	if _, ok := n.pool.Lookup(3); ok {
		t.Fatal("a fourth write has taken the last descriptors")
	}
	writers[0].closeBlock(0, 1)
	late.wantReply(pb.Status_SUCCESS)
	late.stream(fuzzedData, 0, 1)
}

func TestTransfersAndMovesWaitForDescriptors(t *testing.T) {
	n, other := startNode(t, scant, func(s *settings) { s.MaxDescriptors = 18 }), startNode(t)
	writeBlock(t, block(8), crc32c, fuzzedData, n)
	writeBlock(t, block(9), crc32c, fuzzedData, other)
	transfer, move, writers := dial(t, n.id), dial(t, n.id), []*client{} // Accepted while there is room.
	for id := range int64(3) {
		writers = append(writers, n.openWrite(createRequest(block(id), crc32c)))
	}
	transfer.request(wire.OpTransferBlock, &pb.OpTransferBlockProto{Header: header(block(8)), Targets: []*pb.DatanodeInfoProto{other.info()}})
	move.request(wire.OpReplaceBlock, &pb.OpReplaceBlockProto{Header: header(block(9)).BaseHeader, DelHint: new(other.id.UUID), Source: other.info()})
	writers[1].flush(fuzzedData, 0, 100, 1)
	_, transferred := other.pool.Lookup(8)
	if _, moved := n.pool.Lookup(9); moved || transferred {
		t.Fatalf("the last descriptors were taken: by the move %t, by the transfer %t", moved, transferred)
	}
	writers[0].closeBlock(0, 1)
	transfer.wantReply(pb.Status_SUCCESS)
	move.wantOutcome(pb.Status_SUCCESS)
}

func TestRequestsWaitForADescriptor(t *testing.T) {
	var failures atomic.Int64
	n := startLocalNode(t, func(s *settings) {
		s.fs = vfs.Intercept(vfs.OS{}, func(op vfs.Op, do func() error) error {
			if op.Kind == vfs.OpOpen && strings.HasSuffix(op.Path, ".meta") && failures.Add(-1) >= 0 {
				return unix.EMFILE
			}
			return do()
		})
	})
	meetsShortage := func(what string, request func()) {
		failures.Store(2)
		if request(); failures.Load() >= 0 {
			t.Errorf("%s has not opened its files after the shortage", what)
		}
	}
	meetsShortage("a write", func() { openPipeline(t, n.id, createRequest(block(1), crc32c)).flush(fuzzedData, 0, 100, 1) })
	meetsShortage("a short circuit", func() { closeAll(t, n.dialLocally().borrow(filesRequest(block(1), n.newSegment().allocate(0)))...) })
	meetsShortage("a read", func() { dial(t, n.id).wantRead(readRequest(block(1), 0, 100), fuzzedData[:100]) })
	n.wantReplica(block(1), hdfs.RBW, crc32c, fuzzedData[:100])
	writeBlock(t, block(2), crc32c, fuzzedData, n)
	meetsShortage("a copy", func() {
		c := dial(t, n.id)
		c.request(wire.OpCopyBlock, &pb.OpCopyBlockProto{Header: header(block(2)).BaseHeader})
		c.wantReply(pb.Status_SUCCESS)
	})
}

// lacking has so many connections to other nodes fail with an error.
func lacking(times int64, err error) func(*settings) {
	var failed atomic.Int64
	return meddling(func(e engine.Engine, op *engine.Op) {
		if op.Kind == engine.Connect && failed.Add(1) <= times {
			op.Done(0, err)
			return
		}
		e.Submit(op)
	})
}

func TestMirrorIsNotBlamedForThisNodesShortage(t *testing.T) {
	mirror := startNode(t)
	writeBlock(t, block(1), crc32c, fuzzedData, startNode(t, lacking(3, unix.EMFILE)), mirror)
	c := dial(t, startNode(t, lacking(1, unix.ENOMEM)).id)
	c.request(wire.OpWriteBlock, createRequest(block(2), crc32c, mirror.id))
	c.wantClosed()
}

// holdingEngine has offloaded work wait at a gate, while it has one.
type holdingEngine struct {
	engine.Engine
	gate *atomic.Pointer[chan struct{}]
}

func (e holdingEngine) Offload(work func()) {
	gate := e.gate.Swap(nil)
	e.Engine.Offload(func() {
		if gate != nil {
			<-*gate
		}
		work()
	})
}

func TestLongFrameIsUnwrappedAwayFromTheLoop(t *testing.T) {
	var gate atomic.Pointer[chan struct{}]
	n := startNode(t, scant, protected(underToken(sasl.Integrity), blockKeys(t, 1)), func(s *settings) {
		newEngine := s.newEngine
		s.Loops, s.newEngine = 1, func(options engine.Options) (engine.Engine, error) {
			e, err := newEngine(options)
			return holdingEngine{e, &gate}, err
		}
	})
	open := make(chan struct{})
	gate.Store(&open)
	f, request := n.greetedByHand(), readRequest(block(1), 0, 1)
	request.Header.ClientName = new(strings.Repeat("c", 600<<10)) // It has no token, so nothing else is offloaded.
	f.sendFrame(wire.AppendRequest(nil, wire.OpReadBlock, request))
	expect.Eventually(t, "the frame to be offloaded", func() bool { return gate.Load() == nil })
	n.greeted()
	close(open)
	f.nextFrame().wantReply(pb.Status_ERROR_ACCESS_TOKEN)
	expect.Eventually(t, "its memory to be given back", func() bool { return n.buffers.Used() == 0 })

	defer n.spendMemory()()
	f = n.greetedByHand()
	f.sendBytes(append(binary.BigEndian.AppendUint32(nil, 1<<20), make([]byte, 2*channel.LongFrame)...))
	f.wantClosed()
}
