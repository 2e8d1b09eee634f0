package namenode

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// maxQueuedOrders is 50 minutes of heartbeats' commands behind one that is stuck on a
// disk. More are dropped; a NameNode repeats what is not done.
const maxQueuedOrders = 1024

// orders is the commands of one reply.
type orders struct {
	reg      *registration
	term     int // Of the NameNode as the active one.
	arrived  time.Time
	commands []*pb.DatanodeCommandProto
}

func isRegister(cmd *pb.DatanodeCommandProto) bool {
	return cmd.GetCmdType() == pb.DatanodeCommandProto_RegisterCommand
}

// queueCommands never blocks. It passes over nil, which is a reply's way to order nothing.
func (a *actor) queueCommands(reg *registration, commands ...*pb.DatanodeCommandProto) {
	_, term := a.service.active()
	next := orders{reg, term, a.now(), commands}
	if at(commands, 0) == nil || !a.obeys(next, commands[0]) {
		return
	}
	select {
	case a.commands <- next:
	default:
		a.log.Warn("dropping commands, since an earlier one is stuck; is a disk hung?", "commands", len(commands))
		a.outbox.requestFullReport(a.now()) // Which is how a NameNode finds that a deletion was not done.
	}
}

// obeys reports whether one of some orders may run now. It is asked when the command
// arrives and again at its turn: a NameNode that has restarted or failed over since
// may be counting on the very replica that it was to delete.
func (a *actor) obeys(o orders, cmd *pb.DatanodeCommandProto) bool {
	if active, term := a.service.active(); active == a && term == o.term && a.outbox.registration() == o.reg {
		return true
	}
	if cmd.GetCmdType() != pb.DatanodeCommandProto_KeyUpdateCommand {
		a.log.Warn("ignoring commands from a NameNode that is not the active one, or has restarted since", "first", cmd.GetCmdType())
	}
	return false
}

func (a *actor) runCommands(ctx context.Context) {
	select {
	case <-a.service.decided.Done():
	case <-ctx.Done():
	}
	troubles := make(map[pb.DatanodeCommandProto_Type]*trouble)
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-a.commands:
			start := a.now()
			for _, cmd := range next.commands {
				a.awaitRivals(ctx, next, cmd)
				if ctx.Err() != nil || !a.obeys(next, cmd) {
					break
				}
				if err := a.runCommand(ctx, next.reg, cmd); err != nil {
					if troubles[cmd.GetCmdType()] == nil {
						troubles[cmd.GetCmdType()] = a.newTrouble("not carrying out a command")
					}
					troubles[cmd.GetCmdType()].report(err)
				}
				a.opts.Metrics.Add(metrics.NumProcessedCommands, 1)
			}
			a.opts.Metrics.Observe(metrics.ProcessedCommandsOp, a.now().Sub(start))
		}
	}
}

func (a *actor) runCommand(ctx context.Context, reg *registration, cmd *pb.DatanodeCommandProto) error {
	if pool, named := poolOf(cmd); named && pool != reg.poolID {
		return fmt.Errorf("%v is for block pool %q, but the NameNode serves %s", cmd.GetCmdType(), pool, reg.poolID)
	}
	switch cmd.GetCmdType() {
	case pb.DatanodeCommandProto_BlockCommand:
		return a.runBlockCommand(reg, cmd.GetBlkCmd())
	case pb.DatanodeCommandProto_BlockIdCommand:
		return runCacheCommand(reg.pool, cmd.GetBlkIdCmd())
	case pb.DatanodeCommandProto_BlockRecoveryCommand:
		for _, block := range cmd.GetRecoveryCmd().GetBlocks() {
			a.service.startRecovery(ctx, reg, block)
		}
	case pb.DatanodeCommandProto_BlockECReconstructionCommand:
		var refusals []error
		for _, order := range cmd.GetBlkECReconstructionCmd().GetBlockECReconstructioninfo() {
			refusals = append(refusals, reg.pool.Reconstruct(order))
		}
		return errors.Join(refusals...)
	case pb.DatanodeCommandProto_BalancerBandwidthCommand:
		if bandwidth := int64(cmd.GetBalancerCmd().GetBandwidth()); bandwidth > 0 {
			a.log.Info("setting the balancer's bandwidth", "bytesPerSecond", bandwidth)
			a.opts.Node.SetBalancerBandwidth(bandwidth)
		}
	case pb.DatanodeCommandProto_FinalizeCommand:
		reg.pool.FinalizeUpgrade()
	case pb.DatanodeCommandProto_KeyUpdateCommand, pb.DatanodeCommandProto_NullDatanodeCommand, pb.DatanodeCommandProto_UnusedUpgradeCommand:
		// Keys were taken as they arrived, and the others order nothing.
	default:
		return fmt.Errorf("%v is not built yet", cmd.GetCmdType())
	}
	return nil
}

