package namenode

import (
	"context"
	"errors"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// maxRecoveries bounds the recoveries that a pool leads at once, each with calls to
// its peers. A writer that dies can leave thousands of open files; the rest wait their turn.
const maxRecoveries = 128

// startRecovery recovers a block on its own goroutine, so that one frozen peer keeps no other file open.
func (s *service) startRecovery(ctx context.Context, reg *registration, order *pb.RecoveringBlockProto) {
	id := order.GetBlock().GetB().GetBlockId()
	if _, waiting := s.waitingRecoveries.Swap(id, order); waiting {
		return // The older order's goroutine takes this one, since its own could no longer commit.
	}
	s.work.Go(func() {
		select {
		case s.recoverySlots <- struct{}{}:
			defer func() { <-s.recoverySlots }()
		case <-ctx.Done():
			s.waitingRecoveries.Delete(id)
			return
		}
		newest, _ := s.waitingRecoveries.LoadAndDelete(id)
		order := newest.(*pb.RecoveringBlockProto)
		s.manager.recovering.Add(1)
		defer s.manager.recovering.Add(-1)
		if err := reg.pool.Recover(ctx, order, s.commitRecovery); err != nil {
			s.manager.opts.Log.Warn("block recovery failed; the NameNode will order another",
				"block", wire.ExtendedBlock(order.GetBlock().GetB()), "recoveryID", order.GetNewGenStamp(), "error", err)
		}
	})
}

// commitRecovery goes to whichever NameNode is active by now.
func (s *service) commitRecovery(ctx context.Context, request *pb.CommitBlockSynchronizationRequestProto) error {
	var reg *registration
	if active, _ := s.active(); active != nil {
		reg = active.outbox.registration()
	}
	if reg == nil {
		return errors.New("the node is registered with no active NameNode of the block pool")
	}
	return reg.reports.Call(ctx, "commitBlockSynchronization", request, new(pb.CommitBlockSynchronizationResponseProto))
}
