// Package metrics counts what a DataNode does, at no cost in locks to those who do it.
//
// Each event loop adds to a [Shard] of its own, so no cache line moves between
// cores on the data path. A reader pays instead, by summing the shards.
//
// What is kept for each op, volume, client and block would make a shard large and
// a small read dearer. A loop counts that in a [Tally], with plain additions, and
// flushes it into the registry a few times a second.
package metrics

import (
	"sync"
	"sync/atomic"
	"time"
)

// Registry is all that a node has counted. The zero value is ready to use.
type Registry struct {
	mu      sync.Mutex
	shards  []*Shard
	volumes sync.Map // Of *Volume, by directory.

	ops            [numOps]opRecord
	sent, received atomic.Int64
	busiest        busiest
	peerErrors     peerErrors
	process        process
}

// Shard is one writer's part of every counter and rate. Several goroutines may share one.
type Shard struct {
	counters [NumCounters]atomic.Int64
	rates    [NumRates]recorder
}

// NewShard adds a shard, which counts for as long as the registry lives.
func (r *Registry) NewShard() *Shard {
	s := new(Shard)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.shards = append(r.shards, s)
	return s
}

func (r *Registry) allShards() []*Shard {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.shards
}

// Add adds n to a counter.
func (s *Shard) Add(c Counter, n int64) { s.counters[c].Add(n) }

// Observe records one run of an operation, which took d.
func (s *Shard) Observe(r Rate, d time.Duration) { s.rates[r].observe(d) }

// ObserveSince records one run of an operation that ends now. It is meant to be deferred.
func (s *Shard) ObserveSince(r Rate, began time.Time) { s.Observe(r, time.Since(began)) }

// ObserveRead records the speed of one read in [ReadTransferRate].
func (s *Shard) ObserveRead(bytes int64, took time.Duration) {
	s.Observe(ReadTransferRate, time.Duration(float64(bytes)*float64(time.Second)/float64(max(took, time.Microsecond))))
}

// Count returns a counter's value, in the unit in which Hadoop shows it.
func (r *Registry) Count(c Counter) int64 {
	var sum int64
	isTime := c.isTime()
	for _, s := range r.allShards() {
		n := s.counters[c].Load()
		if isTime {
			// Unsigned, and a shard at a time: the times of thousands of streams add up to centuries.
			n = int64(uint64(n) / uint64(time.Millisecond))
		}
		sum += n
	}
	return sum
}

// Histogram returns every run of an operation so far.
func (r *Registry) Histogram(rate Rate) *Histogram {
	h := new(Histogram)
	for _, s := range r.allShards() {
		s.rates[rate].addTo(h)
	}
	return h
}
