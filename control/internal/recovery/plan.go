package recovery

import (
	"errors"
	"fmt"
	"slices"

	"ringnode/internal/hdfs"
)

// The reasons for which an attempt ends without changing a replica's bytes.
var (
	ErrSuperseded = errors.New("a recovery with an id at least as high is under way")

	errUnaccounted  = errors.New("no replica with data was found, but not every node has answered")
	errOnlyUnusable = errors.New("every replica with data is in a state that cannot be recovered")
	errInconsistent = errors.New("finalized replicas differ in length")
	errTooShort     = errors.New("replicas are shorter than the length to truncate to")
)

// order is what the NameNode asks for.
type order struct {
	block      hdfs.ExtendedBlock
	recoveryID int64
	truncateTo *hdfs.Block // With another id than block's, the replicas are copied first.
}

// finding is one node's answer to initReplicaRecovery.
type finding struct {
	replica hdfs.Replica // In its state from before any recovery; zero if the node has none.
	err     error        // Set if what the node holds is unknown.
}

// plan is what becomes of the block. With no members it is deleted.
type plan struct {
	block   hdfs.Block // What the members' replicas become.
	members []int      // Indexes of findings.
}

// hasData reports whether the node holds bytes of the block's current version.
func (o order) hasData(f finding) bool {
	return f.err == nil && f.replica.GenStamp >= o.block.GenStamp && f.replica.NumBytes > 0
}

// bestState is the most trusted state among replicas with data, if there are any.
// States are numbered from most to least trusted.
func (o order) bestState(findings []finding) (best hdfs.ReplicaState, ok bool) {
	for _, f := range findings {
		if o.hasData(f) && (!ok || f.replica.State < best) {
			best, ok = f.replica.State, true
		}
	}
	return best, ok
}

// decide picks the block's final length and the replicas that get it.
//
// A finalized replica has every byte that was written. Failing that, each RBW has
// at least the acknowledged bytes, so the shortest will do. An RWR may have lost
// some in its restart, and counts only if there is nothing better.
func (o order) decide(findings []finding) (plan, error) {
	if i := slices.IndexFunc(findings, supersedes); i >= 0 {
		return plan{}, findings[i].err
	}
	p := plan{block: hdfs.Block{ID: o.block.ID, GenStamp: o.recoveryID}}
	best, ok := o.bestState(findings)
	switch {
	case !ok && slices.ContainsFunc(findings, o.provesEmpty):
		return p, nil
	case !ok:
		return p, accountedFor(findings)
	case best > hdfs.RWR:
		return plan{}, errOnlyUnusable
	}

	var lengths []int64
	for _, f := range findings {
		if o.hasData(f) && f.replica.State == best && !o.alreadyTruncated(f) {
			lengths = append(lengths, f.replica.NumBytes)
		}
	}
	if len(lengths) == 0 {
		lengths = append(lengths, o.truncateTo.NumBytes)
	}
	length := slices.Min(lengths)
	if best == hdfs.Finalized && slices.Max(lengths) != length {
		return plan{}, fmt.Errorf("%w: %v", errInconsistent, lengths)
	}
	for i, f := range findings {
		wholeRBW := f.replica.State == hdfs.RBW && f.replica.NumBytes == length
		if o.hasData(f) && (f.replica.State == best || best == hdfs.Finalized && wholeRBW) {
			p.members = append(p.members, i)
		}
	}

	p.block.NumBytes = length
	if o.truncateTo != nil {
		if longest := slices.Max(lengths); o.truncateTo.NumBytes > longest {
			return plan{}, fmt.Errorf("%w: %d < %d", errTooShort, longest, o.truncateTo.NumBytes)
		}
		p.block.ID, p.block.NumBytes = o.truncateTo.ID, o.truncateTo.NumBytes
	}
	return p, nil
}

// alreadyTruncated reports whether an attempt that never committed has cut the replica.
// Its length then contradicts nothing. Java takes it to, and can never close the file.
func (o order) alreadyTruncated(f finding) bool {
	return o.truncateTo != nil && f.replica.GenStamp > o.block.GenStamp && f.replica.NumBytes == o.truncateTo.NumBytes
}

// provesEmpty reports whether no byte of the block can have been acknowledged, whatever
// silent nodes hold: this node has been in the pipeline throughout, and stored none.
func (o order) provesEmpty(f finding) bool {
	return f.err == nil && f.replica.State == hdfs.RBW && f.replica.GenStamp >= o.block.GenStamp && f.replica.NumBytes == 0
}

func supersedes(f finding) bool { return errors.Is(f.err, ErrSuperseded) }

// accountedFor returns nil only if every node has answered. Any that has not may
// hold the only copy of flushed bytes, so the block must not be deleted.
func accountedFor(findings []finding) error {
	var failures []error
	for _, f := range findings {
		if f.err != nil {
			failures = append(failures, f.err)
		}
	}
	if len(findings) == 0 {
		return fmt.Errorf("%w: the order names no node", errUnaccounted)
	}
	if len(failures) > 0 {
		return fmt.Errorf("%w: %w", errUnaccounted, errors.Join(failures...))
	}
	return nil
}
