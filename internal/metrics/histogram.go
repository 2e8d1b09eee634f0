package metrics

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// Each power of two is cut into 8 buckets, so a bucket's middle is within 1/16
// of any time in it. The last bucket also takes whatever is above 2^42 ns, or 73 minutes.
const (
	stepBits   = 3
	steps      = 1 << stepBits
	numBuckets = (42 - stepBits + 1) * steps
)

func bucketOf(d time.Duration) int {
	shift := max(bits.Len64(uint64(d))-stepBits-1, 0)
	return min(shift*steps+int(d>>shift), numBuckets-1)
}

func middleOf(bucket int) time.Duration {
	shift := max(bucket/steps-1, 0)
	return time.Duration(bucket-shift*steps)<<shift + 1<<shift/2
}

// Histogram holds the times of an operation's runs. The zero value holds none.
type Histogram struct {
	total   time.Duration
	buckets [numBuckets]int64
}

func (h *Histogram) observe(d time.Duration) {
	d = max(d, 0)
	h.total += d
	h.buckets[bucketOf(d)]++
}

// Add adds the runs of another histogram.
func (h *Histogram) Add(other *Histogram) {
	h.total += other.total
	for i, runs := range &other.buckets {
		h.buckets[i] += runs
	}
}

// Since returns the runs that an earlier histogram of the same rate lacks.
func (h *Histogram) Since(earlier *Histogram) *Histogram {
	diff := &Histogram{total: h.total - earlier.total}
	for i := range diff.buckets {
		diff.buckets[i] = h.buckets[i] - earlier.buckets[i]
	}
	return diff
}

// Count returns the number of runs.
func (h *Histogram) Count() int64 { return sum(h.buckets[:]) }

// CountBetween returns the number of runs that took from low to just under high. It is exact for 0 and for powers of two.
func (h *Histogram) CountBetween(low, high time.Duration) int64 {
	return sum(h.buckets[bucketOf(low):bucketOf(high)])
}

func sum(counts []int64) (n int64) {
	for _, runs := range counts {
		n += runs
	}
	return n
}

// Total returns the time of all the runs together.
func (h *Histogram) Total() time.Duration { return h.total }

// Mean returns the average time of a run, or 0 if there was none.
func (h *Histogram) Mean() time.Duration {
	n := h.Count()
	if n == 0 {
		return 0
	}
	return h.total / time.Duration(n)
}

// Percentile returns the time within which p percent of the runs ended, or 0 if there was none.
func (h *Histogram) Percentile(p int) time.Duration {
	rank := (h.Count()*int64(p) + 99) / 100
	for i, runs := range &h.buckets {
		if rank -= runs; rank <= 0 {
			return middleOf(i)
		}
	}
	return middleOf(numBuckets - 1)
}

// recorder is a histogram that may be read while it is added to.
type recorder struct {
	total   atomic.Int64
	buckets [numBuckets]atomic.Int64
}

func (r *recorder) observe(d time.Duration) {
	d = max(d, 0)
	r.total.Add(int64(d))
	r.buckets[bucketOf(d)].Add(1)
}

func (r *recorder) add(h *Histogram) {
	r.total.Add(int64(h.total))
	for i, runs := range &h.buckets {
		if runs != 0 {
			r.buckets[i].Add(runs)
		}
	}
}

func (r *recorder) addTo(h *Histogram) {
	total, buckets := r.total.Load(), r.buckets[:]
	if total == 0 { // As for most rates in most shards.
		buckets = buckets[:1]
	}
	h.total += time.Duration(total)
	for i := range buckets {
		h.buckets[i] += buckets[i].Load()
	}
}

func (r *recorder) histogram() *Histogram {
	h := new(Histogram)
	r.addTo(h)
	return h
}
