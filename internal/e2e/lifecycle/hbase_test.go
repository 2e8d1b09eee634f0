package lifecycle

import (
	"bufio"
	"net"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// writeLog flushes from a few bytes up to HBase's largest packet, several at a time.
func (r *rig) writeLog(t *testing.T) {
	f, replicas := r.createLog(t)
	for _, burst := range [][]int{{3}, {100, 1, 408, 512, 9}, {12*mib - bytesPerChecksum}, {7, 3 * mib, 70_000, 5}} {
		for _, size := range burst {
			f.grow(size)
			for _, replica := range replicas {
				replica.flush(t, f.content)
			}
		}
		for _, replica := range replicas {
			replica.send(t, wire.PacketHeader{Seqno: wire.HeartbeatSeqno}, nil)
			replica.awaitAcks(t)
		}
		expect.OK(t, f.readBack(r.java, max(0, len(f.content)-mib)))
	}
	for _, replica := range replicas {
		replica.send(t, wire.PacketHeader{Offset: int64(len(f.content)), Seqno: replica.seqno, Last: true}, nil)
		replica.awaitAcks(t)
	}
	r.untilClosed(t, r.java, request{Op: "complete", Path: f.path, Length: len(f.content)})
	r.settle(t, f, f.nodes...)
}

// recoverUnequalLog recovers a log whose last flushes reached only some of its replicas. All are cut to the shortest,
// which ends inside a chunk.
func (r *rig) recoverUnequalLog(t *testing.T, primary *cluster.Node) {
	f, replicas := r.createLog(t)
	const acknowledged = 70_000
	for i, size := range []int{acknowledged, 20, 5000} {
		f.grow(size)
		for _, replica := range replicas[i:] {
			replica.flush(t, f.content)
			replica.awaitAcks(t)
		}
	}
	r.recoverLedBy(t, f, primary)
	f.content = f.content[:acknowledged]
	r.settle(t, f, f.nodes...)
}

// logReplica is one of the connections of a writer that, like HBase's log writer, feeds each replica itself.
type logReplica struct {
	conn    net.Conn
	replies *bufio.Reader
	length  int
	seqno   int64
	unacked []int64
}

func (r *rig) createLog(t *testing.T) (*file, []*logReplica) {
	t.Helper()
	f := r.create(t, r.java, "log", on(r.nodes(1, javaNode, 0)...))
	located, err := r.java.call(f.request("addBlock", f.path))
	expect.OK(t, err)
	if !slices.Equal(located.Nodes, addresses(f.nodes)) {
		t.Fatalf("the block is on %v, want %v", located.Nodes, addresses(f.nodes))
	}
	block := located.Block
	block.NumBytes = int64(f.blockSize)
	open := wire.AppendRequest(nil, wire.OpWriteBlock, &pb.OpWriteBlockProto{
		Header: &pb.ClientOperationHeaderProto{
			BaseHeader: &pb.BaseHeaderProto{Block: wire.ExtendedBlockProto(block), Token: wire.EmptyToken()},
			ClientName: new("log-writer"),
		},
		Stage:                 pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE.Enum(),
		PipelineSize:          new(uint32(1)),
		MinBytesRcvd:          new(uint64(0)),
		MaxBytesRcvd:          new(uint64(0)),
		LatestGenerationStamp: new(uint64(block.GenStamp)),
		RequestedChecksum: &pb.ChecksumProto{
			Type: pb.ChecksumTypeProto_CHECKSUM_CRC32C.Enum(), BytesPerChecksum: new(uint32(bytesPerChecksum)),
		},
		CachingStrategy: &pb.CachingStrategyProto{DropBehind: new(true)},
	})

	var replicas []*logReplica
	for _, node := range f.nodes {
		conn, err := net.Dial("tcp", node.Addr)
		expect.OK(t, err)
		t.Cleanup(func() { expect.OK(t, conn.Close()) })
		expect.OK(t, conn.SetDeadline(time.Now().Add(waitLimit)))
		_, err = conn.Write(open)
		expect.OK(t, err)
		replica := &logReplica{conn: conn, replies: bufio.NewReader(conn)}
		var response pb.BlockOpResponseProto
		expect.OK(t, protodelim.UnmarshalFrom(replica.replies, &response))
		if response.GetStatus() != pb.Status_SUCCESS {
			t.Fatalf("%v refused the block: %v", node, &response)
		}
		replicas = append(replicas, replica)
	}
	return f, replicas
}

// flush sends what the replica lacks of content in one packet, from the start of its open chunk.
func (l *logReplica) flush(t *testing.T, content []byte) {
	t.Helper()
	start := l.length - l.length%bytesPerChecksum
	l.send(t, wire.PacketHeader{Offset: int64(start), Seqno: l.seqno}, content[start:])
	l.length = len(content)
	l.seqno++
}

func (l *logReplica) send(t *testing.T, header wire.PacketHeader, data []byte) {
	t.Helper()
	header.DataLen = len(data)
	checksums := sums(data, "CRC32C")
	packet := net.Buffers{wire.AppendPacketHeader(nil, header, len(checksums)), checksums, data}
	_, err := packet.WriteTo(l.conn)
	expect.OK(t, err)
	l.unacked = append(l.unacked, header.Seqno)
}

// awaitAcks wants one ack for each packet, in order, since HBase matches them by counting.
func (l *logReplica) awaitAcks(t *testing.T) {
	t.Helper()
	for _, seqno := range l.unacked {
		var ack pb.PipelineAckProto
		expect.OK(t, protodelim.UnmarshalFrom(l.replies, &ack))
		flags := ack.GetFlag()
		if ack.GetSeqno() != seqno || len(flags) != 1 || wire.AckFlag(flags[0]).Status() != pb.Status_SUCCESS {
			t.Fatalf("%v answered packet %d with %v", l.conn.RemoteAddr(), seqno, &ack)
		}
	}
	l.unacked = nil
}
