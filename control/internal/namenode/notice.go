package namenode

import (
	"context"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// notice is a fault to tell a NameNode of. Notices are comparable, and equal ones wait as one.
type notice interface {
	send(context.Context, *registration) error
}

// badReplica is a corrupt replica on this node.
type badReplica struct {
	block   hdfs.ExtendedBlock
	storage hdfs.Storage
}

func (n badReplica) String() string { return "bad replica of " + n.block.String() }

func (n badReplica) send(ctx context.Context, reg *registration) error {
	if now, ok := reg.pool.Lookup(n.block.ID); ok && now.State != hdfs.Temporary && now.GenStamp > n.block.GenStamp {
		n.block.Block = now.Block // An append or a recovery has kept the damage.
	}
	located := locate(n.block, reg.proto.GetDatanodeID())
	located.StorageIDs = []string{n.storage.ID}
	located.StorageTypes = []pb.StorageTypeProto{pb.StorageTypeProto(n.storage.Type)}
	return reportBadBlock(ctx, reg, located)
}

// badSource is a corrupt replica on a node that this one copied from.
type badSource struct {
	block  hdfs.ExtendedBlock
	source hdfs.DatanodeID
}

func (n badSource) String() string {
	return "bad replica of " + n.block.String() + " on " + n.source.String()
}

func (n badSource) send(ctx context.Context, reg *registration) error {
	return reportBadBlock(ctx, reg, locate(n.block, wire.DatanodeIDProto(n.source)))
}

func locate(b hdfs.ExtendedBlock, node *pb.DatanodeIDProto) *pb.LocatedBlockProto {
	return &pb.LocatedBlockProto{
		B:          wire.ExtendedBlockProto(b),
		Offset:     new(uint64),
		Locs:       []*pb.DatanodeInfoProto{{Id: node}},
		Corrupt:    new(false),
		BlockToken: wire.EmptyToken(),
	}
}

func reportBadBlock(ctx context.Context, reg *registration, located *pb.LocatedBlockProto) error {
	request := &pb.ReportBadBlocksRequestProto{Blocks: []*pb.LocatedBlockProto{located}}
	return reg.reports.Call(ctx, "reportBadBlocks", request, new(pb.ReportBadBlocksResponseProto))
}

// errorReport is a line for the NameNode's log.
type errorReport struct {
	code    pb.ErrorReportRequestProto_ErrorCode
	message string
}

func (n errorReport) String() string { return n.message }

func (n errorReport) send(ctx context.Context, reg *registration) error {
	request := &pb.ErrorReportRequestProto{Registartion: reg.proto, ErrorCode: new(uint32(n.code)), Msg: &n.message} //nolint:misspell // Hadoop's spelling.
	return reg.reports.Call(ctx, "errorReport", request, new(pb.ErrorReportResponseProto))
}
