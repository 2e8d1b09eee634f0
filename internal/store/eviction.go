package store

import (
	"errors"
	"io/fs"
)

// evictOne takes the least recently used of the saved residents out of memory. It blocks.
// It reports whether that may have made room, or another try might.
func (s *Store) evictOne() bool {
	res, version := s.takeEvictable()
	if res == nil {
		return false
	}
	p, l := res.pool, &s.lazy
	p.lock(res.id)
	defer p.unlock(res.id)
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		version.taken = false
	}()
	r, _ := p.purge(res.id)
	l.mu.Lock()
	copyOn := version.takeCopy() // Nil if the resident has changed or gone meanwhile.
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
		version.copyOn = copyOn
		lost := errors.Is(err, fs.ErrNotExist) || copyOn.retired()
		if lost { // The lazy writer makes another copy.
			s.disownCopy(res, false)
		}
		return lost
	}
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
	for turn := l.byUse.Front(); turn != nil; turn = turn.Next() {
		res := turn.Value.(*resident)
		if v := res.version; v != nil && !v.taken && v.copyOn != nil && !v.copyOn.retired() && !v.copyOn.volume.stalled() {
			v.taken = true
			return res, v
		}
	}
	return nil, nil
}
