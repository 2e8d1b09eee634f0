package namenode

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func deletion(id int64) *pb.DatanodeCommandProto {
	return blockCommand(pb.BlockCommandProto_INVALIDATE, id)
}

func registerCommand() *pb.DatanodeCommandProto {
	return &pb.DatanodeCommandProto{CmdType: pb.DatanodeCommandProto_RegisterCommand.Enum()}
}

// hangOn gives the node a command, and keeps that stuck in hook until the returned function is called.
func hangOn(t *testing.T, command *pb.DatanodeCommandProto, node *fakeNode, nameNodes ...*fakeNameNode) (release func()) {
	hung, released := make(chan struct{}), make(chan struct{})
	node.hook = func() {
		close(hung)
		select {
		case <-released:
		case <-t.Context().Done():
		}
	}
	node.serve(t, nameNodes...)
	nameNodes[0].orders <- command
	<-hung
	return func() { close(released) }
}

// hangCommands makes all further commands wait in their queue.
func hangCommands(t *testing.T, node *fakeNode, nameNodes ...*fakeNameNode) (release func()) {
	return hangOn(t, &pb.DatanodeCommandProto{
		CmdType: pb.DatanodeCommandProto_BalancerBandwidthCommand.Enum(), BalancerCmd: &pb.BalancerBandwidthCommandProto{Bandwidth: new(uint64(1))},
	}, node, nameNodes...)
}

func TestHungDiskDelaysOnlyItsOwnTransfer(t *testing.T) {
	t.Parallel()
	nn, node := newNameNode(t), new(fakeNode)
	release := hangOn(t, blockCommand(pb.BlockCommandProto_TRANSFER, 1), node, nn)
	nn.orders <- deletion(2)
	nn.orders <- deletion(3)
	node.finalize(4, 1)
	nn.awaitHeartbeats(t, 10)
	nn.incremental.await(t, 1)
	if got := node.invalidated.await(t, 2); !slices.Equal(got, []int64{2, 3}) {
		t.Errorf("deleted %v", got)
	}
	release()
	if got := nn.errors.await(t, 1)[0]; got.GetErrorCode() != uint32(pb.ErrorReportRequestProto_INVALID_BLOCK) {
		t.Errorf("the failed transfer was reported as %v", got)
	}
}

func TestDeletionsOfADeposedNameNodeAreDropped(t *testing.T) {
	t.Parallel()
	old, next, node := newNameNode(t), newNameNode(t), new(fakeNode)
	next.standby.Store(true)
	release := hangCommands(t, node, old, next)
	old.orders <- deletion(1)  // Still queued at the failover.
	next.orders <- deletion(2) // From a standby.
	old.awaitHeartbeats(t, 2)
	next.awaitHeartbeats(t, 2)

	next.txid.Store(2)
	next.standby.Store(false)
	node.awaitLog(t, "is the active one", 2)
	release()
	old.orders <- deletion(3) // It still calls itself active.
	next.orders <- deletion(4)
	node.awaitLog(t, "ignoring commands", 3)
	if got := node.invalidated.await(t, 1); !slices.Equal(got, []int64{4}) {
		t.Errorf("deleted %v, want only 4", got)
	}
}

func TestDeletionsFromBeforeARestartAreDropped(t *testing.T) {
	t.Parallel()
	nn, node := newNameNode(t), new(fakeNode)
	release := hangCommands(t, node, nn)
	nn.orders <- deletion(1)
	nn.orders <- registerCommand()
	nn.orders <- deletion(2)
	nn.full.await(t, 2)
	expect.Eventually(t, "the deletions to count as waiting", func() bool { return node.Status()[0].Commands >= 2 })
	release()
	if got := node.invalidated.await(t, 1); !slices.Equal(got, []int64{2}) {
		t.Errorf("deleted %v, want only 2", got)
	}
}

