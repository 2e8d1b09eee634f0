package client

import (
	"context"
	"errors"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// lazyPersistPolicy is the id of the storage policy that starts replicas in memory.
const lazyPersistPolicy = 15

var errNotReported = errors.New("too few DataNodes have reported its last block to the NameNode")

// lease is the right to write one file, and the calls to the NameNode that need it.
type lease struct {
	client  *Client
	ctx     context.Context
	path    string
	fileID  uint64
	options CreateOptions
	policy  *pb.ErasureCodingPolicyProto // Nil unless the file is striped.
	lazy    bool

	previous *pb.ExtendedBlockProto // The last finished block.
	excluded []exclusion
	closed   bool // The NameNode has closed the file.
}

func (c *Client) newLease(ctx context.Context, path string, status *pb.HdfsFileStatusProto, options CreateOptions) *lease {
	c.writers.Add(1)
	return &lease{
		client: c, ctx: ctx, path: path, fileID: status.GetFileId(), options: options,
		policy: status.GetEcPolicy(), lazy: status.GetStoragePolicy() == lazyPersistPolicy,
	}
}

// newStamp gets a generation stamp for a pipeline that is to be set up again, with tokens to do that.
func (l *lease) newStamp(block hdfs.ExtendedBlock) (*pb.LocatedBlockProto, error) {
	var reply pb.UpdateBlockForPipelineResponseProto
	request := &pb.UpdateBlockForPipelineRequestProto{Block: wire.ExtendedBlockProto(block), ClientName: &l.client.name}
	err := l.client.nameNodes.call(l.ctx, "updateBlockForPipeline", request, &reply)
	return reply.GetBlock(), err
}

// updatePipeline says that these replicas, and no others, have taken a new stamp. The block's length is what they all hold.
func (l *lease) updatePipeline(block hdfs.ExtendedBlock, stamp int64, replicas []Location) error {
	request := &pb.UpdatePipelineRequestProto{ClientName: &l.client.name, OldBlock: wire.ExtendedBlockProto(block)}
	block.GenStamp = stamp
	request.NewBlock = wire.ExtendedBlockProto(block)
	for _, at := range replicas {
		request.NewNodes, request.StorageIDs = append(request.NewNodes, wire.DatanodeIDProto(at.Node)), append(request.StorageIDs, at.StorageID)
	}
	return l.client.nameNodes.call(l.ctx, "updatePipeline", request, &pb.UpdatePipelineResponseProto{})
}

// persist makes the list of blocks durable. It fails if the lease is lost.
func (l *lease) persist(path string) error {
	request := &pb.FsyncRequestProto{Src: &path, Client: &l.client.name, FileId: &l.fileID}
	return l.client.nameNodes.call(l.ctx, "fsync", request, &pb.FsyncResponseProto{})
}

func (l *lease) complete() error {
	request := &pb.CompleteRequestProto{Src: &l.path, ClientName: &l.client.name, Last: l.previous, FileId: &l.fileID}
	return retry(l.ctx, l.client.options.NameNodeTimeout, func() (bool, error) {
		var reply pb.CompleteResponseProto
		if err := l.client.nameNodes.call(l.ctx, "complete", request, &reply); err != nil {
			return false, err
		}
		if l.closed = reply.GetResult(); l.closed {
			return false, nil
		}
		return true, errNotReported
	})
}

// inodePath names this very file, whereas its path may by now name the upload that replaces it. The lease is checked
// under that name: the file may have passed to another writer, and a router may send the name to another namespace.
func (l *lease) inodePath() (string, error) {
	path := fmt.Sprintf("/.reserved/.inodes/%d", l.fileID)
	return path, l.persist(path)
}

func (l *lease) deleteFile() error {
	path, err := l.inodePath()
	if err != nil {
		return err
	}
	return l.client.nameNodes.call(l.ctx, "delete", &pb.DeleteRequestProto{Src: &path, Recursive: new(false)}, &pb.DeleteResponseProto{})
}

func (l *lease) surrender() error {
	if l.closed {
		return nil
	}
	path, err := l.inodePath()
	if err != nil {
		return err
	}
	request := &pb.RecoverLeaseRequestProto{Src: &path, ClientName: &l.client.name}
	return l.client.nameNodes.call(l.ctx, "recoverLease", request, &pb.RecoverLeaseResponseProto{})
}
