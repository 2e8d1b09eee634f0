package namenode

import (
	"context"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire/pb"
)

// After any command the node obeys the next, and has deleted only what was ordered for its own pool.
func FuzzCommand(f *testing.F) {
	transfer := blockCommand(pb.BlockCommandProto_TRANSFER, 1)
	transfer.BlkCmd.Targets = []*pb.DatanodeInfosProto{{}}
	deleteNone, deleteTwo := deletion(1), deletion(1)
	deleteNone.BlkCmd.Blocks = nil
	deleteTwo.BlkCmd.Blocks = append(deleteTwo.BlkCmd.Blocks, deletion(2).BlkCmd.Blocks...)
	for _, command := range []*pb.DatanodeCommandProto{
		deletion(1), deleteNone, deleteTwo, transfer, finalizeCommand("BP-2"), registerCommand(),
		{CmdType: pb.DatanodeCommandProto_KeyUpdateCommand.Enum(), KeyUpdateCmd: &pb.KeyUpdateCommandProto{Keys: tokentest.Export(1)}},
		{CmdType: pb.DatanodeCommandProto_BlockIdCommand.Enum(), BlkIdCmd: &pb.BlockIdCommandProto{
			Action: pb.BlockIdCommandProto_CACHE.Enum(), BlockPoolId: new(poolID), BlockIds: []uint64{1},
		}},
	} {
		message, err := proto.Marshal(command)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(message)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		command := new(pb.DatanodeCommandProto)
		if proto.Unmarshal(message, command) != nil || command.GetBlkCmd().GetAction() == pb.BlockCommandProto_SHUTDOWN {
			return
		}
		nn := newNameNode(t)
		node := (&fakeNode{hook: func() {}, recovery: func(context.Context, Committer) error { return nil }}).serve(t, nn)
		const next = 0x5eed_c0de_f00d
		nn.orders <- command
		nn.orders <- deletion(next)
		expect.Eventually(t, "the next command", func() bool { return node.invalidated.last() == next })

		var want []int64
		if blocks := command.GetBlkCmd(); command.GetCmdType() == pb.DatanodeCommandProto_BlockCommand &&
			blocks.GetAction() == pb.BlockCommandProto_INVALIDATE && blocks.GetBlockPoolId() == poolID {
			for _, b := range blocks.Blocks {
				want = append(want, int64(b.GetBlockId()))
			}
		}
		if got := node.invalidated.all(); !slices.Equal(got, append(want, next)) {
			t.Errorf("deleted %v", got)
		}
	})
}
