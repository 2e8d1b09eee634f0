package dataplane

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"

	"ringnode/checksum"
	"ringnode/internal/erasure"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var (
	fuzzedData = randomBytes(3000)
	// bystander is a block that no input names.
	bystander = block(0x5eed_c0de_f00d)
	// fuzzedGroup has each unit on a node that is yet to be named.
	fuzzedGroup = &striped{
		Group: erasure.Group{
			ExtendedBlock: hdfs.ExtendedBlock{Pool: testPool, Block: hdfs.Block{ID: -erasure.MaxUnits, GenStamp: 1000, NumBytes: 1000}}, Policy: rs32,
		},
		holders: []holder{{unit: 0}, {unit: 3}, {unit: 4}},
	}
)

func quickToRefuse(s *settings) { s.Loops, s.PoolReadyTimeout, s.Keys = 1, 0, token.NoKeys() }

// startFuzzedNode holds block 1, an unfinished block 2, and the parity of fuzzedGroup.
func startFuzzedNode(t *testing.T) (*node, *striped) {
	n := startLocalNode(t, smallPieces, quickToRefuse)
	n.put(bystander, fuzzedData)
	n.put(block(1), fuzzedData)
	w := n.openWrite(createRequest(block(2), crc32c))
	w.flush(fuzzedData, 0, 700, 1)
	w.hangUp()
	g := newStriped(t, rs32, crc32c, int(fuzzedGroup.NumBytes))
	g.Group = fuzzedGroup.Group
	return n, g.storeOn(n, 0)
}

// sendAndDrain sends all that a peer has to say, and waits for the node to be done with it.
func sendAndDrain(t *testing.T, conn net.Conn, stream []byte) {
	if _, err := conn.Write(stream); err == nil { // The node may hang up first.
		_ = conn.(interface{ CloseWrite() error }).CloseWrite()
	}
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the node neither finishes nor hangs up")
	}
}

