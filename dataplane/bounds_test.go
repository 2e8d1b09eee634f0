package dataplane

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestRequestsPastABoundAreRefused(t *testing.T) {
	logging, logged := loggingAll(t)
	n := startNode(t, logging, func(s *settings) { s.MaxPacketSize = 1 << 20 })
	tiny := checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 1}
	writeBlock(t, block(1), tiny, randomBytes(maxCompositeCRCs+1), n)
	request := func(op wire.Op, m proto.Message) []byte { return wire.AppendRequest(nil, op, m) }
	crowd := slices.Repeat([]hdfs.DatanodeID{n.id}, maxNodes+1)
	longPool := readRequest(block(1), 0, 1)
	longPool.Header.BaseHeader.Block.PoolId = new(strings.Repeat("p", maxPoolID+1))
	wideGroup, longGroup := *fuzzedGroup, *fuzzedGroup
	wideGroup.holders, longGroup.NumBytes, longGroup.holders = slices.Repeat([]holder{{0, n.id}}, maxNodes+1), 1<<60, nil
	bare := func(offset int64) []byte {
		return encodePacket(wire.PacketHeader{Offset: offset}, nil, make([]byte, 600<<10))
	}

	for cause, stream := range map[string][]byte{
		"513 targets":                    request(wire.OpWriteBlock, createRequest(block(2), crc32c, crowd...)),
		"more than 8192 parts":           request(wire.OpWriteBlock, createRequest(block(2), crc32c, slices.Repeat(crowd, 9)...)),
		"bytes in a block, and":          request(wire.OpWriteBlock, createRequest(hdfs.Block{ID: 2, NumBytes: maxBlockSize + 1}, crc32c)),
		"256 bytes in a block pool's id": request(wire.OpReadBlock, longPool),
		"514 targets": request(wire.OpTransferBlock, &pb.OpTransferBlockProto{
			Header: header(block(1)), Targets: slices.Repeat([]*pb.DatanodeInfoProto{n.info()}, maxNodes+2),
		}),
		"256001 stripes": request(wire.OpBlockChecksum, &pb.OpBlockChecksumProto{
			Header:               header(hdfs.Block{ID: 1, GenStamp: 1000, NumBytes: 1 << 40}).BaseHeader,
			BlockChecksumOptions: &pb.BlockChecksumOptionsProto{BlockChecksumType: &checksumKinds[1], StripeLength: new(uint64(1))},
		}),
		"513 nodes":            request(wire.OpBlockGroupChecksum, wideGroup.checksumRequest(checksumKinds[0], 1)),
		"cells in a unit":      request(wire.OpBlockGroupChecksum, longGroup.checksumRequest(checksumKinds[1], 1<<60)),
		"checksums to compute": append(request(wire.OpWriteBlock, createRequest(block(3), tiny)), bare(0)...),
		"under one checksum": slices.Concat(
			request(wire.OpWriteBlock, createRequest(block(4), checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 1 << 30})), bare(0), bare(600<<10)),
	} {
		sendAndDrain(t, dial(t, n.id).Conn, stream)
		expect.Eventually(t, "a refusal for "+cause, func() bool { return strings.Contains(logged(), cause) })
	}
}

func TestWidestPipelineIsTaken(t *testing.T) {
	n, dead := startNode(t), deadNode(t)
	dead.HostName = strings.Repeat("h", 253)
	request := createRequest(block(1), crc32c, slices.Repeat([]hdfs.DatanodeID{dead}, maxNodes)...)
	request.TargetStorageTypes = slices.Repeat([]pb.StorageTypeProto{pb.StorageTypeProto_DISK}, maxNodes)
	request.TargetStorageIds, request.TargetPinnings = make([]string, maxNodes), make([]bool, maxNodes)
	c := dial(t, n.id)
	c.request(wire.OpWriteBlock, request)
	if link := c.wantReply(pb.Status_ERROR).GetFirstBadLink(); link != dead.XferAddr(false) {
		t.Errorf("the bad link is %q, want the first target", link)
	}
}

func announceRequest(length int) []byte {
	return binary.AppendUvarint([]byte{0, wire.DataTransferVersion, byte(wire.OpWriteBlock)}, uint64(length))
}

func TestLargeRequestsShareTheirMemory(t *testing.T) {
	n := startNode(t)
	writeBlock(t, block(1), crc32c, fuzzedData, n)
	const left = 3 * smallInbox
	n.largeMessages.Take(largeMessageMemory - left)
	defer n.largeMessages.Give(largeMessageMemory - left)

	dial(t, n.id).sendBytes(announceRequest(maxMessage)) // Which holds none.
	first, second := dial(t, n.id), dial(t, n.id)
	first.sendBytes(append(announceRequest(maxMessage), make([]byte, left)...))
	expect.Eventually(t, "the rest to be taken", func() bool { return n.largeMessages.Used() == largeMessageMemory })
	second.sendBytes(append(announceRequest(maxMessage), make([]byte, smallInbox)...))
	second.wantClosed()
	dial(t, n.id).wantRead(readRequest(block(1), 0, 10), fuzzedData)
	first.hangUp()
	expect.Eventually(t, "it to be given back", func() bool { return n.largeMessages.Used() == largeMessageMemory-left })
}

func TestRequestMustComeWithinOneTimeout(t *testing.T) {
	c := dial(t, startNode(t, func(s *settings) { s.ReadTimeout = 200 * time.Millisecond }).id)
	pace := time.NewTicker(10 * time.Millisecond)
	defer pace.Stop()
	for _, b := range append(announceRequest(3000), make([]byte, 2000)...) {
		if _, err := c.Write([]byte{b}); err != nil {
			return
		}
		<-pace.C
	}
	t.Error("the node waited for as long as bytes came")
}
