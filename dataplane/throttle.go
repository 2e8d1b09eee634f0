package dataplane

import (
	"sync/atomic"
	"time"
)

// throttleBurst is how much unused time a throttle may save up.
const throttleBurst = 500 * time.Millisecond

// throttle shares a bandwidth among the loops, without a lock.
type throttle struct {
	rate   atomic.Int64 // Bytes a second; none unless positive.
	paidTo atomic.Int64 // The time by which the bytes taken so far are within the rate.
}

func (t *throttle) limited() bool { return t.rate.Load() > 0 }

// take accounts for n bytes, and says how long their taker must pause.
func (t *throttle) take(n int, now time.Duration) time.Duration {
	rate := t.rate.Load()
	if rate <= 0 {
		return 0
	}
	cost := time.Duration(n) * time.Second / time.Duration(rate)
	for {
		before := t.paidTo.Load()
		after := max(time.Duration(before), now-throttleBurst) + cost
		if t.paidTo.CompareAndSwap(before, int64(after)) {
			return max(after-now, 0)
		}
	}
}
