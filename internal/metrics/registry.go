// Package metrics counts what a DataNode does, at no cost in locks to those who do it.
//
// Each event loop adds to a [Shard] of its own, so no cache line moves between
// cores on the data path. A reader pays instead, by summing the shards.
package metrics

import (
	"sync"
	"sync/atomic"
	"time"
)

// Registry is a set of shards. The zero value is ready to use.
type Registry struct {
	mu     sync.Mutex
	shards []*Shard
}

// Shard is one writer's part of every metric. Several goroutines may share one.
type Shard struct {
	counters [NumCounters]atomic.Int64
	rates    [NumRates]struct {
		total   atomic.Int64
		buckets [numBuckets]atomic.Int64
	}
}

// NewShard adds a shard, which counts for as long as the registry lives.
func (r *Registry) NewShard() *Shard {
	s := new(Shard)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.shards = append(r.shards, s)
	return s
}

// Add adds n to a counter.
func (s *Shard) Add(c Counter, n int64) { s.counters[c].Add(n) }

// Observe records one run of an operation, which took d.
func (s *Shard) Observe(r Rate, d time.Duration) {
	d = max(d, 0)
	rate := &s.rates[r]
	rate.total.Add(int64(d))
	rate.buckets[bucketOf(d)].Add(1)
}

// Count returns a counter's value, in the unit in which Hadoop shows it.
func (r *Registry) Count(c Counter) int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	var sum int64
	for _, s := range r.shards {
		n := s.counters[c].Load()
		if c.isTime() {
			// Unsigned, and a shard at a time: the times of thousands of streams add up to centuries.
			n = int64(uint64(n) / uint64(time.Millisecond))
		}
		sum += n
	}
	return sum
}

// Histogram returns every run of an operation so far.
func (r *Registry) Histogram(rate Rate) *Histogram {
	r.mu.Lock()
	defer r.mu.Unlock()
	h := new(Histogram)
	for _, s := range r.shards {
		h.total += time.Duration(s.rates[rate].total.Load())
		for i := range h.buckets {
			h.buckets[i] += s.rates[rate].buckets[i].Load()
		}
	}
	return h
}
