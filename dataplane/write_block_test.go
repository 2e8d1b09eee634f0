package dataplane

import (
	"fmt"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"ringnode/checksum"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestPipelineStoresTheSameFilesOnEveryNode(t *testing.T) {
	for name, setting := range engines {
		t.Run(name, func(t *testing.T) {
			nodes := startNodes(t, 3, setting)
			for i, size := range []int{0, 1, 512, 64513, 17<<20 + 3} {
				b, data := block(int64(i)), randomBytes(size)
				writeBlock(t, b, crc32c, data, nodes...)
				for _, n := range nodes {
					if !n.told("received %v of %d on DISK", b, size) {
						t.Fatalf("%d bytes: the last ack came before the report", size)
					}
					n.wantReplica(b, hdfs.Finalized, crc32c, data)
				}
			}
		})
	}
}

func TestPreallocatedSpaceIsGivenBack(t *testing.T) {
	n, data := startNode(t), randomBytes(3<<20)
	writeBlock(t, block(1), crc32c, data, n)
	path, _ := n.paths(block(1))
	info, err := os.Stat(path)
	expect.OK(t, err)
	if allocated := info.Sys().(*syscall.Stat_t).Blocks * 512; allocated > 4<<20 {
		t.Errorf("a block of 3 MiB takes up %d bytes", allocated)
	}
}

// Packets may start anywhere up to the replica's end, and cross chunks from
// there (HDFS-7203), with checksums of any type or none.
func TestAnySequenceOfPacketsGivesTheRightChecksums(t *testing.T) {
	n, id := startNode(t), int64(0)
	types := rapid.SampledFrom([]checksum.Type{checksum.Null, checksum.CRC32, checksum.CRC32C})
	rapid.Check(t, func(rt *rapid.T) {
		id++
		chunk := rapid.SampledFrom([]int{1, 7, 512}).Draw(rt, "chunk")
		stored := checksum.Scheme{Type: types.Draw(rt, "stored"), BytesPerChecksum: chunk}
		data, length := randomBytes(40_000), rapid.IntRange(0, 1100).Draw(rt, "initial")
		writeBlock(t, block(id), stored, data[:length], n)

		request := reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, block(id), length, length)
		request.RequestedChecksum = wire.ChecksumProto(checksum.Scheme{Type: types.Draw(rt, "sent"), BytesPerChecksum: chunk})
		c := openPipeline(t, n.id, request)
		var burst []byte
		for range rapid.IntRange(0, 12).Draw(rt, "packets") {
			from := rapid.OneOf(rapid.Just(length), rapid.Just(length/chunk*chunk), rapid.IntRange(0, length)).Draw(rt, "from")
			part := data[from : from+rapid.IntRange(0, 1600).Draw(rt, "size")]
			sums := sumsOf(c.scheme, part)
			if rapid.Bool().Draw(rt, "bare") {
				sums = nil
			}
			burst = append(burst, encodePacket(wire.PacketHeader{Offset: int64(from), Seqno: c.seqno}, sums, part)...)
			c.seqno, length = c.seqno+1, max(length, from+len(part))
		}
		c.sendBytes(burst)
		for seqno := range c.seqno {
			c.wantAck(seqno, pb.Status_SUCCESS)
		}
		c.closeBlock(length, 1)
		c.hangUp()
		n.wantReplica(next(block(id)), hdfs.Finalized, stored, data[:length])
	})
}

func TestFlushesHeartbeatsSyncsAndHugePackets(t *testing.T) {
	nodes, data := startNodes(t, 2), randomBytes(12<<20+900)
	c := openPipeline(t, nodes[0].id, createRequest(block(1), crc32c, nodes[1].id))
	c.flush(data, 0, 100, 2)
	c.sendBytes(encodePacket(wire.PacketHeader{Seqno: wire.HeartbeatSeqno}, nil, nil))
	c.wantAck(wire.HeartbeatSeqno, success(2)...)
	c.wantAck(c.sendPacket(wire.PacketHeader{Sync: true}, data[:600]), success(2)...)
	c.wantAck(c.sendPacket(wire.PacketHeader{Offset: 600, Sync: true}, nil), success(2)...)
	for _, n := range nodes {
		n.wantReplica(block(1), hdfs.RBW, crc32c, data[:600])
		if replica, _ := n.pool.Lookup(1); replica.Visible != 600 {
			t.Errorf("%d bytes are visible after an ack of 600", replica.Visible)
		}
	}
	c.flush(data, 512, 12<<20+700, 2)
	c.flush(data, 12<<20+512, len(data), 2)
	c.wantAck(c.sendPacket(wire.PacketHeader{Offset: int64(len(data)), Last: true, Sync: true}, nil), success(2)...)
	for _, n := range nodes {
		n.wantReplica(block(1), hdfs.Finalized, crc32c, data)
	}
}

