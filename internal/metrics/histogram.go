package metrics

import (
	"math/bits"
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

// Since returns the runs that an earlier histogram of the same rate lacks.
func (h *Histogram) Since(earlier *Histogram) *Histogram {
	diff := &Histogram{total: h.total - earlier.total}
	for i := range diff.buckets {
		diff.buckets[i] = h.buckets[i] - earlier.buckets[i]
	}
	return diff
}

// Count returns the number of runs.
func (h *Histogram) Count() int64 {
	var n int64
	for _, runs := range h.buckets {
		n += runs
	}
	return n
}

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
	for i, runs := range h.buckets {
		if rank -= runs; rank <= 0 {
			return middleOf(i)
		}
	}
	return middleOf(numBuckets - 1)
}
