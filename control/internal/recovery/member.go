package recovery

import (
	"context"
	"errors"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// member is a node that may hold a replica of the block.
type member interface {
	// find stops the replica's writer and puts it under recovery. A zero replica means none.
	find(ctx context.Context, o order) (hdfs.Replica, error)
	// update finalizes the replica that find returned as block, and returns its storage's id.
	update(ctx context.Context, found hdfs.ExtendedBlock, block hdfs.Block) (string, error)
}

// local is this node. Its calls cannot be cancelled, only left behind.
type local struct{ pool Pool }

func (l local) find(_ context.Context, o order) (hdfs.Replica, error) {
	replica, err := l.pool.InitRecovery(o.block.Block, o.recoveryID)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return hdfs.Replica{}, nil
	case errors.Is(err, store.ErrRecoveryInProgress):
		return hdfs.Replica{}, fmt.Errorf("%w: %w", ErrSuperseded, err)
	}
	return replica, err
}

func (l local) update(_ context.Context, found hdfs.ExtendedBlock, block hdfs.Block) (string, error) {
	storage, err := l.pool.UpdateUnderRecovery(found.Block, block.GenStamp, block.ID, block.NumBytes)
	return storage.ID, err
}

// peer is another DataNode, of either make.
type peer struct{ client *rpc.Client }

func (p peer) find(ctx context.Context, o order) (hdfs.Replica, error) {
	// A member needs only to know the block and the recovery id.
	asked := &pb.RecoveringBlockProto{
		NewGenStamp: new(uint64(o.recoveryID)),
		Block:       &pb.LocatedBlockProto{B: wire.ExtendedBlockProto(o.block), Offset: new(uint64), Corrupt: new(false), BlockToken: wire.EmptyToken()},
	}
	var reply pb.InitReplicaRecoveryResponseProto
	err := p.client.Call(ctx, "initReplicaRecovery", &pb.InitReplicaRecoveryRequestProto{Block: asked}, &reply)
	if rpc.IsClass(err, rpc.RecoveryInProgressException) {
		return hdfs.Replica{}, fmt.Errorf("%w: %w", ErrSuperseded, err)
	}
	if err != nil || !reply.GetReplicaFound() {
		return hdfs.Replica{}, err
	}
	// An absent state would read as FINALIZED, and an absent block as an empty one.
	block := wire.Block(reply.GetBlock())
	_, known := pb.ReplicaStateProto_name[int32(reply.GetState())]
	if reply.State == nil || !known || reply.Block == nil || block.ID != o.block.ID || block.NumBytes < 0 {
		return hdfs.Replica{}, fmt.Errorf("%w: initReplicaRecovery answered {%v}", wire.ErrMalformed, &reply)
	}
	return hdfs.Replica{Block: block, State: hdfs.ReplicaState(reply.GetState())}, nil
}

func (p peer) update(ctx context.Context, found hdfs.ExtendedBlock, block hdfs.Block) (string, error) {
	var reply pb.UpdateReplicaUnderRecoveryResponseProto
	err := p.client.Call(ctx, "updateReplicaUnderRecovery", &pb.UpdateReplicaUnderRecoveryRequestProto{
		Block:      wire.ExtendedBlockProto(found),
		RecoveryId: new(uint64(block.GenStamp)),
		NewBlockId: new(uint64(block.ID)),
		NewLength:  new(uint64(block.NumBytes)),
	}, &reply)
	return reply.GetStorageUuid(), err
}
