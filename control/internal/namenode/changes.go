package namenode

import (
	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

const (
	// maxPendingChanges bounds what waits for one NameNode, at about 40 MB. Past
	// it the queue is dropped, and the NameNode gets a full report instead.
	maxPendingChanges = 1 << 18
	// maxChangesPerReport bounds one call, for which the NameNode holds its write
	// lock, and the time for which the loops can find the queue locked.
	maxChangesPerReport = 4096
	// minChangesPerReport is what calls shrink to while the NameNode hangs up on them, as it does on one that is too large.
	minChangesPerReport = 64
)

const (
	receiving = pb.ReceivedDeletedBlockInfoProto_RECEIVING
	received  = pb.ReceivedDeletedBlockInfoProto_RECEIVED
	deleted   = pb.ReceivedDeletedBlockInfoProto_DELETED
)

// change is one entry of an incremental block report.
type change struct {
	status     pb.ReceivedDeletedBlockInfoProto_BlockStatus
	block      hdfs.Block
	storage    hdfs.Storage
	deleteHint string
}

// supersedes reports whether c makes an earlier change to the same block needless.
// News of an older generation does not, unless the newer one is gone.
func (c change) supersedes(earlier change) bool {
	return c.block.GenStamp >= earlier.block.GenStamp || earlier.status == deleted
}

// caughtUp brings a change that has waited up to date with its replica, and reports
// whether it is still worth sending. A NameNode calls a replica corrupt on hearing of a
// generation stamp older than one it knows, from a full report or from the writer.
func (c change) caughtUp(now hdfs.Replica) (change, bool) {
	if now.GenStamp <= c.block.GenStamp || now.State == hdfs.Temporary {
		return c, true
	}
	switch {
	case c.status == deleted:
		return c, false // Its successor may be on another storage, and is reported in its own right.
	case now.State == hdfs.Finalized:
		c.status, c.block = received, now.Block
	case now.State == hdfs.RBW:
		c.status, c.block, c.deleteHint = receiving, now.Block, ""
	default:
		return c, false // Its recovery will end in a change of its own.
	}
	return c, true
}

// Pending counts the changes that a NameNode has yet to hear of.
type Pending struct {
	Receiving, Received, Deleted int
}

// changeQueue holds the latest change to each block. The zero value is empty.
type changeQueue struct {
	byBlock map[int64]change
	counts  [deleted + 1]int
	grown   bool // Maps never shrink, so one that has been large is dropped when empty.
}

func (q *changeQueue) len() int { return len(q.byBlock) }

func (q *changeQueue) pending() Pending {
	return Pending{Receiving: q.counts[receiving], Received: q.counts[received], Deleted: q.counts[deleted]}
}

func (q *changeQueue) add(c change) {
	if earlier, ok := q.byBlock[c.block.ID]; ok {
		if !c.supersedes(earlier) {
			return
		}
		q.counts[earlier.status]--
	}
	if q.byBlock == nil {
		q.byBlock = make(map[int64]change)
	}
	q.byBlock[c.block.ID] = c
	q.counts[c.status]++
	q.grown = q.grown || q.len() > maxChangesPerReport
}

// putBack returns a change that could not be sent, behind whatever has happened since.
func (q *changeQueue) putBack(c change) {
	if later, ok := q.byBlock[c.block.ID]; !ok || !later.supersedes(c) {
		q.add(c)
	}
}

// take moves changes to the end of batch, until that has limit.
func (q *changeQueue) take(batch []change, limit int) []change {
	for id, c := range q.byBlock {
		if len(batch) == limit {
			return batch
		}
		batch = append(batch, c)
		delete(q.byBlock, id)
		q.counts[c.status]--
	}
	if q.grown {
		*q = changeQueue{}
	}
	return batch
}
