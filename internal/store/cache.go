package store

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/store/blockfile"
)

const (
	// cacheLifetime bounds how long files that vanish or change behind our back go unnoticed.
	cacheLifetime = 2 * time.Second
	// An entry has two descriptors, and the cache gets a quarter of the process's. When it is full, reads open their own.
	descriptorsPerCacheEntry = 8
	maxCacheEntries          = 16 << 10
	// cacheDropWait is how long a call that is out of descriptors waits for the cache's: some may be on a hung disk.
	cacheDropWait = 100 * time.Millisecond
)

// openReplica is a replica's open files, shared by its readers and the cache.
type openReplica struct {
	view  Reader // What each reader gets a copy of.
	files *blockfile.Pair
	refs  atomic.Int32
}

// unref reports whether the caller was the last to use the files, and must close them.
func (o *openReplica) unref() bool { return o.refs.Add(-1) == 0 }

// release never blocks, though close(2) can.
func (o *openReplica) release() {
	if o.unref() {
		o.view.Volume.store.opts.Scheduler.Go(o.files.Close)
	}
}

// fileCache keeps finalized replicas open between reads. The entries are in the
// shards. All expire together, which leaves a hit nothing to record.
type fileCache struct {
	store *Store
	limit int

	mu          sync.Mutex // Taken after a shard's.
	entries     int
	cancelTimer func() bool // Nil while no timer runs.
}

// add caches o if there is room. The caller holds the block's transition lock, so o is current.
func (c *fileCache) add(sh *shard, o *openReplica) {
	id := o.view.Block.ID
	sh.mu.Lock()
	defer sh.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, hidden := sh.invalidated[id]; hidden || c.entries >= c.limit || c.store.background.stopped.Load() {
		return
	}
	o.refs.Add(1)
	insert(&sh.open, id, o)
	c.entries++
	if c.cancelTimer == nil {
		c.cancelTimer = c.store.opts.Clock.AfterFunc(cacheLifetime, c.expire)
	}
}

// evict drops a block's entry, and all else that readers were lent of it. The caller holds sh.mu.
func (c *fileCache) evict(sh *shard, id int64) {
	sh.local.recall(id)
	if o := sh.open[id]; o != nil {
		delete(sh.open, id)
		c.forget(1)
		o.release()
	}
}

func (c *fileCache) forget(entries int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries -= entries; c.entries == 0 && c.cancelTimer != nil {
		c.cancelTimer()
		c.cancelTimer = nil
	}
}

func (c *fileCache) expire() {
	c.mu.Lock()
	if c.cancelTimer != nil {
		c.cancelTimer() // A newer timer, if this one fired as it was cancelled.
		c.cancelTimer = nil
	}
	c.mu.Unlock()
	c.drop()
}

// drop empties the cache, and returns a channel that is closed once the files that no reader holds are.
func (c *fileCache) drop() <-chan struct{} {
	idle := map[int][]*blockfile.Pair{} // By the index of their volume, which may hang.
	for _, p := range c.store.Pools() {
		for i := range p.shards {
			sh := &p.shards[i]
			sh.mu.Lock()
			for _, o := range sh.open {
				if o.unref() {
					idle[o.view.Volume.index] = append(idle[o.view.Volume.index], o.files)
				}
			}
			if len(sh.open) > 0 {
				c.forget(len(sh.open))
				clear(sh.open)
			}
			sh.mu.Unlock()
		}
	}
	done := make(chan struct{})
	if len(idle) == 0 {
		close(done)
	}
	var finished atomic.Int64
	for _, volume := range slices.Sorted(maps.Keys(idle)) {
		c.store.opts.Scheduler.Go(func() {
			for _, files := range idle[volume] {
				files.Close()
			}
			if finished.Add(1) == int64(len(idle)) {
				close(done)
			}
		})
	}
	return done
}
