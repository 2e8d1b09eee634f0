package store

import (
	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
)

// What becomes of a resident's saved copy: it takes the resident's place, or goes with it.

func savedPlace(b hdfs.Block) layout.Place {
	return layout.Place{Area: layout.Saved, ID: b.ID, GenStamp: b.GenStamp}
}

// placeCopy moves a saved copy to finalized. It needs no sync: a start finds the copy under either name.
func placeCopy(on *poolSlice, b hdfs.Block) error {
	err := on.Rename(savedPlace(b), replica{Block: b, state: hdfs.Finalized}.place())
	if err == nil && on.retired() {
		return ErrVolumeRemoved
	}
	return err
}

// promoteCopy makes a copy that has been placed the block's replica.
func (p *Pool) promoteCopy(t transition, on *poolSlice, b hdfs.Block) {
	r := replica{Block: b, state: hdfs.Finalized, slice: on}
	p.commit(t, r)
	p.tellReceived(r, "")
}

func (p *Pool) deleteCopy(on *poolSlice, b hdfs.Block) {
	if err := on.delete(savedPlace(b), b.NumBytes); err != nil && !on.retired() {
		p.log().Warn("cannot delete the saved copy of a replica", "block", b, "error", err)
	}
}

// takeCopy forgets where a resident is saved, and returns that. The caller holds lazyState.mu.
func (v *residentVersion) takeCopy() (on *poolSlice) {
	on, v.copyOn = v.copyOn, nil
	return on
}

// scrapResident is [Pool.scrap] for a replica in memory. If there is a copy, that is the one for the trash.
func (p *Pool) scrapResident(r replica) error {
	l := &p.store.lazy
	var copyOn *poolSlice
	l.count(func(stats *LazyPersistStats) {
		if v := l.residents[poolBlock{p, r.ID}].version; v != nil {
			if copyOn = v.takeCopy(); copyOn == nil {
				stats.DeletedBeforePersisted++
			}
		}
	})
	if copyOn != nil && !copyOn.retired() {
		err := p.scrap(copyOn, savedPlace(r.Block), r.NumBytes)
		if err == nil {
			return r.slice.delete(r.place(), r.NumBytes)
		}
		p.log().Warn("cannot delete the saved copy of a replica", "block", r.Block, "error", err)
	}
	return p.scrap(r.slice, r.place(), r.NumBytes)
}

// orphan is a saved copy whose resident has changed or gone.
type orphan struct {
	hdfs.Block
	slice *poolSlice
	heir  bool // The resident was lost, with its files or its RAM disk, and the copy takes its place.
}

// disownCopy has a resident's copy, if there is one, settled in the background. The caller holds s.lazy.mu.
func (s *Store) disownCopy(res *resident, heir bool) {
	on := res.version.takeCopy()
	if on == nil || on.retired() {
		return
	}
	s.lazy.orphans[res.poolBlock] = orphan{res.version.replica.Block, on, heir}
	on.volume.start(func() {
		res.pool.lock(res.id)
		defer res.pool.unlock(res.id)
		res.pool.settleOrphan(res.id)
	})
}

// settleOrphan needs the block's transition lock.
func (p *Pool) settleOrphan(id int64) {
	l, key := &p.store.lazy, poolBlock{p, id}
	l.mu.Lock()
	o, ok := l.orphans[key]
	delete(l.orphans, key)
	l.mu.Unlock()
	if !ok || o.slice.retired() {
		return
	}
	if r, _ := p.purge(id); r.exists() || !o.heir {
		p.deleteCopy(o.slice, o.Block)
	} else if err := placeCopy(o.slice, o.Block); err != nil {
		p.log().Error("the saved copy of a replica that is lost from memory must wait for the next start", "block", o.Block, "error", err)
	} else {
		p.promoteCopy(load, o.slice, o.Block)
	}
}
