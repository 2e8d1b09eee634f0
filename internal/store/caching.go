package store

import (
	"errors"
	"fmt"
	"time"

	"ringnode/internal/hdfs"
)

// cacheEntry is a replica that a NameNode has asked to be kept in memory. Its shard's mutex guards it.
//
//	loading --> cached --> revoked, while clients have it anchored --> gone
//
// A change to the replica removes the entry at any stage. Work that is under way for an entry knows it by its address.
type cacheEntry struct {
	mapping *Mapping // Nil while it loads.
	revoked bool
}

// mapping gives a block's mapping if the block counts as cached.
func (l *localReplicas) mapping(id int64) *Mapping {
	if e := l.cache[id]; e != nil && !e.revoked {
		return e.mapping
	}
	return nil
}

func (l *localReplicas) dropFromCache(id int64) {
	if e := l.cache[id]; e != nil {
		delete(l.cache, id)
		if m := e.mapping; m != nil {
			m.local.uncached.Add(1)
			m.release()
		}
	}
}

// Cache has finalized replicas locked in memory, in the background. It never blocks.
func (p *Pool) Cache(ids []int64) {
	for _, id := range ids {
		if err := p.startCaching(id); err != nil {
			p.failedToCache(id, err)
		}
	}
}

func (p *Pool) failedToCache(id int64, err error) {
	p.store.local.failedToCache.Add(1)
	p.log().Warn("cannot cache a replica", "blockId", id, "error", err)
}

func (p *Pool) startCaching(id int64) error {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	r := p.find(sh, id)
	_, hidden := sh.invalidated[id]
	switch e := sh.local.cache[id]; {
	case !r.exists() || hidden:
		return ErrNotFound
	case r.state != hdfs.Finalized:
		return fmt.Errorf("%w: %v is not finalized", ErrWrongState, r.state)
	case r.inMemory() || r.slice.volume.storage.Type == hdfs.NVDIMM:
		return fmt.Errorf("it is in memory already, on %v storage", r.slice.volume.storage.Type)
	case e == nil:
		insert(&sh.local.cache, id, new(cacheEntry))
		p.store.loaderFor(r.slice.volume).add(p, id)
	case e.revoked: // It is still verified and locked. A new entry puts an end to the revocation.
		sh.local.cache[id] = &cacheEntry{mapping: e.mapping}
		sh.local.setAnchorable(id, true)
	}
	return nil
}

func (s *Store) loaderFor(v *Volume) *blockQueue {
	s.local.mu.Lock()
	defer s.local.mu.Unlock()
	if s.local.loaders[v.Index()] == nil {
		s.local.loaders[v.Index()] = &blockQueue{background: v, work: (*Pool).loadIntoCache}
	}
	return s.local.loaders[v.Index()]
}

func (p *Pool) loadIntoCache(id int64) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	e := sh.local.cache[id]
	wanted := e != nil && e.mapping == nil
	sh.mu.Unlock()
	if !wanted {
		return
	}
	m, err := p.mapReplica(id)
	if !p.finishCaching(id, e, m) && err == nil {
		m.free()
		err = errors.New("it was uncached or changed meanwhile")
	} else if err != nil && !errors.Is(err, errCacheFull) && !errors.Is(err, errTooManyMappings) {
		// mlock(2) says ENOMEM for a disk's error too. The store looks for itself, and reports only true damage.
		p.Suspect(hdfs.Block{ID: id})
	}
	if err != nil {
		p.failedToCache(id, err)
	}
}

// finishCaching gives an entry its mapping, or removes it if that is nil. It reports whether the mapping was taken.
func (p *Pool) finishCaching(id int64, e *cacheEntry, m *Mapping) bool {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if sh.local.cache[id] != e || e.mapping != nil {
		return false
	}
	if m == nil || p.store.background.stopped.Load() {
		delete(sh.local.cache, id)
		return false
	}
	e.mapping = m
	sh.local.setAnchorable(id, true)
	p.store.local.cached.Add(1)
	return true
}

// Uncache undoes [Pool.Cache]. The replicas stop counting as cached at once, but
// stay locked for clients that have them anchored, up to the revocation timeout. It never blocks.
func (p *Pool) Uncache(ids []int64) {
	deadline := p.store.opts.Clock.Now().Add(p.store.opts.Local.RevocationTimeout)
	for _, id := range ids {
		if e := p.revoke(id); e != nil {
			p.awaitAnchors(id, e, deadline)
		} else {
			p.store.local.failedToUncache.Add(1)
		}
	}
}

// revoke allows no new anchors on a block. It gives its entry, or nil if there is none to revoke.
func (p *Pool) revoke(id int64) *cacheEntry {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	e := sh.local.cache[id]
	if e == nil || e.revoked {
		return nil
	}
	e.revoked = true
	sh.local.setAnchorable(id, false)
	if e.mapping == nil {
		sh.local.dropFromCache(id)
	}
	return e
}

// awaitAnchors drops a revoked entry once no client has it anchored. Clients send no word of that, so it polls.
func (p *Pool) awaitAnchors(id int64, e *cacheEntry, deadline time.Time) {
	sh, opts := p.shardOf(id), &p.store.opts
	sh.mu.Lock()
	current := sh.local.cache[id] == e
	anchored := current && sh.local.anchored(id)
	wait := anchored && opts.Clock.Now().Before(deadline)
	if current && !wait {
		sh.local.dropFromCache(id)
	}
	sh.mu.Unlock()
	if wait {
		opts.Clock.AfterFunc(opts.Local.RevocationPolling, func() { p.awaitAnchors(id, e, deadline) })
	} else if anchored {
		p.log().Warn("uncaching a replica that a client still has anchored", "blockId", id, "waited", opts.Local.RevocationTimeout)
	}
}

// CachedBlocks lists what a cache report does. It never blocks.
func (p *Pool) CachedBlocks() (ids []int64) {
	for i := range p.shards {
		sh := &p.shards[i]
		sh.mu.Lock()
		for id := range sh.local.cache {
			if sh.local.mapping(id) != nil {
				ids = append(ids, id)
			}
		}
		sh.mu.Unlock()
	}
	return ids
}

// CacheStats describe the locked memory, over all pools.
type CacheStats struct {
	Capacity, Used                 int64 // In bytes. RAM disks count too.
	Blocks                         int64 // Cached now, revoked ones included.
	Cached, Uncached               int64 // Since the start.
	FailedToCache, FailedToUncache int64
}

// CacheStats never blocks.
func (s *Store) CacheStats() CacheStats {
	l := &s.local
	uncached := l.uncached.Load() // First, so that it cannot be the greater.
	cached := l.cached.Load()
	return CacheStats{
		Capacity: l.locked.capacity, Used: l.locked.used.Load(), Blocks: cached - uncached, Cached: cached, Uncached: uncached,
		FailedToCache: l.failedToCache.Load(), FailedToUncache: l.failedToUncache.Load(),
	}
}