func TestDeletionsFromAnEarlierTermAreDropped(t *testing.T) {
	t.Parallel()
	nn, node := newNameNode(t), new(fakeNode)
	release := hangCommands(t, node, nn)
	nn.orders <- deletion(1)
	nn.awaitHeartbeats(t, 2)
	nn.standby.Store(true)
	node.awaitLog(t, "no longer active", 1)
	nn.standby.Store(false)
	node.awaitLog(t, "is the active one", 2)
	nn.orders <- deletion(2)
	release()
	if got := node.invalidated.await(t, 1); !slices.Equal(got, []int64{2}) {
		t.Errorf("deleted %v, want only 2", got)
	}
}

func TestDeposedNameNodeThatAnswersFirstDeletesNothing(t *testing.T) {
	t.Parallel()
	deposed, active := newNameNode(t), newNameNode(t)
	deposed.txid.Store(5)
	deposed.upgrade.Store(&pb.RollingUpgradeStatusProto{BlockPoolId: new(poolID), Finalized: new(true)})
	deposed.orders <- deletion(1)
	active.txid.Store(9)
	g := hold[*pb.HeartbeatRequestProto](active)
	node := &fakeNode{tune: func(o *Options) { o.Reports.HeartbeatInterval = time.Hour }}
	node.start(t, []*fakeNameNode{deposed, active}).awaitLog(t, "sent a full block report", 1)
	if status := hdfs.RollingUpgrade(node.upgrade.Load()); status != hdfs.NoRollingUpgrade {
		t.Errorf("the pool was told %v", status)
	}

	active.orders <- deletion(2)
	close(g.open)
	node.awaitLog(t, "ignoring commands", 2) // The deletion, and the order to finalize.
	if got := node.invalidated.await(t, 1); !slices.Equal(got, []int64{2}) {
		t.Errorf("deleted %v, want only 2", got)
	}
}

// A client can write through the new active NameNode before the node's next heartbeat to it.
func TestDeposedNameNodeDeletesNothingBeforeTheNodeHearsOfTheFailover(t *testing.T) {
	t.Parallel()
	deposed, next := newNameNode(t), newNameNode(t)
	next.standby.Store(true)
	node := (&fakeNode{tune: func(o *Options) { o.Reports.HeartbeatInterval = time.Hour }}).serve(t, deposed, next)
	node.awaitCall(t, "finalize "+poolID)
	order := func(id, genStamp int64) {
		node.finalize(id, genStamp)
		cmd := deletion(id)
		cmd.BlkCmd.Blocks[0].GenStamp = new(uint64(genStamp))
		deposed.orders <- cmd
		nudge(node.services.all()[0].actors.all()[0].hurry)
	}
	order(1, 1001)
	node.invalidated.await(t, 1)

	next.txid.Store(2)
	next.standby.Store(false)
	order(2, 1002)
	expect.Eventually(t, "the order's turn", func() bool { return node.logged("first=BlockCommand") > 0 || len(node.invalidated.all()) > 1 })
	if got := node.invalidated.all(); !slices.Equal(got, []int64{1}) {
		t.Errorf("deleted %v, want only 1", got)
	}
}

func TestFrozenRivalDelaysCommandsOnlyForAWhile(t *testing.T) {
	t.Parallel()
	active, frozen := newNameNode(t), newNameNode(t)
	hold[proto.Message](frozen)
	active.orders <- deletion(1)
	node := new(fakeNode).start(t, []*fakeNameNode{active, frozen})
	node.invalidated.await(t, 1)

	node.finalize(2, 1001)
	ofNewReplica := deletion(2)
	ofNewReplica.BlkCmd.Blocks[0].GenStamp = new(uint64(1001))
	active.orders <- ofNewReplica
	node.invalidated.await(t, 2)
}

func TestOnlyTheActiveNameNodeStopsTheNode(t *testing.T) {
	t.Parallel()
	active, standby := newNameNode(t), newNameNode(t)
	standby.standby.Store(true)
	node := new(fakeNode).serve(t, active, standby)
	standby.orders <- blockCommand(pb.BlockCommandProto_SHUTDOWN, 0)
	node.awaitLog(t, "ignoring commands", 1)
	if node.count("shutdown false") > 0 {
		t.Fatal("a standby stopped the node")
	}
	active.orders <- blockCommand(pb.BlockCommandProto_SHUTDOWN, 0)
	node.awaitCall(t, "shutdown false")
}

