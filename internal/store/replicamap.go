package store

import (
	"sync"

	"ringnode/internal/hdfs"
)

// With ten million replicas, a block report holds each shard for a fraction of a millisecond.
const (
	shardBits  = 10
	shardCount = 1 << shardBits
)

// shard is a part of a pool's replica map. Its maps are made when first needed.
type shard struct {
	mu          sync.Mutex
	finalized   map[int64]finalizedReplica
	unfinished  map[int64]replica       // The other four states.
	invalidated map[int64]invalidation  // Replicas that nobody may see any more.
	spares      map[int64]replica       // Duplicates that were left on disk.
	open        map[int64]*openReplica  // The file cache.
	locked      map[int64]chan struct{} // Transition locks. A waiter makes the channel.
	local       localReplicas
}

// finalizedReplica holds no pointer, so the collector never looks through the map of them.
type finalizedReplica struct {
	genStamp        int64
	lengthAndVolume uint64
}

const volumeBits = 16

func (p *Pool) shardOf(id int64) *shard {
	// Fibonacci hashing, since the ids of striped blocks on one node share their low bits.
	return &p.shards[uint64(id)*0x9e3779b97f4a7c15>>(64-shardBits)]
}

func (p *Pool) unpack(id int64, f finalizedReplica) replica {
	return replica{
		Block: hdfs.Block{ID: id, GenStamp: f.genStamp, NumBytes: int64(f.lengthAndVolume >> volumeBits)},
		state: hdfs.Finalized, slice: p.byVolume.all()[uint16(f.lengthAndVolume)],
	}
}

// find returns a block's replica, invalidated or not. The caller holds sh.mu.
func (p *Pool) find(sh *shard, id int64) replica {
	if f, ok := sh.finalized[id]; ok {
		return p.unpack(id, f)
	}
	r, ok := sh.unfinished[id]
	if !ok {
		return replica{Block: hdfs.Block{ID: id}, state: absent}
	}
	if r.writer != nil {
		r.writer.addProgress(&r)
	}
	return r
}

// get returns a block's replica, which is absent from the moment that it is invalidated.
func (p *Pool) get(id int64) replica {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	r := p.find(sh, id)
	if _, hidden := sh.invalidated[id]; hidden {
		return r.gone()
	}
	return r
}

// put is for [Pool.commit] alone.
func (sh *shard) put(r replica) {
	delete(sh.finalized, r.ID)
	delete(sh.unfinished, r.ID)
	switch r.state {
	case absent:
	case hdfs.Finalized:
		insert(&sh.finalized, r.ID, finalizedReplica{r.GenStamp, uint64(r.NumBytes)<<volumeBits | uint64(r.slice.volume.index)})
	default:
		insert(&sh.unfinished, r.ID, r)
	}
}

func insert[M ~map[K]V, K comparable, V any](m *M, key K, value V) {
	if *m == nil {
		*m = M{}
	}
	(*m)[key] = value
}

// lock takes a block's transition lock.
func (p *Pool) lock(id int64) {
	p.lockUnless(id, nil)
}

// lockUnless is lock, but gives up when expired is closed.
func (p *Pool) lockUnless(id int64, expired <-chan struct{}) (locked bool) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	for released := sh.tryLock(id); released != nil; released = sh.tryLock(id) {
		sh.mu.Unlock()
		if !p.store.opts.Scheduler.Await(released, expired) {
			return false
		}
		sh.mu.Lock()
	}
	p.shed(sh, id)
	sh.mu.Unlock()
	return true
}

// tryLock takes a transition lock, or returns a channel that is closed when its holder lets go. The caller holds sh.mu.
func (sh *shard) tryLock(id int64) (released <-chan struct{}) {
	if _, held := sh.locked[id]; !held {
		insert(&sh.locked, id, nil)
		return nil
	}
	if sh.locked[id] == nil {
		sh.locked[id] = make(chan struct{})
	}
	return sh.locked[id]
}

func (p *Pool) unlock(id int64) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	p.shed(sh, id)
	if released := sh.locked[id]; released != nil {
		close(released)
	}
	delete(sh.locked, id)
}