// poolOf returns the block pool of a command, if it is of a kind that names one.
func poolOf(cmd *pb.DatanodeCommandProto) (pool string, named bool) {
	switch cmd.GetCmdType() {
	case pb.DatanodeCommandProto_BlockCommand:
		return cmd.GetBlkCmd().GetBlockPoolId(), true
	case pb.DatanodeCommandProto_BlockIdCommand:
		return cmd.GetBlkIdCmd().GetBlockPoolId(), true
	case pb.DatanodeCommandProto_FinalizeCommand:
		return cmd.GetFinalizeCmd().GetBlockPoolId(), true
	}
	return "", false
}

func (a *actor) runBlockCommand(reg *registration, cmd *pb.BlockCommandProto) error {
	switch cmd.GetAction() {
	case pb.BlockCommandProto_INVALIDATE:
		blocks := make([]hdfs.Block, len(cmd.GetBlocks()))
		for i, block := range cmd.GetBlocks() {
			blocks[i] = wire.Block(block)
		}
		reg.pool.Invalidate(blocks)
	case pb.BlockCommandProto_TRANSFER:
		return a.startTransfers(reg, cmd)
	case pb.BlockCommandProto_SHUTDOWN:
		a.log.Warn("the active NameNode orders this node to stop")
		a.opts.Node.Shutdown(false)
	default:
		return fmt.Errorf("block command %v is unknown", cmd.GetAction())
	}
	return nil
}

// maxTransferChecks bounds the transfers that wait for a disk to show their replica. It
// is far more than a NameNode has outstanding, so only a disk that stays hung can reach it.
const maxTransferChecks = 4096

// startTransfers checks each replica on its own goroutine, so that a hung disk holds up no other command.
func (a *actor) startTransfers(reg *registration, cmd *pb.BlockCommandProto) error {
	for i, block := range cmd.GetBlocks() {
		if a.checking.Add(1) > maxTransferChecks {
			a.checking.Add(-1)
			return errors.New("too many transfers are waiting; is a disk hung?")
		}
		go func() {
			defer a.checking.Add(-1)
			a.transfer(reg, wire.Block(block), transferTargets(cmd, i))
		}()
	}
	return nil
}

func (a *actor) transfer(reg *registration, b hdfs.Block, targets []Target) {
	err := reg.pool.CheckTransferable(b)
	if err == nil {
		if len(targets) > 0 {
			reg.pool.Transfer(b, targets)
		}
		return
	}
	a.log.Warn("cannot transfer a block", "block", reg.extend(b), "error", err)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrGenStamp) || errors.Is(err, store.ErrWrongState) {
		a.service.notify(errorReport{pb.ErrorReportRequestProto_INVALID_BLOCK, fmt.Sprintf("cannot transfer %v: %v", reg.extend(b), err)})
	}
}

// transferTargets returns the pipeline for a command's nth block. Storage types and ids are optional.
func transferTargets(cmd *pb.BlockCommandProto, n int) []Target {
	types := at(cmd.GetTargetStorageTypes(), n).GetStorageTypes()
	ids := at(cmd.GetTargetStorageUuids(), n).GetStorageUuids()
	var targets []Target
	for i, node := range at(cmd.GetTargets(), n).GetDatanodes() {
		storage := hdfs.Storage{ID: at(ids, i), Type: max(hdfs.StorageType(at(types, i)), hdfs.Disk)}
		targets = append(targets, Target{node, storage})
	}
	return targets
}

// at returns list[i], or zero if the list is too short.
func at[T any](list []T, i int) (element T) {
	if i < len(list) {
		return list[i]
	}
	return element
}
