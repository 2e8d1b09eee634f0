package store

import (
	"errors"
	"io/fs"
	"math"

	"ringnode/internal/hdfs"
)

// invalidation is a NameNode's order to delete a replica.
type invalidation struct {
	quiet bool // The NameNode wants no word of it afterwards.
}

// Invalidate deletes the replicas that have exactly these generation stamps.
// It never blocks. They are out of sight at once, and their files go in the background.
func (p *Pool) Invalidate(blocks []hdfs.Block) {
	for _, b := range blocks {
		switch r := p.hide(b); {
		case !r.exists():
		case r.GenStamp != b.GenStamp:
			p.log().Warn("not deleting a replica of another generation", "ordered", b, "stored", r.Block)
		default:
			if r.writer != nil {
				r.writer.stop()
			}
			r.slice.volume.deletions.add(p, b.ID)
		}
	}
}

// hide marks b's replica as invalidated if it is of b's generation, and returns it in any case.
func (p *Pool) hide(b hdfs.Block) replica {
	sh := p.shardOf(b.ID)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	r := p.find(sh, b.ID)
	if _, hidden := sh.invalidated[b.ID]; !hidden && r.exists() && r.GenStamp == b.GenStamp {
		insert(&sh.invalidated, b.ID, invalidation{quiet: b.NumBytes == math.MaxInt64})
		p.store.cache.evict(sh, b.ID)
		p.store.pendingDeletions.Add(1)
	}
	return r
}

func (p *Pool) deleteInvalidated(id int64) {
	p.lock(id)
	r, invalidated := p.purge(id)
	p.unlock(id)
	if invalidated {
		r.writer.stop() // Its Close deletes the replica.
	}
}

// purge carries out a block's pending deletion, and returns what is then in
// the map. That is still invalidated only if it has a writer. Every holder of
// the transition lock who may create files purges first, so a late deletion never hits a new replica.
func (p *Pool) purge(id int64) (r replica, invalidated bool) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	r = p.find(sh, id)
	order, invalidated := sh.invalidated[id]
	sh.mu.Unlock()
	if !invalidated || r.writer != nil {
		return r, invalidated
	}
	if err := p.dispose(r); err != nil {
		p.log().Error("cannot delete a replica", "block", r.Block, "error", err)
	} else {
		p.store.removed.Add(1)
		if !order.quiet {
			p.tellDeleted(r)
		}
	}
	p.commit(drop, r.gone())
	return r.gone(), false
}

// dispose gets rid of the files of a replica that the NameNode or a client has given up, and that a rollback may want back.
func (p *Pool) dispose(r replica) error {
	if r.inMemory() {
		return p.scrapResident(r)
	}
	return p.scrap(r.slice, r.place(), r.NumBytes)
}

// deleteFiles is for drafts and spare copies, and reports whether it could. Files that stay are a replica again at the next start.
func (p *Pool) deleteFiles(r replica) bool {
	err := r.slice.delete(r.place(), r.NumBytes)
	if err != nil {
		p.log().Error("cannot delete a replica", "block", r.Block, "error", err)
	}
	return err == nil
}

// discard deletes a replica, if there is one, to make way for another. The caller has taken it over.
func (p *Pool) discard(r replica) error {
	if !r.exists() {
		return nil
	}
	if err := p.dispose(r); err != nil {
		return err
	}
	p.commit(drop, r.gone())
	// Or a power cut could pair one of its files with one of the next replica's.
	if err := r.slice.SyncNames(r.place()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
