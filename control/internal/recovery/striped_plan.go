package recovery

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"ringnode/internal/erasure"
	"ringnode/internal/hdfs"
)

var errTooFewUnits = errors.New("no whole stripe was found, but there may be one on nodes that have not answered or were not named")

// stripedOrder is an order for a block group. Each node that it names was given one unit.
type stripedOrder struct {
	order
	policy  erasure.Policy
	indices []int // By node.
}

// stripedPlan is what becomes of the group. With no bytes it is deleted.
type stripedPlan struct {
	length  int64
	members []int // Indexes of findings, for distinct units.
}

// unit is the order as it concerns one node.
func (o stripedOrder) unit(node int) order {
	unit := o.order
	unit.block.ID += int64(o.indices[node])
	return unit
}

// share is what a node's replica becomes under a plan.
func (o stripedOrder) share(p stripedPlan, node int) hdfs.Block {
	return hdfs.Block{ID: o.unit(node).block.ID, GenStamp: o.recoveryID, NumBytes: o.policy.BlockLength(p.length, o.indices[node])}
}

// decide keeps the stripes that k units hold whole. Parity is written only for whole
// stripes, and a striped writer's flush promises nothing, so the rest is dropped.
func (o stripedOrder) decide(findings []finding) (stripedPlan, error) {
	if i := slices.IndexFunc(findings, supersedes); i >= 0 {
		return stripedPlan{}, findings[i].err
	}
	lengths, longest := make([]int64, o.policy.Units()), make([]int, o.policy.Units())
	for node, f := range findings {
		if index := o.indices[node]; o.hasData(f) && f.replica.NumBytes > lengths[index] {
			lengths[index], longest[index] = f.replica.NumBytes, node
		}
	}
	stripes := o.policy.WholeStripes(lengths)
	if stripes == 0 {
		return stripedPlan{}, o.provenEmpty(findings, lengths)
	}
	p := stripedPlan{length: stripes * o.policy.CellSize * int64(o.policy.DataUnits)}
	for index, length := range lengths {
		if length >= stripes*o.policy.CellSize {
			p.members = append(p.members, longest[index])
		}
	}
	return p, nil
}

// provenEmpty returns nil if a group in which no whole stripe was found may be deleted.
// Empty and absent replicas count towards that (HDFS-17358), and silent nodes never do.
func (o stripedOrder) provenEmpty(findings []finding, lengths []int64) error {
	atBest, unnamed := slices.Clone(lengths), 0
	for index := range atBest {
		if !slices.Contains(o.indices, index) {
			atBest[index] = math.MaxInt64
			unnamed++
		}
	}
	var failures []error
	for node, f := range findings {
		if f.err != nil {
			atBest[o.indices[node]], failures = math.MaxInt64, append(failures, f.err)
		}
	}
	// An order leaves out the nodes that the NameNode has given up on. The file does not
	// wait for those if all others have answered, and show that there is no second stripe.
	withinFirstStripe := len(failures) == 0 && unnamed < o.policy.DataUnits && slices.Max(lengths) <= o.policy.CellSize
	if withinFirstStripe || o.policy.WholeStripes(atBest) == 0 {
		return nil
	}
	return errors.Join(append(failures, fmt.Errorf("%w; the units' lengths are %v", errTooFewUnits, lengths))...)
}

func (o stripedOrder) patienceToFind(findings []finding) patience {
	switch _, err := o.decide(findings); {
	case errors.Is(err, ErrSuperseded):
		return noMore
	case err == nil:
		return forBetterReplicas // A silent node may make more stripes whole.
	}
	return untilTimeout
}
