package recovery

import (
	"context"
	"errors"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// attempt is the recovery of one block under one recovery id.
type attempt struct {
	*Worker
	order
	nodes []node
}

type node struct {
	id hdfs.DatanodeID
	member
}

// update is one node's answer to updateReplicaUnderRecovery.
type update struct {
	storageID string
	err       error
}

func (a *attempt) run(ctx context.Context) error {
	findings := a.findReplicas(ctx, a.nodes, func(int) order { return a.order }, a.patienceToFind)
	// A round that ctx cut short has left out nodes that are well.
	if err := context.Cause(ctx); err != nil {
		return err
	}
	p, err := a.decide(findings)
	if err != nil {
		return err
	}
	for _, f := range findings {
		a.warnIfLeftOut(f.err)
	}

	commit := a.commit(p.block.NumBytes, len(p.members) == 0)
	var failures []error
	for i, u := range a.updateReplicas(ctx, p, findings) {
		if u.err != nil {
			failures = append(failures, u.err)
			continue
		}
		commit.NewTaragets = append(commit.NewTaragets, wire.DatanodeIDProto(a.nodes[p.members[i]].id))
		commit.NewTargetStorages = append(commit.NewTargetStorages, u.storageID)
	}
	if err := context.Cause(ctx); err != nil {
		return err
	}
	if len(failures) > 0 && len(commit.NewTaragets) == 0 {
		return fmt.Errorf("no replica could be updated: %w", errors.Join(failures...))
	}
	a.warnIfLeftOut(errors.Join(failures...))

	if err := a.Commit(ctx, commit); err != nil {
		return err
	}
	a.Log.Info("block recovered", "length", p.block.NumBytes, "replicas", len(commit.NewTaragets), "deleted", commit.GetDeleteBlock())
	return nil
}

// commit starts the message that tells the NameNode the outcome. It names no node yet.
func (o order) commit(length int64, deleteBlock bool) *pb.CommitBlockSynchronizationRequestProto {
	return &pb.CommitBlockSynchronizationRequestProto{
		Block:       wire.ExtendedBlockProto(o.block),
		NewGenStamp: new(uint64(o.recoveryID)),
		NewLength:   new(uint64(length)),
		CloseFile:   new(true),
		DeleteBlock: &deleteBlock,
	}
}

// findReplicas puts each node's replica under recovery, by the order that concerns that node.
func (w *Worker) findReplicas(ctx context.Context, nodes []node, orderFor func(node int) order, patience func([]finding) patience) []finding {
	return round[finding]{
		ask: func(ctx context.Context, i int) finding {
			replica, err := nodes[i].find(ctx, orderFor(i))
			return finding{replica, nodes[i].blame(err)}
		},
		silence:  func(i int) finding { return finding{err: nodes[i].blame(errSilent)} },
		patience: patience,
	}.run(ctx, w, len(nodes))
}

// updateReplicas returns an answer for each of the plan's members.
func (a *attempt) updateReplicas(ctx context.Context, p plan, findings []finding) []update {
	return round[update]{
		ask: func(ctx context.Context, i int) update {
			n, found := a.nodes[p.members[i]], findings[p.members[i]].replica
			storageID, err := n.update(ctx, hdfs.ExtendedBlock{Pool: a.block.Pool, Block: found.Block}, p.block)
			return update{storageID, n.blame(err)}
		},
		silence:  func(i int) update { return update{err: a.nodes[p.members[i]].blame(errSilent)} },
		patience: patienceToUpdate,
	}.run(ctx, a.Worker, len(p.members))
}

func (w *Worker) warnIfLeftOut(err error) {
	if err != nil {
		w.Log.Warn("block recovery goes on without a node", "error", err)
	}
}

// blame names the node in err, which may be nil.
func (n node) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("DataNode %v: %w", n.id, err)
}