// wantSound expects a node to answer, and all that it serves to match its checksums.
func (n *node) wantSound() {
	n.t.Helper()
	c := dial(n.t, n.id)
	c.wantRead(readRequest(bystander, 0, len(fuzzedData)), fuzzedData)
	for id := range int64(4) {
		if replica, ok := n.pool.Lookup(id); ok && replica.State != hdfs.Temporary {
			c := dial(n.t, n.id)
			c.request(wire.OpReadBlock, readRequest(replica.Block, 0, int(replica.Visible)))
			c.readStream()
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if slices.ContainsFunc(n.events, func(event string) bool { return strings.HasPrefix(event, "corrupt") }) {
		n.t.Errorf("the node told of %q", n.events)
	}
}

// pointAt has a request name no node but one, so that no input can make the test call a stranger.
func pointAt(t *testing.T, to hdfs.DatanodeID, op wire.Op, message []byte) []byte {
	request := map[wire.Op]proto.Message{
		wire.OpWriteBlock: new(pb.OpWriteBlockProto), wire.OpReplaceBlock: new(pb.OpReplaceBlockProto),
		wire.OpTransferBlock: new(pb.OpTransferBlockProto), wire.OpBlockGroupChecksum: new(pb.OpBlockGroupChecksumProto),
	}[op]
	if request == nil || proto.Unmarshal(message, request) != nil { // Nor can the node find an address in it.
		return message
	}
	expect.OK(t, protorange.Range(request.ProtoReflect(), func(path protopath.Values) error {
		if m, ok := path.Index(-1).Value.Interface().(interface{ Interface() proto.Message }); ok {
			if id, ok := m.Interface().(*pb.DatanodeIDProto); ok {
				id.IpAddr, id.HostName, id.XferPort = &to.IP, &to.IP, new(uint32(to.XferPort))
			}
		}
		return nil
	}))
	return marshal(t, request)
}

func marshal(t testing.TB, m proto.Message) []byte {
	message, err := proto.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return message
}

func lastPacket(length int, seqno int64) []byte {
	return encodePacket(wire.PacketHeader{Offset: int64(length), Seqno: seqno, Last: true}, nil, nil)
}

func FuzzRequest(f *testing.F) {
	var anyNode hdfs.DatanodeID
	packets := append(packetsOf(fuzzedData, 0, 1000), lastPacket(1000, 1)...)
	add := func(op wire.Op, request proto.Message) { f.Add(byte(op), marshal(f, request), packets) }
	base := header(hdfs.Block{ID: 1, GenStamp: 1000, NumBytes: 2000}).BaseHeader
	add(wire.OpReadBlock, readRequest(block(1), 600, 1000))
	add(wire.OpWriteBlock, createRequest(block(3), crc32c, anyNode))
	add(wire.OpWriteBlock, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, block(1), 3000, 3000))
	add(wire.OpWriteBlock, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, block(2), 700, 700))
	add(wire.OpCopyBlock, &pb.OpCopyBlockProto{Header: base})
	add(wire.OpReplaceBlock, &pb.OpReplaceBlockProto{Header: base, DelHint: new(""), Source: nodeInfo(anyNode)})
	add(wire.OpTransferBlock, &pb.OpTransferBlockProto{Header: header(block(2)), Targets: []*pb.DatanodeInfoProto{nodeInfo(anyNode)}})
	add(wire.OpBlockChecksum, &pb.OpBlockChecksumProto{
		Header: base, BlockChecksumOptions: &pb.BlockChecksumOptionsProto{BlockChecksumType: &checksumKinds[1], StripeLength: new(uint64(1024))},
	})
	add(wire.OpBlockGroupChecksum, fuzzedGroup.checksumRequest(checksumKinds[1], 1000))
	slot := &pb.ShortCircuitShmSlotProto{ShmId: &pb.ShortCircuitShmIdProto{Hi: new(int64), Lo: new(int64)}, SlotIdx: new(int32)}
	add(wire.OpRequestShortCircuitFDs, filesRequest(block(1), nil))
	add(wire.OpReleaseShortCircuitFDs, &pb.ReleaseShortCircuitAccessRequestProto{SlotId: slot})
	add(wire.OpRequestShortCircuitShm, &pb.ShortCircuitShmRequestProto{ClientName: new("test")})

	f.Fuzz(func(t *testing.T, code byte, message, packets []byte) {
		n, _ := startFuzzedNode(t)
		op, peer := wire.Op(code), n
		if op == wire.OpWriteBlock || op == wire.OpTransferBlock {
			peer = startNode(t, quickToRefuse)
		}
		stream := protowire.AppendBytes([]byte{0, wire.DataTransferVersion, code}, pointAt(t, peer.id, op, message))
		if op == wire.OpWriteBlock { // After any other they would be a request, with addresses of their own.
			stream = append(stream, packets...)
		}
		c := dial(t, n.id)
		if op >= wire.OpRequestShortCircuitFDs && op <= wire.OpRequestShortCircuitShm {
			c = n.dialLocally()
		}
		sendAndDrain(t, c.Conn, stream)
		n.wantSound()
	})
}

// FuzzPacketStream makes a packet of each four bytes: how far it goes back, its length in two, and its flags.
func FuzzPacketStream(f *testing.F) {
	const synced, withoutSums, damaged, long, last = 1, 2, 4, 8, 16
	f.Add(uint16(511), false, []byte{0, 0, 100, synced, 100, 2, 0, 0, 3, 0, 2, withoutSums, 0, 0, 0, 0, 0, 0, 9, last})
	f.Add(uint16(0), false, []byte{0, 1, 0, 0, 7, 0, 50, damaged})
	f.Add(uint16(511), true, slices.Repeat([]byte{0, 255, 0, long, 1, 0, 9, 0, 0, 200, 0, 0, 0, 200, 0, 0, 0, 90, 0, long}, 3))
	data := randomBytes(4 << 20)
	f.Fuzz(func(t *testing.T, chunk uint16, shortOfMemory bool, script []byte) {
		n := startNode(t, quickToRefuse, func(s *settings) {
			if shortOfMemory {
				s.BufferMemory = 4 << 20
			}
		})
		if shortOfMemory {
			n.buffers.Take(2 << 20)
			defer n.buffers.Give(2 << 20)
		}
		scheme := checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: int(chunk) + 1}
		c := openPipeline(t, n.id, createRequest(block(1), scheme))
		length, state, acks := 0, hdfs.RBW, []pb.Status{}
		for step := range slices.Chunk(script[:min(len(script)/4, 64)*4], 4) {
			offset, size, flags := max(length-int(step[0]), 0), int(step[1])<<8|int(step[2]), step[3]
			if flags&long != 0 && chunk > 16 {
				size *= 5
			}
			piece := data[offset:min(offset+size, len(data))]
			sums, status := sumsOf(scheme, piece), pb.Status_SUCCESS
			switch {
			case flags&withoutSums != 0:
				sums = nil
			case flags&damaged != 0 && len(sums) > 0:
				sums[len(sums)-1] ^= 1
				status = pb.Status_ERROR_CHECKSUM
			}
			h := wire.PacketHeader{Offset: int64(offset), Seqno: int64(len(acks)), Sync: flags&synced != 0, Last: flags&last != 0}
			c.sendBytes(encodePacket(h, sums, piece))
			if acks = append(acks, status); status != pb.Status_SUCCESS {
				break
			}
			if length = max(length, offset+len(piece)); h.Last {
				state = hdfs.Finalized
				break
			}
		}
		for seqno, status := range acks {
			c.wantAck(int64(seqno), status)
		}
		n.wantReplica(block(1), state, scheme, data[:length])
	})
}

