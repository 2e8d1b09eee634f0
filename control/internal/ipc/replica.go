package ipc

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/rpc"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func (s *service) getReplicaVisibleLength(_ context.Context, caller rpc.Caller, req *pb.GetReplicaVisibleLengthRequestProto) (*pb.GetReplicaVisibleLengthResponseProto, error) {
	block := wire.ExtendedBlock(req.GetBlock())
	pool, err := s.pool(block.Pool)
	if err != nil {
		return nil, err
	}
	if err := s.mayRead(caller.Token, block); err != nil {
		return nil, err
	}
	replica, ok := pool.Lookup(block.ID)
	if !ok {
		return nil, rpc.Errorf(rpc.ReplicaNotFoundException, "Replica not found for %v", block)
	}
	if replica.GenStamp < block.GenStamp {
		return nil, fmt.Errorf("replica %v is older than %v", replica.Block, block)
	}
	return &pb.GetReplicaVisibleLengthResponseProto{Length: new(uint64(replica.Visible))}, nil
}

// withFewLocations guards the only request that holds a list of messages, which takes far more memory than bytes.
func withFewLocations(initRecovery rpc.Method) rpc.Method {
	return func(ctx context.Context, caller rpc.Caller, body []byte) (proto.Message, error) {
		request, _, _ := wire.SplitDelimited(body, len(body)) // The method refuses one that is cut short.
		if err := wire.CheckParts(request, new(pb.InitReplicaRecoveryRequestProto)); err != nil {
			return nil, err
		}
		return initRecovery(ctx, caller, body)
	}
}

func (s *service) initReplicaRecovery(_ context.Context, _ rpc.Caller, req *pb.InitReplicaRecoveryRequestProto) (*pb.InitReplicaRecoveryResponseProto, error) {
	block := wire.ExtendedBlock(req.GetBlock().GetBlock().GetB())
	pool, err := s.pool(block.Pool)
	if err != nil {
		return nil, err
	}
	replica, err := pool.InitRecovery(block.Block, int64(req.GetBlock().GetNewGenStamp()))
	if errors.Is(err, store.ErrNotFound) {
		return &pb.InitReplicaRecoveryResponseProto{ReplicaFound: new(false)}, nil
	}
	if err != nil {
		return nil, asException(err)
	}
	return &pb.InitReplicaRecoveryResponseProto{
		ReplicaFound: new(true),
		State:        new(pb.ReplicaStateProto(replica.State)),
		Block:        wire.BlockProto(replica.Block),
	}, nil
}

func (s *service) updateReplicaUnderRecovery(_ context.Context, _ rpc.Caller, req *pb.UpdateReplicaUnderRecoveryRequestProto) (*pb.UpdateReplicaUnderRecoveryResponseProto, error) {
	block := wire.ExtendedBlock(req.GetBlock())
	pool, err := s.pool(block.Pool)
	if err != nil {
		return nil, err
	}
	newID := int64(req.GetNewBlockId())
	if newID == 0 { // The field is optional.
		newID = block.ID
	}
	storage, err := pool.UpdateUnderRecovery(block.Block, int64(req.GetRecoveryId()), newID, int64(req.GetNewLength()))
	if err != nil {
		return nil, asException(err)
	}
	return &pb.UpdateReplicaUnderRecoveryResponseProto{StorageUuid: &storage.ID}, nil
}
