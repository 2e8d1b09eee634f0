package store

import (
	"errors"
	"io/fs"

	"ringnode/internal/hdfs"
)

// evictOne takes the least recently read of the saved residents out of memory. It blocks.
// It reports whether that may have made room, or another try might.
func (s *Store) evictOne() bool {
	res, version := s.takeEvictable()
	if res == nil {
		return false
	}
	p, l := res.pool, &s.lazy
	p.lock(res.id)
	defer p.unlock(res.id)
	r, _ := p.purge(res.id)
	l.mu.Lock()
	copyOn := version.copyOn // Nil if the resident has changed or gone meanwhile.
	l.mu.Unlock()
	if copyOn == nil {
		return true
	}
	err := move.allows(r)
	if err == nil {
		err = placeCopy(copyOn, r.Block)
	}
	if err != nil {
		p.log().Warn("cannot evict a replica from memory", "block", r.Block, "error", err)
		l.mu.Lock()
		defer l.mu.Unlock()
		if errors.Is(err, fs.ErrNotExist) || version.copyOn == nil { // The lazy writer makes another copy.
			s.disownCopy(res, false)
			return true
		}
		version.turn = l.saved.PushBack(res)
		return false
	}
	l.mu.Lock()
	version.copyOn, version.saving = nil, true // It is no copy any more, and none is to be made.
	l.mu.Unlock()
	p.promoteCopy(move, copyOn, r.Block)
	p.deleteFiles(r)
	now := s.opts.Clock.Now()
	l.count(func(stats *LazyPersistStats) {
		stats.BlocksEvicted++
		stats.EvictionWindows += now.Sub(version.finalized)
		if !res.read {
			stats.EvictedWithoutRead++
		}
	})
	return true
}

// takeEvictable passes over copies on a disk that would keep the writer waiting.
func (s *Store) takeEvictable() (*resident, *residentVersion) {
	l := &s.lazy
	l.mu.Lock()
	defer l.mu.Unlock()
	for turn := l.saved.Front(); turn != nil; turn = turn.Next() {
		res := turn.Value.(*resident)
		if v := res.version; !v.copyOn.retired() && v.copyOn.volume.fitness() < stalled {
			l.saved.Remove(turn)
			v.turn = nil
			return res, v
		}
	}
	return nil, nil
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

// takeCopy forgets where a resident is saved, and returns that. The caller holds l.mu.
func (l *lazyState) takeCopy(v *residentVersion) *poolSlice {
	if v.turn != nil {
		l.saved.Remove(v.turn)
	}
	on := v.copyOn
	v.copyOn, v.turn = nil, nil
	return on
}

// scrapResident is [Pool.scrap] for a replica in memory. If there is a copy, that is the one for the trash.
func (p *Pool) scrapResident(r replica) error {
	l := &p.store.lazy
	var copyOn *poolSlice
	l.count(func(stats *LazyPersistStats) {
		if v := l.residents[poolBlock{p, r.ID}].version; v != nil {
			if copyOn = l.takeCopy(v); copyOn == nil {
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
	on := s.lazy.takeCopy(res.version)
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