// An ack promises that the packet is in the files, and on the disk if it asked for that (HDFS-5042).
func TestNoAckUntilTheDiskHasSucceeded(t *testing.T) {
	for name, kind := range map[string]engine.Kind{"write": engine.Write, "sync": engine.Sync} {
		t.Run(name, func(t *testing.T) {
			var broken atomic.Bool
			first, last, data := startNode(t), startNode(t, failing(kind, &broken)), randomBytes(900)
			c := openPipeline(t, first.id, createRequest(block(1), crc32c, last.id))
			c.flush(data, 0, 100, 2)
			broken.Store(true)
			c.sendPacket(wire.PacketHeader{Sync: true}, data)
			c.wantAck(wire.UnknownSeqno, pb.Status_SUCCESS, pb.Status_ERROR)
			for _, n := range []*node{first, last} {
				if replica, _ := n.pool.Lookup(1); replica.Visible != 100 {
					t.Errorf("%d bytes are visible", replica.Visible)
				}
			}
		})
	}
}

func TestBadPacketsLeaveTheReplicaAsItWas(t *testing.T) {
	n, data := startNode(t), randomBytes(2000)
	other := slices.Concat([]byte{^data[0]}, data[1:200])
	id := int64(0)
	for name, packet := range map[string][]byte{
		"leaves a gap":         encodePacket(wire.PacketHeader{Offset: 512}, sumsOf(crc32c, data[512:]), data[512:]),
		"too few checksums":    encodePacket(wire.PacketHeader{}, sumsOf(crc32c, data)[:4], data),
		"resends other bytes":  encodePacket(wire.PacketHeader{}, sumsOf(crc32c, other), other),
		"closes past the end":  encodePacket(wire.PacketHeader{Offset: 101, Last: true}, nil, nil),
		"over the size limit":  []byte("\x7f\x00\x00\x00\x00\x19"),
		"a negative length":    []byte("\xff\xff\xff\xff\x00\x19"),
		"a header of nonsense": []byte("\x00\x00\x00\x04\x00\x02\xff\xff"),
	} {
		id++
		t.Run(name, func(t *testing.T) {
			c := openPipeline(t, n.id, createRequest(block(id), crc32c))
			c.flush(data, 0, 100, 1)
			c.sendBytes(packet)
			c.wantClosed()
			n.wantReplica(block(id), hdfs.RBW, crc32c, data[:100])
		})
	}
}

// The node that sent a damaged packet takes the blame, or else the first node (HDFS-3875).
func TestBitFlippedOnEachHop(t *testing.T) {
	data := randomBytes(4096)
	for hop, wantBlame := range []func(c *client){
		func(c *client) { c.wantAck(1, pb.Status_ERROR_CHECKSUM) },
		func(c *client) { c.wantClosed() },
		func(c *client) { c.wantAck(wire.UnknownSeqno, pb.Status_SUCCESS, pb.Status_ERROR) },
	} {
		t.Run(fmt.Sprint("to node ", hop), func(t *testing.T) {
			nodes := startNodes(t, 3)
			route := ids(nodes)
			route[hop] = bitFlipper(t, route[hop], 3000)
			c := openPipeline(t, route[0], createRequest(block(1), crc32c, route[1:]...))
			c.flush(data, 0, 1024, 3)
			c.sendPacket(wire.PacketHeader{Offset: 1024}, data[1024:])
			wantBlame(c)
			c.hangUp()
			for _, n := range nodes[hop:] {
				n.wantReplica(block(1), hdfs.RBW, crc32c, data[:1024])
			}

			recovery := reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, block(1), 1024, 4096, ids(nodes[1:])...)
			openPipeline(t, nodes[0].id, recovery).stream(data, 1024, 3)
			for _, n := range nodes {
				n.wantReplica(next(block(1)), hdfs.Finalized, crc32c, data)
			}
		})
	}
}

