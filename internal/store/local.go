package store

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/vfs/mapped"
	"ringnode/internal/vfs/shm"
)

// LocalOptions configure the memory that the store locks for its readers.
type LocalOptions struct {
	MaxLockedMemory   int64         // For cached replicas and RAM disks together.
	RevocationTimeout time.Duration // How long an uncached replica stays locked for clients that have it anchored.
	RevocationPolling time.Duration // How often their anchors are looked at; half a second if zero.
}

// localState is what the store has locked in memory.
type localState struct {
	locked      lockedMemory
	mappings    atomic.Int64
	maxMappings int64

	cached, uncached, failedToCache, failedToUncache atomic.Int64

	mu      sync.Mutex          // Taken after a shard's.
	loaders map[int]*blockQueue // By the volume's index, so that a slow disk holds up only its own.
}

// localReplicas is a shard's part of what readers have been lent.
type localReplicas struct {
	slots map[int64][]shm.Slot
	cache map[int64]*cacheEntry
}

// openLocal is called once, by New.
func (s *Store) openLocal() error {
	opts := &s.opts.Local
	opts.RevocationPolling = cmp.Or(opts.RevocationPolling, 500*time.Millisecond)
	s.local.locked.capacity = opts.MaxLockedMemory
	s.local.maxMappings = int64(mapped.MaxMappings()) * 3 / 4 // Go's runtime dies if it is left none.
	s.local.loaders = map[int]*blockQueue{}
	return allowLocking(opts.MaxLockedMemory)
}

// closeLocal is called once, by Close.
func (s *Store) closeLocal() {
	for _, p := range s.Pools() {
		p.recallAll()
	}
}

// recall takes back all that readers were lent of a replica that has changed. The caller holds the shard's mutex.
func (l *localReplicas) recall(id int64) {
	for _, slot := range l.slots[id] {
		slot.Invalidate()
	}
	delete(l.slots, id)
	l.dropFromCache(id)
}

// recallLoans is for a replica that is found corrupt: clients skip the checksums of one that is cached. It never blocks.
func (p *Pool) recallLoans(id int64) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	sh.local.recall(id)
}

// recallAll is recall for every replica of a pool.
func (p *Pool) recallAll() {
	for i := range p.shards {
		sh := &p.shards[i]
		sh.mu.Lock()
		for id := range sh.local.slots {
			sh.local.recall(id)
		}
		for id := range sh.local.cache {
			sh.local.recall(id)
		}
		sh.mu.Unlock()
	}
}
