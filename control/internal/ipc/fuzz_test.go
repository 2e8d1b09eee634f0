package ipc

import (
	"errors"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func recoveryOf(b hdfs.ExtendedBlock, locations int) *pb.InitReplicaRecoveryRequestProto {
	return &pb.InitReplicaRecoveryRequestProto{Block: &pb.RecoveringBlockProto{NewGenStamp: new(uint64(1001)), Block: &pb.LocatedBlockProto{
		B: wire.ExtendedBlockProto(b), Offset: new(uint64), Corrupt: new(false), BlockToken: wire.EmptyToken(),
		Locs: slices.Repeat([]*pb.DatanodeInfoProto{{Id: wire.DatanodeIDProto(hdfs.DatanodeID{})}}, locations),
	}}}
}

// No pair of calls deletes a replica, lengthens it, or takes its generation stamp back.
func FuzzRecoveryCalls(f *testing.F) {
	b := hdfs.ExtendedBlock{Pool: "BP-1", Block: hdfs.Block{ID: 1, GenStamp: 1000, NumBytes: 1000}}
	begin, beginErr := proto.Marshal(recoveryOf(b, 1))
	end, endErr := proto.Marshal(&pb.UpdateReplicaUnderRecoveryRequestProto{
		Block: wire.ExtendedBlockProto(b), RecoveryId: new(uint64(1001)), NewLength: new(uint64(600)), NewBlockId: new(uint64(1)),
	})
	if err := errors.Join(beginErr, endErr); err != nil {
		f.Fatal(err)
	}
	f.Add(begin, end)
	f.Fuzz(func(t *testing.T, begin, end []byte) {
		pool, _ := poolWithRBW(t)
		s := &service{Options: Options{Node: testNode{pool: pool}}}
		_, beginErr := withFewLocations(rpc.Handle(s.initReplicaRecovery))(t.Context(), rpc.Caller{}, protowire.AppendBytes(nil, begin))
		_, endErr := rpc.Handle(s.updateReplicaUnderRecovery)(t.Context(), rpc.Caller{}, protowire.AppendBytes(nil, end))
		got, ok := pool.Lookup(b.ID)
		if !ok || got.NumBytes > b.NumBytes || got.GenStamp < b.GenStamp || errors.Join(beginErr, endErr) != nil && got.Block != b.Block {
			t.Errorf("the replica is %+v after %v and %v", got, beginErr, endErr)
		}
	})
}

func TestRecoveryWithCountlessLocationsIsRefused(t *testing.T) {
	body := wire.AppendDelimited(nil, recoveryOf(hdfs.ExtendedBlock{}, 5000))
	if _, err := withFewLocations(nil)(t.Context(), rpc.Caller{}, body); !errors.Is(err, wire.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}
