package dataplane

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// client speaks the data transfer protocol a step at a time, with generated code and the standard library's CRCs.
type client struct {
	t *testing.T
	net.Conn
	in     *bufio.Reader
	scheme checksum.Scheme
	seqno  int64
}

func dial(t *testing.T, to hdfs.DatanodeID) *client {
	t.Helper()
	conn, err := net.Dial("tcp", to.XferAddr(false))
	expect.OK(t, err)
	return newClient(t, conn)
}

func newClient(t *testing.T, conn net.Conn) *client {
	expect.OK(t, conn.SetDeadline(time.Now().Add(patience)))
	c := &client{t: t, Conn: conn, in: bufio.NewReader(conn), scheme: crc32c}
	t.Cleanup(c.hangUp)
	return c
}

func (c *client) hangUp() { _ = c.Close() }

func (c *client) sendBytes(p []byte) {
	c.t.Helper()
	_, err := c.Write(p)
	expect.OK(c.t, err)
}

func (c *client) request(op wire.Op, m proto.Message) { c.sendBytes(wire.AppendRequest(nil, op, m)) }

func (c *client) receive(m proto.Message) {
	c.t.Helper()
	expect.OK(c.t, protodelim.UnmarshalFrom(c.in, m))
}

func (c *client) wantReply(status pb.Status) *pb.BlockOpResponseProto {
	c.t.Helper()
	var reply pb.BlockOpResponseProto
	if c.receive(&reply); reply.GetStatus() != status {
		c.t.Fatalf("reply {%v}, want %v", &reply, status)
	}
	return &reply
}

// wantClosed expects the node to close the connection without another byte.
func (c *client) wantClosed() {
	c.t.Helper()
	if b, err := c.in.ReadByte(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("the connection is still open: read %#x, %v", b, err)
	}
}

func header(b hdfs.Block) *pb.ClientOperationHeaderProto {
	return &pb.ClientOperationHeaderProto{
		BaseHeader: baseHeader(hdfs.ExtendedBlock{Pool: testPool, Block: b}, wire.EmptyToken()), ClientName: proto.String("test"),
	}
}

func sumsOf(scheme checksum.Scheme, data []byte) (sums []byte) {
	table := map[checksum.Type]*crc32.Table{checksum.CRC32: crc32.IEEETable, checksum.CRC32C: crc32.MakeTable(crc32.Castagnoli)}[scheme.Type]
	if table != nil {
		for chunk := range slices.Chunk(data, scheme.BytesPerChecksum) {
			sums = binary.BigEndian.AppendUint32(sums, crc32.Checksum(chunk, table))
		}
	}
	return sums
}

func createRequest(b hdfs.Block, scheme checksum.Scheme, targets ...hdfs.DatanodeID) *pb.OpWriteBlockProto {
	request := &pb.OpWriteBlockProto{
		Header: header(b), Stage: pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE.Enum(), RequestedChecksum: wire.ChecksumProto(scheme),
		PipelineSize: proto.Uint32(0), MinBytesRcvd: proto.Uint64(0), MaxBytesRcvd: proto.Uint64(0), LatestGenerationStamp: proto.Uint64(0),
	}
	for _, target := range targets {
		request.Targets = append(request.Targets, nodeInfo(target))
	}
	return request
}

// reopenRequest asks for b, of between least and most bytes, under its next generation stamp.
func reopenRequest(stage pb.OpWriteBlockProto_BlockConstructionStage, b hdfs.Block, least, most int, targets ...hdfs.DatanodeID) *pb.OpWriteBlockProto {
	request := createRequest(b, crc32c, targets...)
	request.Stage, request.LatestGenerationStamp = &stage, proto.Uint64(uint64(b.GenStamp+1))
	request.MinBytesRcvd, request.MaxBytesRcvd = proto.Uint64(uint64(least)), proto.Uint64(uint64(most))
	return request
}

func next(b hdfs.Block) hdfs.Block { return hdfs.Block{ID: b.ID, GenStamp: b.GenStamp + 1} }

func openPipeline(t *testing.T, first hdfs.DatanodeID, request *pb.OpWriteBlockProto) *client {
	t.Helper()
	c := dial(t, first)
	c.scheme, _ = wire.Checksum(request.RequestedChecksum)
	c.request(wire.OpWriteBlock, request)
	if reply := c.wantReply(pb.Status_SUCCESS); reply.FirstBadLink == nil {
		t.Fatal("the reply has no firstBadLink, which colinmarc/hdfs needs")
	}
	return c
}

func encodePacket(h wire.PacketHeader, sums, data []byte) []byte {
	h.DataLen = len(data)
	return slices.Concat(wire.AppendPacketHeader(nil, h, len(sums)), sums, data)
}

// sendPacket numbers and sends a packet, and gives its number.
func (c *client) sendPacket(h wire.PacketHeader, data []byte) int64 {
	c.t.Helper()
	h.Seqno = c.seqno
	c.seqno++
	c.sendBytes(encodePacket(h, sumsOf(c.scheme, data), data))
	return h.Seqno
}

