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

// remoteOutlet sends a rebuilt unit to another node, by WRITE_BLOCK.
type remoteOutlet struct {
	target *rebuildTarget
	conn   *conn
}

func (o *remoteOutlet) open(then func(error)) {
	request := o.request()
	o.conn.request(o.target.node, wire.OpWriteBlock, request.Header.BaseHeader, request, then)
}

func (o *remoteOutlet) put(header wire.PacketHeader, then func(error)) {
	o.conn.sendSpent(o.target.unit.frame(header), false, then)
}

// finish sends the last packet. A copy gets no answer, but a node that has
// refused it resets the connection, and one that has stored it just closes.
func (o *remoteOutlet) finish(last wire.PacketHeader, then func(error)) {
	c := o.conn
	c.send(wire.AppendPacketHeader(nil, last, 0), either(func() {
		c.fill(0, c.readTimeout, func(err error) {
			if errors.Is(err, io.EOF) {
				err = nil
			} else if err == nil {
				err = fmt.Errorf("%w: an answer to a copy", wire.ErrMalformed)
			}
			then(err)
		})
	}, then))
}

func (o *remoteOutlet) close() { o.conn.close() }

func (o *remoteOutlet) request() *pb.OpWriteBlockProto {
	var zero uint64
	t := o.target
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
