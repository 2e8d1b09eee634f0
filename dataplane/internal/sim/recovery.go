package sim

import (
	"errors"
	"slices"

	"ringnode/internal/hdfs"
	"ringnode/internal/store"
)

var errNoAnswer = errors.New("no answer")

// answer is what one node says in a round of a block recovery.
type answer struct {
	node    *node
	replica hdfs.Replica
	err     error
}

// callAll has each node make a call to its store, as an RPC would. One that answers late still takes effect.
func (w *world) callAll(nodes []*node, call func(*daemon) (hdfs.Replica, error)) []answer {
	answers, silent := make([]answer, len(nodes)), len(nodes)
	for i, n := range nodes {
		answers[i] = answer{node: n, err: errNoAnswer}
		d := n.daemon
		w.spawn(&d.process, func() {
			w.sleep(w.lag(d.name))
			answers[i].replica, answers[i].err = call(d)
			w.say(d.name, "answers %v of %d bytes, %v: %v", answers[i].replica.Block, answers[i].replica.NumBytes, answers[i].replica.State, answers[i].err)
			silent--
		})
	}
	w.await(func() bool { return silent == 0 }, 2*readTimeout)
	return slices.Clone(answers)
}

// recoverBlock makes one attempt to close a block whose lease has been taken, as a primary DataNode does.
func (w *world) recoverBlock(b *block) {
	id, asked, truncateTo := w.nextGenStamp(), b.extended().Block, b.truncateTo
	b.recoveryID, b.recovering = id, true
	w.say("client", "recovers %v to %d at %v", asked, id, b.holderNodes())
	found := w.callAll(b.holderNodes(), func(d *daemon) (hdfs.Replica, error) {
		r, err := d.pool.InitRecovery(asked, id)
		if (err == nil || errors.Is(err, store.ErrNotFound)) && b.recoveryID == id {
			w.checkPromise(b, d.node, r, int(r.NumBytes))
		}
		return r, err
	})
	if b.recoveryID != id {
		return
	}
	members, length := chooseReplicas(found, truncateTo)
	if len(members) == 0 {
		if !slices.ContainsFunc(found, mayHoldData) { // The NameNode forgets the block.
			b.commit(id, nil)
			b.length, b.complete, b.recovering = 0, true, false
		}
		return
	}

	b.cuts++
	var nodes []*node
	for _, m := range members {
		nodes = append(nodes, m.node)
		b.holder(m.node).release(length)
	}
	since := w.newWitness()
	updated := w.callAll(nodes, func(d *daemon) (hdfs.Replica, error) {
		r := members[slices.Index(nodes, d.node)].replica
		_, err := d.pool.UpdateUnderRecovery(r.Block, id, b.id, int64(length))
		return r, err
	})
	if updated = slices.DeleteFunc(updated, func(a answer) bool { return a.err != nil }); b.recoveryID == id && len(updated) > 0 {
		w.commitRecovery(b, updated, length, since)
	}
}

func mayHoldData(a answer) bool {
	return a.err != nil && !errors.Is(a.err, store.ErrNotFound) && !errors.Is(a.err, store.ErrGenStamp)
}

// chooseReplicas is Hadoop's rule: the replicas in the best state decide, and the shortest of them.
// Where Hadoop gives up on finalized replicas that differ, this takes the longest.
func chooseReplicas(found []answer, truncateTo int) (members []answer, length int) {
	members = slices.DeleteFunc(slices.Clone(found), func(a answer) bool {
		return a.err != nil || a.replica.NumBytes < int64(max(truncateTo, 1))
	})
	if len(members) == 0 || truncateTo > 0 {
		return members, truncateTo
	}
	best := slices.MinFunc(members, func(a, b answer) int {
		switch {
		case a.replica.State != b.replica.State:
			return int(a.replica.State) - int(b.replica.State)
		case a.replica.State == hdfs.Finalized:
			return int(b.replica.NumBytes - a.replica.NumBytes)
		}
		return int(a.replica.NumBytes - b.replica.NumBytes)
	}).replica
	return slices.DeleteFunc(members, func(a answer) bool {
		if best.State == hdfs.Finalized {
			return a.replica.State > hdfs.RBW || a.replica.NumBytes != best.NumBytes
		}
		return a.replica.State != best.State
	}), int(best.NumBytes)
}

func (w *world) commitRecovery(b *block, updated []answer, length int, since witness) {
	switch {
	case b.truncateTo > 0:
		w.see("client", truncated)
	case updated[0].replica.State == hdfs.RWR:
		w.see("client", rwrRecovered)
	default:
		w.see("client", leaseRecovered)
	}
	var nodes []*node
	for _, a := range updated {
		nodes = append(nodes, a.node)
	}
	b.commit(b.recoveryID, nodes)
	b.length, b.complete, b.recovering, b.truncateTo, b.recoveryID = length, true, false, 0, 0
	for _, h := range b.holders {
		h.vouchClosed(length, false, since)
	}
}
