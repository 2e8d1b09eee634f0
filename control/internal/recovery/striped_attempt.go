package recovery

import (
	"context"
	"errors"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// nobody stands in a commit for a unit that no node has. The NameNode knows it by these words.
var nobody = hdfs.DatanodeID{IP: "null", HostName: "null", UUID: "null"}

// stripedAttempt is the recovery of one block group under one recovery id.
type stripedAttempt struct {
	*Worker
	stripedOrder
	nodes []node
}

func newStripedOrder(o order, command *pb.RecoveringBlockProto) (stripedOrder, error) {
	indices := wire.Indices(command.GetBlockIndices())
	group, err := wire.Group(command.GetBlock().GetB(), command.GetEcPolicy(), indices...)
	switch nodes := len(command.GetBlock().GetLocs()); {
	case err != nil:
	case nodes != len(indices):
		err = fmt.Errorf("%w: %d nodes with %d indices", wire.ErrMalformed, nodes, len(indices))
	case o.truncateTo != nil:
		err = fmt.Errorf("truncate a striped block: %w", errors.ErrUnsupported)
	}
	return stripedOrder{o, group.Policy, indices}, err
}

func (a *stripedAttempt) run(ctx context.Context) error {
	findings := a.findReplicas(ctx, a.nodes, a.unit, a.patienceToFind)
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

	// The NameNode takes a node's place in the commit for its unit's index.
	commit := a.commit(p.length, p.length == 0)
	commit.NewTargetStorages = make([]string, a.policy.Units())
	for range a.policy.Units() {
		commit.NewTaragets = append(commit.NewTaragets, wire.DatanodeIDProto(nobody))
	}
	var failures []error
	for i, u := range a.updateReplicas(ctx, p, findings) {
		index := a.indices[p.members[i]]
		commit.NewTaragets[index], commit.NewTargetStorages[index] = wire.DatanodeIDProto(a.nodes[p.members[i]].id), u.storageID
		failures = append(failures, u.err)
	}
	// No unit stands in for another. The next attempt finds the same stripes, on whichever nodes are left.
	if err := errors.Join(append(failures, context.Cause(ctx))...); err != nil {
		return fmt.Errorf("not every unit could be updated: %w", err)
	}
	if err := a.Commit(ctx, commit); err != nil {
		return err
	}
	a.Log.Info("block group recovered", "length", p.length, "units", len(p.members), "deleted", commit.GetDeleteBlock())
	return nil
}

// updateReplicas returns an answer for each of the plan's members.
func (a *stripedAttempt) updateReplicas(ctx context.Context, p stripedPlan, findings []finding) []update {
	return round[update]{
		ask: func(ctx context.Context, i int) update {
			member := p.members[i]
			found := hdfs.ExtendedBlock{Pool: a.block.Pool, Block: findings[member].replica.Block}
			storageID, err := a.nodes[member].update(ctx, found, a.share(p, member))
			return update{storageID, a.nodes[member].blame(err)}
		},
		silence:  func(i int) update { return update{err: a.nodes[p.members[i]].blame(errSilent)} },
		patience: func([]update) patience { return untilTimeout },
	}.run(ctx, a.Worker, len(p.members))
}