func TestSetupNamesTheFirstBadLinkByAddress(t *testing.T) {
	nodes, dead := startNodes(t, 2), deadNode(t)
	writeBlock(t, block(3), crc32c, nil, nodes[1])
	for i, tc := range []struct {
		targets []hdfs.DatanodeID
		bad     hdfs.DatanodeID
	}{
		{[]hdfs.DatanodeID{dead, nodes[1].id}, dead},
		{[]hdfs.DatanodeID{nodes[1].id, dead}, dead},
		{[]hdfs.DatanodeID{nodes[1].id}, nodes[1].id}, // It has the block already.
	} {
		c := dial(t, nodes[0].id)
		c.request(wire.OpWriteBlock, createRequest(block(int64(i+1)), crc32c, tc.targets...))
		if got := c.wantReply(pb.Status_ERROR).GetFirstBadLink(); got != tc.bad.XferAddr(false) {
			t.Errorf("case %d: blamed %q, want %v", i, got, tc.bad)
		}
		c.wantClosed()
	}
}

func TestMirrorGetsTheRequestWithItsOwnEntriesPopped(t *testing.T) {
	n, third := startNode(t, func(s *settings) { s.DialByHostName = true }), deadNode(t)
	ln, second := listen(t)
	second.IP = third.IP // Only its name leads to it.
	request := createRequest(block(1), crc32c, second, third)
	request.TargetStorageTypes = []pb.StorageTypeProto{pb.StorageTypeProto_SSD, pb.StorageTypeProto_ARCHIVE}
	request.TargetStorageIds, request.TargetPinnings = []string{"DS-2", "DS-3"}, []bool{true, false}
	dial(t, n.id).request(wire.OpWriteBlock, request)

	want := createRequest(block(1), crc32c, third)
	want.StorageType, want.TargetStorageTypes = pb.StorageTypeProto_SSD.Enum(), request.TargetStorageTypes[1:]
	want.StorageId, want.TargetStorageIds = proto.String("DS-2"), []string{"DS-3"}
	want.Pinning, want.TargetPinnings = proto.Bool(true), []bool{false}
	if _, got := acceptWrite(t, ln); !proto.Equal(got, want) {
		t.Errorf("got  {%v}\nwant {%v}", got, want)
	}
}

func TestWhatTheMirrorSaysOrDoes(t *testing.T) {
	const ok, bad, unknown = pb.Status_SUCCESS, pb.Status_ERROR, wire.UnknownSeqno
	n, data, id := startNode(t), randomBytes(1024), int64(0)
	for name, tc := range map[string]struct {
		act  func(mirror *client)
		want []pb.Status
	}{
		"hangs up":          {func(m *client) { m.hangUp() }, []pb.Status{ok, bad}},
		"acks out of turn":  {func(m *client) { m.sendAck(7, ok) }, []pb.Status{ok, bad}},
		"acks no status":    {func(m *client) { m.sendAck(1) }, []pb.Status{ok, bad}},
		"sends nonsense":    {func(m *client) { m.sendBytes([]byte("\x02\xff\xff")) }, []pb.Status{ok, bad}},
		"blames its mirror": {func(m *client) { m.sendAck(unknown, ok, bad); m.hangUp() }, []pb.Status{ok, ok, bad}},
		"restarts":          {func(m *client) { m.sendAck(unknown, pb.Status_OOB_RESTART) }, []pb.Status{ok, pb.Status_OOB_RESTART}},
	} {
		id++
		t.Run(name, func(t *testing.T) {
			c, mirror := withFakeMirror(t, n, block(id))
			c.sendPacket(wire.PacketHeader{}, data[:512])
			c.sendPacket(wire.PacketHeader{Offset: 512}, data[512:])
			for range 2 {
				_, _, _, err := mirror.readPacket()
				expect.OK(t, err)
			}
			mirror.sendAck(0, ok)
			tc.act(mirror)
			c.wantAck(0, ok, ok)
			c.wantAck(unknown, tc.want...)
			if replica, _ := n.pool.Lookup(id); replica.State != hdfs.RBW || replica.Visible != 512 {
				t.Errorf("the replica is %v with %d bytes visible", replica.State, replica.Visible)
			}
		})
	}
}

func TestFrozenMirrorIsBlamedAndNotTheWaitingClient(t *testing.T) {
	t.Parallel()
	n := startNode(t, func(s *settings) { s.ReadTimeout = 2 * time.Second })
	c, _ := withFakeMirror(t, n, block(1))
	c.sendPacket(wire.PacketHeader{}, randomBytes(512))
	c.wantAck(wire.UnknownSeqno, pb.Status_SUCCESS, pb.Status_ERROR)
}

