package namenode

import (
	"context"
	"errors"
	"fmt"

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
	commands []*pb.DatanodeCommandProto
}

func isRegister(cmd *pb.DatanodeCommandProto) bool {
	return cmd.GetCmdType() == pb.DatanodeCommandProto_RegisterCommand
}

// queueCommands never blocks.
func (a *actor) queueCommands(reg *registration, commands []*pb.DatanodeCommandProto) {
	if len(commands) == 0 || !a.obeys(reg, commands[0]) {
		return
	}
	select {
	case a.commands <- orders{reg, commands}:
	default:
		a.log.Warn("dropping commands, since an earlier one is stuck; is a disk hung?", "commands", len(commands))
		a.outbox.requestFullReport(a.now()) // Which is how a NameNode finds that a deletion was not done.
	}
}

// obeys reports whether a command that came under reg may run now. It is asked when
// the command arrives and again at its turn: a NameNode that has restarted or failed
// over since may be counting on the very replica that it was to delete.
func (a *actor) obeys(reg *registration, cmd *pb.DatanodeCommandProto) bool {
	if a.service.active() == a && a.outbox.registration() == reg {
		return true
	}
	if cmd.GetCmdType() != pb.DatanodeCommandProto_KeyUpdateCommand {
		a.log.Warn("ignoring commands from a NameNode that is not the active one, or has restarted since", "first", cmd.GetCmdType())
	}
	return false
}

func (a *actor) runCommands(ctx context.Context) {
	troubles := make(map[pb.DatanodeCommandProto_Type]*trouble)
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-a.commands:
			start := a.now()
			for _, cmd := range next.commands {
				if ctx.Err() != nil || !a.obeys(next.reg, cmd) {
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
	switch cmd.GetCmdType() {
	case pb.DatanodeCommandProto_BlockCommand:
		return a.runBlockCommand(reg, cmd.GetBlkCmd())
	case pb.DatanodeCommandProto_BlockRecoveryCommand:
		for _, block := range cmd.GetRecoveryCmd().GetBlocks() {
			a.service.startRecovery(ctx, reg, block)
		}
	case pb.DatanodeCommandProto_BalancerBandwidthCommand:
		if bandwidth := int64(cmd.GetBalancerCmd().GetBandwidth()); bandwidth > 0 {
			a.log.Info("setting the balancer's bandwidth", "bytesPerSecond", bandwidth)
			a.opts.Node.SetBalancerBandwidth(bandwidth)
		}
	case pb.DatanodeCommandProto_FinalizeCommand, pb.DatanodeCommandProto_KeyUpdateCommand,
		pb.DatanodeCommandProto_NullDatanodeCommand, pb.DatanodeCommandProto_UnusedUpgradeCommand:
		// The node makes no upgrade snapshot and holds no keys.
	default:
		return fmt.Errorf("%v is not built yet", cmd.GetCmdType())
	}
	return nil
}

func (a *actor) runBlockCommand(reg *registration, cmd *pb.BlockCommandProto) error {
	if cmd.GetBlockPoolId() != reg.poolID {
		return fmt.Errorf("%v is for block pool %q, but the NameNode serves %s", cmd.GetAction(), cmd.GetBlockPoolId(), reg.poolID)
	}
	switch cmd.GetAction() {
	case pb.BlockCommandProto_INVALIDATE:
		return a.invalidate(reg, cmd.GetBlocks())
	case pb.BlockCommandProto_TRANSFER:
		return a.startTransfers(reg, cmd)
	default:
		return fmt.Errorf("block command %v is not built yet", cmd.GetAction())
	}
}

func (a *actor) invalidate(reg *registration, protos []*pb.BlockProto) error {
	if a.service.holdsBack(len(protos)) {
		return fmt.Errorf("holding back the deletion of %d replicas until the rolling upgrade ends", len(protos))
	}
	blocks := make([]hdfs.Block, len(protos))
	for i, block := range protos {
		blocks[i] = wire.Block(block)
	}
	reg.pool.Invalidate(blocks)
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