func TestRollingUpgradeGovernsTheDeletionsThatComeWithIt(t *testing.T) {
	t.Parallel()
	nn, standby := newNameNode(t), newNameNode(t)
	standby.standby.Store(true)
	standby.upgrade.Store(&pb.RollingUpgradeStatusProto{BlockPoolId: new(poolID), Finalized: new(true)})
	node := new(fakeNode).serve(t, nn, standby)
	for i, step := range []struct {
		status *pb.RollingUpgradeStatusProto
		want   hdfs.RollingUpgrade
	}{
		{&pb.RollingUpgradeStatusProto{BlockPoolId: new(poolID)}, hdfs.RollingUpgradeInProgress},
		{&pb.RollingUpgradeStatusProto{BlockPoolId: new("BP-2"), Finalized: new(true)}, hdfs.NoRollingUpgrade},
		{&pb.RollingUpgradeStatusProto{BlockPoolId: new(poolID), Finalized: new(true)}, hdfs.RollingUpgradeFinalized},
		{nil, hdfs.NoRollingUpgrade},
	} {
		nn.upgrade.Store(step.status)
		nn.orders <- deletion(1)
		if got := node.deletedDuring.await(t, i+1)[i]; got != step.want {
			t.Errorf("after %v the pool had been told %v, want %v", step.status, got, step.want)
		}
	}
}

func TestOnlyItsOwnPoolIsFinalized(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	node.awaitCall(t, "finalize "+poolID) // The answer to the report.
	nn.orders <- finalizeCommand("BP-2")
	node.awaitLog(t, "but the NameNode serves", 1)
	if n := node.count("finalize " + poolID); n != 1 {
		t.Errorf("finalized %d times", n)
	}
}

func TestCacheIsReportedUntilTheNameNodeKnowsItEmpty(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	(&fakeNode{cacheSize: 64}).serve(t, nn)
	const striped = 1<<63 + 5 // A negative id.
	for _, step := range []struct {
		action pb.BlockIdCommandProto_Action
		want   []uint64
	}{{pb.BlockIdCommandProto_CACHE, []uint64{striped}}, {pb.BlockIdCommandProto_UNCACHE, nil}} {
		nn.orders <- &pb.DatanodeCommandProto{
			CmdType:  pb.DatanodeCommandProto_BlockIdCommand.Enum(),
			BlkIdCmd: &pb.BlockIdCommandProto{Action: &step.action, BlockPoolId: new(poolID), BlockIds: []uint64{striped}},
		}
		expect.Eventually(t, "the outcome of "+step.action.String(), func() bool {
			beat := nn.heartbeats.last()
			return slices.Equal(nn.cached.last().GetBlocks(), step.want) && beat.GetCacheCapacity() == 64 && int(beat.GetCacheUsed()) == len(step.want)
		})
	}
	before := len(nn.cached.all())
	nn.awaitHeartbeats(t, 5)
	if more := len(nn.cached.all()) - before; more > 0 {
		t.Errorf("an empty cache was reported %d more times", more)
	}
}