func (c *client) wantAck(seqno int64, statuses ...pb.Status) {
	c.t.Helper()
	var ack pb.PipelineAckProto
	if c.receive(&ack); ack.GetSeqno() != seqno || !slices.Equal(ack.Reply, statuses) || len(ack.Flag) != len(statuses) {
		c.t.Fatalf("ack {%v}, want %d with %v", &ack, seqno, statuses)
	}
}

func success(nodes int) []pb.Status { return make([]pb.Status, nodes) }

// flush sends data[from:to] as one packet, and waits for its ack.
func (c *client) flush(data []byte, from, to, nodes int) {
	c.t.Helper()
	c.wantAck(c.sendPacket(wire.PacketHeader{Offset: int64(from)}, data[from:to]), success(nodes)...)
}

func (c *client) closeBlock(length, nodes int) {
	c.t.Helper()
	c.wantAck(c.sendPacket(wire.PacketHeader{Offset: int64(length), Last: true}, nil), success(nodes)...)
	c.wantClosed()
}

// stream sends data[from:] as Hadoop's client does, without waiting for acks, and closes the block.
func (c *client) stream(data []byte, from, nodes int) {
	c.t.Helper()
	first, size := c.seqno, max(64512/c.scheme.BytesPerChecksum, 1)*c.scheme.BytesPerChecksum
	for offset := from; offset < len(data); offset += size {
		c.sendPacket(wire.PacketHeader{Offset: int64(offset)}, data[offset:min(offset+size, len(data))])
	}
	for seqno := first; seqno < c.seqno; seqno++ {
		c.wantAck(seqno, success(nodes)...)
	}
	c.closeBlock(len(data), nodes)
}

func ids(nodes []*node) (list []hdfs.DatanodeID) {
	for _, n := range nodes {
		list = append(list, n.id)
	}
	return list
}

func writeBlock(t *testing.T, b hdfs.Block, scheme checksum.Scheme, data []byte, nodes ...*node) {
	t.Helper()
	openPipeline(t, nodes[0].id, createRequest(b, scheme, ids(nodes[1:])...)).stream(data, 0, len(nodes))
}

func readRequest(b hdfs.Block, offset, length int) *pb.OpReadBlockProto {
	return &pb.OpReadBlockProto{Header: header(b), Offset: proto.Uint64(uint64(offset)), Len: proto.Uint64(uint64(length))}
}

// readPacket takes a packet as libhdfs3 does, which expects a header of a fixed size.
func (c *client) readPacket() (h *pb.PacketHeaderProto, sums, data []byte, err error) {
	var prefix [wire.PacketHeaderLen]byte
	if _, err := io.ReadFull(c.in, prefix[:]); err != nil {
		return nil, nil, nil, err
	}
	h = new(pb.PacketHeaderProto)
	expect.OK(c.t, proto.Unmarshal(prefix[6:], h))
	payload := make([]byte, binary.BigEndian.Uint32(prefix[:])-4)
	_, err = io.ReadFull(c.in, payload)
	split := len(payload) - int(h.GetDataLen())
	return h, payload[:split], payload[split:], err
}

// readStream takes the reply to a read or a copy and all its packets, verified, and says where they began.
func (c *client) readStream() (start int, content []byte) {
	c.t.Helper()
	info := c.wantReply(pb.Status_SUCCESS).GetReadOpChecksumInfo()
	var err error
	c.scheme, err = wire.Checksum(info.GetChecksum())
	expect.OK(c.t, err)
	start = int(info.GetChunkOffset())
	for seqno := int64(0); ; seqno++ {
		h, sums, data, err := c.readPacket()
		expect.OK(c.t, err)
		if h.GetSeqno() != seqno || int(h.GetOffsetInBlock()) != start+len(content) || h.GetLastPacketInBlock() != (len(data) == 0) {
			c.t.Fatalf("packet %d, at %d, has the header {%v}", seqno, start+len(content), h)
		}
		if !bytes.Equal(sums, sumsOf(c.scheme, data)) {
			c.t.Fatalf("packet %d fails its checksums", seqno)
		}
		if len(data) == 0 {
			return start, content
		}
		content = append(content, data...)
	}
}

// wantRead expects exactly the chunks of the replica that cover a range.
func (c *client) wantRead(request *pb.OpReadBlockProto, replica []byte) {
	c.t.Helper()
	c.request(wire.OpReadBlock, request)
	start, got := c.readStream()
	chunk, offset := c.scheme.BytesPerChecksum, int(request.GetOffset())
	end := min((offset+int(request.GetLen())+chunk-1)/chunk*chunk, len(replica))
	if start != offset/chunk*chunk || !bytes.Equal(got, replica[start:end]) {
		c.t.Fatalf("%d bytes at %d: got %d at %d, or the wrong ones", request.GetLen(), offset, len(got), start)
	}
	c.sendBytes(wire.AppendDelimited(nil, &pb.ClientReadStatusProto{Status: pb.Status_CHECKSUM_OK.Enum()}))
}
