package dataplane

import (
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// rebuildTarget writes one rebuilt unit to a node. Each of its steps ends in a call of stepped.
type rebuildTarget struct {
	task    *reconstruction
	unit    lostUnit
	block   hdfs.ExtendedBlock
	node    hdfs.DatanodeID
	storage hdfs.Storage

	conn         *conn // Opened with the first piece, since only a source can tell the checksum scheme.
	seqno        int64
	busy, failed bool
	sentFunc     func(error)
}

func (t *rebuildTarget) sendPiece() {
	switch position := t.task.decoder.position; {
	case t.conn == nil:
		t.conn, t.sentFunc = t.task.newConn(-1), either(t.sent, t.stepped)
		request := t.request()
		t.conn.request(t.node, wire.OpWriteBlock, request.Header.BaseHeader, request, either(t.sendPiece, t.stepped))
	case position >= t.unit.length:
		t.sent()
	default:
		t.seqno++
		t.conn.sendSpent(t.unit.packet(position, t.seqno-1), false, t.sentFunc)
	}
}

func (t *rebuildTarget) sent() {
	t.task.waitsForOthers()
	t.stepped(nil)
}

// finish sends the last packet. A copy gets no answer, but a node that has
// refused it resets the connection, and one that has stored it just closes.
func (t *rebuildTarget) finish() {
	c, last := t.conn, wire.PacketHeader{Offset: t.block.NumBytes, Seqno: t.seqno, Last: true}
	c.send(wire.AppendPacketHeader(nil, last, 0), either(func() {
		c.fill(0, c.readTimeout, func(err error) {
			if errors.Is(err, io.EOF) {
				err = nil
			} else if err == nil {
				err = fmt.Errorf("%w: an answer to a copy", wire.ErrMalformed)
			}
			t.stepped(err)
		})
	}, t.stepped))
}

// stepped ends the step that the target is at, if any.
func (t *rebuildTarget) stepped(err error) {
	if !t.busy {
		return
	}
	if t.busy = false; err != nil {
		t.task.plane.log.warn("cannot write a rebuilt block", "block", t.block, "target", t.node, "cause", err)
		t.failed, t.unit.length = true, 0
		t.conn.close()
	}
	t.task.stepped()
}

func (t *rebuildTarget) request() *pb.OpWriteBlockProto {
	var zero uint64
	access := token.Access{Block: t.block, Mode: token.Write, StorageTypes: []hdfs.StorageType{t.storage.Type}}
	var storageID *string
	if t.storage.ID != "" {
		storageID, access.StorageIDs = &t.storage.ID, []string{t.storage.ID}
	}
	return &pb.OpWriteBlockProto{
		Header:            &pb.ClientOperationHeaderProto{BaseHeader: t.task.plane.signedHeader(&access), ClientName: proto.String("")},
		Source:            &pb.DatanodeInfoProto{Id: wire.DatanodeIDProto(t.task.pool.self)},
		Stage:             pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE.Enum(),
		RequestedChecksum: wire.ChecksumProto(t.task.decoder.scheme),
		StorageType:       pb.StorageTypeProto(t.storage.Type).Enum(),
		StorageId:         storageID,
		PipelineSize:      proto.Uint32(0),
		MinBytesRcvd:      &zero, MaxBytesRcvd: &zero, LatestGenerationStamp: &zero,
	}
}