func TestRecoveriesRunTogetherAndCommitToTheNewActive(t *testing.T) {
	t.Parallel()
	old, next, node := newNameNode(t), newNameNode(t), new(fakeNode)
	next.standby.Store(true)
	block, failedOver := hdfs.ExtendedBlock{Pool: poolID}, make(chan struct{})
	node.recovery = func(ctx context.Context, commit Committer) error {
		select {
		case <-failedOver:
		case <-ctx.Done():
		}
		return commit(ctx, &pb.CommitBlockSynchronizationRequestProto{
			Block: wire.ExtendedBlockProto(block), NewGenStamp: new(uint64), NewLength: new(uint64), CloseFile: new(true), DeleteBlock: new(false),
		})
	}
	node.serve(t, old, next)
	order := func(id int64) *pb.RecoveringBlockProto {
		b := hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: id}}
		return &pb.RecoveringBlockProto{NewGenStamp: new(uint64), Block: locate(b, wire.DatanodeIDProto(node.ID()))}
	}
	old.orders <- &pb.DatanodeCommandProto{
		CmdType:     pb.DatanodeCommandProto_BlockRecoveryCommand.Enum(),
		RecoveryCmd: &pb.BlockRecoveryCommandProto{Blocks: []*pb.RecoveringBlockProto{order(1), order(2)}},
	}
	expect.Eventually(t, "both recoveries to count as load", func() bool {
		heartbeats := old.heartbeats.all()
		return heartbeats[len(heartbeats)-1].GetXceiverCount() == 3+2
	})
	next.txid.Store(2)
	next.standby.Store(false)
	node.awaitLog(t, "is the active one", 2)
	close(failedOver)
	next.commits.await(t, 2)
}

func TestTransferTargetsNeedNoStorages(t *testing.T) {
	a, b := new(pb.DatanodeInfoProto), new(pb.DatanodeInfoProto)
	cmd := &pb.BlockCommandProto{
		Targets:            []*pb.DatanodeInfosProto{{Datanodes: []*pb.DatanodeInfoProto{a}}, {Datanodes: []*pb.DatanodeInfoProto{b}}},
		TargetStorageTypes: []*pb.StorageTypesProto{{StorageTypes: []pb.StorageTypeProto{pb.StorageTypeProto_SSD}}},
		TargetStorageUuids: []*pb.StorageUuidsProto{{StorageUuids: []string{"DS-1"}}},
	}
	for n, want := range [][]Target{{{a, storages[1]}}, {{b, hdfs.Storage{Type: hdfs.Disk}}}, nil} {
		if got := transferTargets(cmd, n); !slices.Equal(got, want) {
			t.Errorf("block %d: got %v, want %v", n, got, want)
		}
	}
}

func TestBlockTokensAtALaterRegistrationStopTheWholeNode(t *testing.T) {
	t.Parallel()
	secured, other := newNameNode(t), newNameNode(t)
	node := new(fakeNode).serve(t, secured, other)
	secured.keys.Store(tokentest.Export(1))
	secured.orders <- registerCommand()
	if err := <-node.ended; !errors.Is(err, ErrBlockTokens) || len(node.served.all()) != 2 {
		t.Errorf("Run returned %v, having served the pool %d times", err, len(node.served.all()))
	}
}

func TestNodeEndsWithItsLastNameNode(t *testing.T) {
	t.Parallel()
	first, second := newNameNode(t), newNameNode(t)
	node := new(fakeNode).serve(t, first, second)
	first.inject(disallow)
	node.awaitLog(t, "rejects this node", 1)
	second.awaitHeartbeats(t, 2)
	second.inject(disallow)
	if err := <-node.ended; err == nil || !strings.Contains(err.Error(), "not in dfs.hosts") {
		t.Errorf("Run returned %v", err)
	}
}

func TestNodeEndsIfItsStorageCannotLoad(t *testing.T) {
	t.Parallel()
	nn, node, fault := newNameNode(t), new(fakeNode), errors.New("another cluster's disks")
	node.loadErr.Store(&fault)
	if err := <-node.start(t, []*fakeNameNode{nn, newNameNode(t)}).ended; !errors.Is(err, fault) || len(nn.registrations.all()) > 0 {
		t.Errorf("Run returned %v after %d registrations", err, len(nn.registrations.all()))
	}
}

func TestOutageIsLoggedOnce(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	var calls atomic.Int64
	nn.inject(func(context.Context, proto.Message) error {
		if calls.Add(1) <= 20 {
			return errBusy
		}
		return nil
	})
	node.awaitLog(t, "answers heartbeats again", 1)
	if n := node.logged("a heartbeat failed"); n != 1 {
		t.Errorf("20 failures were logged %d times", n)
	}
}
