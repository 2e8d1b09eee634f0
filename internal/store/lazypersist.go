package store

import (
	"container/list"
	"sync"
	"time"

	"ringnode/internal/hdfs"
)

// LazyPersistOptions configure the replicas on RAM disks.
type LazyPersistOptions struct {
	Interval time.Duration // How long an idle lazy writer waits before it looks for replicas to save; a minute if zero.
	NonLocal bool          // Clients on other machines may write to memory too.
}

// LazyPersistStats count what has happened on RAM disks.
type LazyPersistStats struct {
	BlocksWritten, BytesWritten, Fallbacks, ReadHits        int64
	BlocksPersisted, BytesPersisted, DeletedBeforePersisted int64
	BlocksEvicted, EvictedWithoutRead                       int64
	// The times from a replica's completion to its saving, and to its eviction, added up.
	PersistWindows, EvictionWindows time.Duration
}

// lazyState tracks the replicas on RAM disks.
type lazyState struct {
	mu        sync.Mutex // Taken after a shard's.
	residents map[poolBlock]*resident
	byUse     list.List // Of the residents, the least recently written or read first.
	// orphans are the copies that no longer match a resident. A block has no new copy until its orphan is settled.
	orphans map[poolBlock]orphan
	due     bool // The lazy writer's timer is running.
	stats   LazyPersistStats
}

// resident is a replica on a RAM disk.
type resident struct {
	poolBlock
	locked  int64 // Its share of the locked memory.
	read    bool
	turn    *list.Element    // In lazyState.byUse.
	version *residentVersion // Nil until it is finalized, and new whenever it changes.
}

// residentVersion is what a finalized resident holds for as long as it stays the same.
type residentVersion struct {
	replica   replica
	finalized time.Time
	taken     bool       // By the lazy writer or by an eviction.
	savingTo  *poolSlice // Where the lazy writer is taking it.
	copyOn    *poolSlice // Where it has a copy, which is durable unless it is still being saved.
}

// LazyPersistStats never blocks.
func (s *Store) LazyPersistStats() LazyPersistStats {
	s.lazy.mu.Lock()
	defer s.lazy.mu.Unlock()
	return s.lazy.stats
}

func (l *lazyState) count(update func(*LazyPersistStats)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	update(&l.stats)
}

// followMemory keeps the residents true to the replica map, which calls it at each change. It never blocks.
func (p *Pool) followMemory(previous, next replica) {
	isResident := next.exists() && next.inMemory()
	if !isResident && (!previous.exists() || !previous.inMemory()) {
		return
	}
	s, l, key := p.store, &p.store.lazy, poolBlock{p, next.ID}
	l.mu.Lock()
	defer l.mu.Unlock()
	res := l.residents[key]
	if res == nil {
		if res = (&resident{poolBlock: key}); l.residents == nil {
			l.residents, l.orphans = map[poolBlock]*resident{}, map[poolBlock]orphan{}
		}
		l.residents[key], res.turn = res, l.byUse.PushBack(res)
	}
	complete := isResident && next.underlying() == hdfs.Finalized
	if v := res.version; v != nil && (!complete || v.replica.Block != next.Block || v.replica.slice != next.slice) {
		s.disownCopy(res, !next.exists())
		res.version = nil
	}
	if !isResident {
		s.local.locked.release(res.locked)
		delete(l.residents, key)
		l.byUse.Remove(res.turn)
		return
	}
	if next.writer == nil {
		res.resize(&s.local.locked, wholePages(next.NumBytes))
	}
	if complete && res.version == nil {
		res.version = &residentVersion{replica: next.finalizedAs(next.GenStamp), finalized: s.opts.Clock.Now()}
		l.byUse.MoveToBack(res.turn)
		if previous.exists() {
			l.stats.BytesWritten += next.NumBytes
		}
		s.scheduleLazyWriter()
	}
}

// resize fits a resident's share to its length. One that was found at the start, or has outgrown its share, stays even if there is no room.
func (res *resident) resize(memory *lockedMemory, bytes int64) {
	if bytes <= res.locked {
		memory.release(res.locked - bytes)
	} else if !memory.reserve(bytes - res.locked) {
		return
	}
	res.locked = bytes
}

// noteRead puts off the eviction of a replica that a client reads. It never blocks or allocates.
func (p *Pool) noteRead(v *Volume, id int64) {
	if v.storage.Type != hdfs.RAMDisk {
		return
	}
	l := &p.store.lazy
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stats.ReadHits++
	if res := l.residents[poolBlock{p, id}]; res != nil {
		res.read = true
		l.byUse.MoveToBack(res.turn)
	}
}

// memoryClaim is room for a new replica, on a RAM disk and in the locked memory. The zero value is none.
type memoryClaim struct {
	slice *poolSlice
	bytes int64
}

// claimMemory makes room for a replica if it may live in memory. It evicts others, so the caller must hold no transition lock.
func (p *Pool) claimMemory(req WriteRequest) memoryClaim {
	s, size := p.store, req.Block.NumBytes
	if !s.allowsLazyPersist(req) || size <= 0 || size%pageSize != 0 || size > s.local.locked.capacity {
		return memoryClaim{}
	}
	for {
		if s.local.locked.reserve(size) {
			if slice, err := p.reserve(hdfs.RAMDisk, size); err == nil {
				return memoryClaim{slice, size}
			}
			s.local.locked.release(size)
		}
		if !s.evictOne() {
			return memoryClaim{}
		}
	}
}

func (s *Store) allowsLazyPersist(req WriteRequest) bool {
	return req.LazyPersist && (req.LocalClient || s.opts.LazyPersist.NonLocal)
}

// settleClaim hands a claim to the replica that w has begun, or gives it up if w is nil.
// In the first case the caller still holds the transition lock.
func (p *Pool) settleClaim(claim memoryClaim, req WriteRequest, w *Writer) {
	s := p.store
	switch {
	case w == nil && claim.slice != nil:
		claim.slice.volume.held.Add(-claim.bytes)
		s.local.locked.release(claim.bytes)
	case w == nil:
	case claim.slice != nil:
		s.lazy.count(func(stats *LazyPersistStats) {
			stats.BlocksWritten++
			s.lazy.residents[poolBlock{p, w.id}].locked += claim.bytes
		})
	case s.allowsLazyPersist(req):
		s.lazy.count(func(stats *LazyPersistStats) { stats.Fallbacks++ })
	}
}