func TestNodeThatStalledDoesNotBlameTheMirrorThatLeft(t *testing.T) {
	t.Parallel()
	thaw, data := make(chan struct{}), randomBytes(1024)
	stalled := startNode(t, func(s *settings) { s.ReadTimeout = 2 * time.Second }, meddling(func(e engine.Engine, op *engine.Op) {
		if op.Kind == engine.Write {
			e.Wait(0) // The packet has been forwarded.
			<-thaw
		}
		e.Submit(op)
	}))
	mirror := startNode(t, func(s *settings) { s.ReadTimeout = 2 * time.Second })
	c := openPipeline(t, stalled.id, createRequest(block(1), crc32c, mirror.id))
	c.sendPacket(wire.PacketHeader{}, data[:512])
	expect.Eventually(t, "the mirror to give up", func() bool { return mirror.Load().Connections == 0 })
	c.sendPacket(wire.PacketHeader{Offset: 512}, data[512:])
	close(thaw)
	for ack := new(pb.PipelineAckProto); protodelim.UnmarshalFrom(c.in, ack) == nil; {
		if slices.Contains(ack.Reply, pb.Status_ERROR) {
			t.Fatalf("ack {%v}", ack)
		}
	}
}

func TestSlowMirrorHoldsBackTheClient(t *testing.T) {
	n := startNode(t, func(s *settings) { s.SendBufferSize, s.ReceiveBufferSize = 64<<10, 64<<10 })
	c, _ := withFakeMirror(t, n, block(1))
	expect.OK(t, c.SetWriteDeadline(time.Now().Add(time.Second)))
	data := randomBytes(64512)
	sums, sent := sumsOf(crc32c, data), 0
	for err := error(nil); err == nil && sent < 48<<20; sent += len(data) {
		_, err = c.Write(encodePacket(wire.PacketHeader{Offset: int64(sent), Seqno: int64(sent / len(data))}, sums, data))
	}
	if replica, _ := n.pool.Lookup(1); replica.NumBytes > 3*maxHeldBytes {
		t.Errorf("took %d bytes that the mirror has not", replica.NumBytes)
	}
}

func TestClientThatClosesItsHalfStillGetsItsAcks(t *testing.T) {
	n, data := startNode(t), randomBytes(100)
	c := openPipeline(t, n.id, createRequest(block(1), crc32c))
	c.sendPacket(wire.PacketHeader{Sync: true}, data)
	expect.OK(t, c.Conn.(*net.TCPConn).CloseWrite())
	c.wantAck(0, pb.Status_SUCCESS)
	c.wantClosed()
}

func TestRecoveriesTakeOverFromAWriterThatIsStillConnected(t *testing.T) {
	nodes, data := startNodes(t, 2), randomBytes(2000)
	first, mirror, b := nodes[0].id, nodes[1].id, block(1)
	c := openPipeline(t, first, createRequest(b, crc32c, mirror))
	c.flush(data, 0, 700, 2)
	for _, stage := range []pb.OpWriteBlockProto_BlockConstructionStage{
		pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND_RECOVERY,
		pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY,
	} {
		successor := openPipeline(t, first, reopenRequest(stage, b, 700, 700, mirror))
		c.wantClosed()
		c, b = successor, next(b)
	}
	for _, n := range nodes {
		n.wantReplica(b, hdfs.Finalized, crc32c, data[:700])
		n.awaitEvent("received %v of 700 on DISK", b)
	}
}

func TestRestartKeepsTheReplicaOpenToItsWriter(t *testing.T) {
	nodes, data := startNodes(t, 2), randomBytes(2000)
	c := openPipeline(t, nodes[0].id, createRequest(block(1), crc32c, nodes[1].id))
	c.flush(data, 0, 700, 2)
	nodes[1].stop(true)
	c.wantAck(wire.UnknownSeqno, pb.Status_SUCCESS, pb.Status_OOB_RESTART)
	nodes[1].run()

	recovery := reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, block(1), 700, 700, nodes[1].id)
	openPipeline(t, nodes[0].id, recovery).stream(data, 512, 2)
	nodes[1].wantReplica(next(block(1)), hdfs.Finalized, crc32c, data)
}

func TestEvictionClosesWritersAlone(t *testing.T) {
	n, data := startNode(t), randomBytes(100)
	w, r := openPipeline(t, n.id, createRequest(block(1), crc32c)), dial(t, n.id)
	w.flush(data, 0, 100, 1)
	r.wantRead(readRequest(block(1), 0, 100), data)
	n.EvictWriters()
	w.wantClosed()
	r.wantRead(readRequest(block(1), 0, 100), data)
}