// babbler is a node that gives every caller the same answer.
func babbler(t *testing.T, answer []byte) hdfs.DatanodeID {
	ln, id := listen(t)
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			serving.Go(func() {
				defer func() { _ = conn.Close() }()
				sendAndDrain(t, conn, answer)
			})
		}
	})
	t.Cleanup(func() {
		_ = ln.Close()
		serving.Wait()
	})
	return id
}

// FuzzAnswerOfAnotherNode has one answer given to each kind of request that a node makes of another.
func FuzzAnswerOfAnotherNode(f *testing.F) {
	accepted := wire.AppendDelimited(nil, setupReply(pb.Status_SUCCESS, ""))
	ack := func(seqno int64) []byte { return (&wire.Ack{Seqno: seqno, Flags: make([]wire.AckFlag, 1)}).Append(nil) }
	f.Add(slices.Concat(accepted, ack(0), ack(1)))
	f.Add(slices.Concat(wire.AppendReadReply(nil, crc32c, 0), packetsOf(fuzzedData, 0, 1000), lastPacket(1000, 1), []byte(copyTrailer)))
	f.Add(wire.AppendDelimited(nil, &pb.BlockOpResponseProto{Status: pb.Status_SUCCESS.Enum(), ChecksumResponse: &pb.OpBlockChecksumResponseProto{
		BytesPerCrc: new(uint32(512)), CrcPerBlock: new(uint64(2)), BlockChecksum: bytes.Repeat([]byte{1}, 16), CrcType: wire.ChecksumProto(crc32c).Type,
	}}))
	f.Fuzz(func(t *testing.T, answer []byte) {
		other := babbler(t, answer)
		n, g := startFuzzedNode(t)
		g.prefer(0, other)
		for _, stream := range [][]byte{
			slices.Concat(wire.AppendRequest(nil, wire.OpWriteBlock, createRequest(block(3), crc32c, other)), packetsOf(fuzzedData, 0, 1000), lastPacket(1000, 1)),
			wire.AppendRequest(nil, wire.OpReplaceBlock, &pb.OpReplaceBlockProto{Header: header(block(0)).BaseHeader, DelHint: new(""), Source: nodeInfo(other)}),
			wire.AppendRequest(nil, wire.OpTransferBlock, &pb.OpTransferBlockProto{Header: header(block(1)), Targets: []*pb.DatanodeInfoProto{nodeInfo(other)}}),
			wire.AppendRequest(nil, wire.OpBlockGroupChecksum, g.checksumRequest(checksumKinds[0], 1000)),
		} {
			sendAndDrain(t, dial(t, n.id).Conn, stream)
		}
		// Unit 3 is lost, and the other node has a say in it. The check against unit 4 must catch any lie.
		g.holders = slices.DeleteFunc(g.holders, func(h holder) bool { return h.unit == 3 })
		target := startNode(t, quickToRefuse)
		if n.rebuild(g.order(target.id)) {
			target.awaitEvent("received %v of %d on DISK", g.Unit(3).Block, len(g.units[3]))
			if path, _ := target.paths(g.Unit(3).Block); !bytes.Equal(readFile(t, path), g.units[3]) {
				t.Error("the unit was rebuilt with other bytes")
			}
		}
		n.wantSound()
	})
}

func readFile(t *testing.T, path string) []byte {
	content, err := os.ReadFile(path)
	expect.OK(t, err)
	return content
}
