package recovery

import (
	"math"
	"slices"

	"ringnode/internal/hdfs"
)

// patience is how long a round of calls waits for the nodes that are still silent,
// in heartbeat intervals from its start.
//
// After 30 intervals the NameNode may order a new attempt, which voids this one. An
// attempt that always sat out a frozen peer's timeout could lose that race for
// ever. So once the answers in hand are enough to go on, the wait is cut short, such
// that the two rounds together leave time for the commit.
type patience int

const (
	// noMore: nothing that is still to come can matter.
	noMore patience = 0
	// forUpdates: the block is safe on one node. Another that finishes late reports
	// its replica by itself.
	forUpdates patience = 5
	// forMoreReplicas: a replica with every acknowledged byte is in hand.
	forMoreReplicas patience = 10
	// forBetterReplicas: there is only an RWR, and a silent node may have more bytes.
	forBetterReplicas patience = 20
	// untilTimeout: there is nothing to go on with, so nothing to gain by haste.
	untilTimeout patience = math.MaxInt
)

func (o order) patienceToFind(findings []finding) patience {
	best, ok := o.bestState(findings)
	switch {
	case slices.ContainsFunc(findings, supersedes):
		return noMore
	case ok && best <= hdfs.RBW, !ok && slices.ContainsFunc(findings, o.provesEmpty):
		return forMoreReplicas
	case ok && best == hdfs.RWR:
		return forBetterReplicas
	}
	return untilTimeout
}

func patienceToUpdate(updates []update) patience {
	if slices.ContainsFunc(updates, func(u update) bool { return u.err == nil }) {
		return forUpdates
	}
	return untilTimeout
}
