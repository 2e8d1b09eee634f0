package store

import (
	"fmt"
	"slices"

	"ringnode/internal/hdfs"
)

// transition is a reason for the replica map to change.
type transition uint8

const (
	load transition = iota
	createRBW
	createTemporary
	convertToRBW
	reopen
	reopenAgain
	resume
	abandon
	finalize
	closeAgain
	beginRecovery
	truncate
	endRecovery
	move
	correct
	drop
)

type states = []hdfs.ReplicaState

// transitions is a replica's whole life.
var transitions = [...]struct {
	name     string
	from, to states
}{
	load:            {"load", states{absent}, states{hdfs.Finalized, hdfs.RBW, hdfs.RWR}},
	createRBW:       {"creation", states{absent}, states{hdfs.RBW}},
	createTemporary: {"copying in", states{absent}, states{hdfs.Temporary}},
	convertToRBW:    {"conversion", states{hdfs.Temporary}, states{hdfs.RBW}},
	reopen:          {"append", states{hdfs.Finalized}, states{hdfs.RBW}},
	reopenAgain:     {"append recovery", states{hdfs.Finalized, hdfs.RBW}, states{hdfs.RBW}},
	resume:          {"pipeline recovery", states{hdfs.RBW}, states{hdfs.RBW}},
	abandon:         {"the writer's leaving", states{hdfs.RBW}, states{hdfs.RBW}},
	finalize:        {"finalizing", states{hdfs.RBW, hdfs.Temporary}, states{hdfs.Finalized}},
	closeAgain:      {"close recovery", states{hdfs.RBW, hdfs.Finalized}, states{hdfs.Finalized}},
	beginRecovery:   {"block recovery", states{hdfs.Finalized, hdfs.RBW, hdfs.RWR, hdfs.RUR}, states{hdfs.RUR}},
	truncate:        {"truncation", states{hdfs.RUR}, states{hdfs.RUR}},
	endRecovery:     {"the end of recovery", states{hdfs.RUR}, states{hdfs.Finalized}},
	move:            {"a move", states{hdfs.Finalized}, states{hdfs.Finalized}},
	correct:         {"a correction", states{hdfs.Finalized}, states{hdfs.Finalized}},
	drop:            {"deletion", states{hdfs.Finalized, hdfs.RBW, hdfs.RWR, hdfs.RUR, hdfs.Temporary}, states{absent}},
}

// allows says why r cannot make the transition, if so.
func (t transition) allows(r replica) error {
	switch rule := &transitions[t]; {
	case slices.Contains(rule.from, r.state):
		return nil
	case !r.exists():
		return ErrNotFound
	case rule.from[0] == absent:
		return fmt.Errorf("%w: %v is %v", ErrExists, r.Block, r.state)
	default:
		return fmt.Errorf("%w: %v does not allow %s", ErrWrongState, r.state, rule.name)
	}
}

// commit is the only way in which the replica map changes. The caller holds the block's transition lock.
func (p *Pool) commit(t transition, next replica) {
	sh := p.shardOf(next.ID)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	previous, rule := p.find(sh, next.ID), &transitions[t]
	if !slices.Contains(rule.from, previous.state) || !slices.Contains(rule.to, next.state) ||
		(next.exists() && next.GenStamp < previous.GenStamp) {
		panic(fmt.Sprintf("store: %s cannot take %v %v to %v %v", rule.name, previous.state, previous.Block, next.state, next.Block))
	}
	sh.put(next)
	p.followMemory(previous, next)
	p.store.cache.evict(sh, next.ID)
	// An order to delete one generation does not touch the next.
	if _, ok := sh.invalidated[next.ID]; ok && (!next.exists() || next.GenStamp != previous.GenStamp) {
		delete(sh.invalidated, next.ID)
		p.store.pendingDeletions.Add(-1)
	}
	if previous.slice != next.slice {
		if previous.exists() {
			previous.slice.volume.blocks.Add(-1)
			previous.slice.unwritten.Delete(previous.ID)
		}
		if next.exists() {
			next.slice.volume.blocks.Add(1)
		}
	}
}

// takeOver returns with the block's transition lock held and its replica, if any, free of writers.
//
// It asks admit before it stops a writer, and again after, so that a request
// which can never succeed leaves a healthy pipeline alone. Lengths are not for
// admit to judge: they change until the writer has stopped.
func (p *Pool) takeOver(id int64, admit func(replica) error) (replica, error) {
	deadline := p.store.opts.Clock.Now().Add(p.store.opts.WriterStopTimeout)
	for {
		if p.store.background.stopped.Load() {
			return replica{}, ErrClosed
		}
		p.lock(id)
		r, invalidated := p.purge(id)
		if !invalidated {
			if err := admit(r); err != nil {
				p.unlock(id)
				return replica{}, err
			}
		}
		if r.writer == nil {
			return r, nil
		}
		p.unlock(id)
		r.writer.stop()
		if !p.store.await(r.writer.released, deadline.Sub(p.store.opts.Clock.Now())) {
			return replica{}, ErrWriterStuck
		}
	}
}
