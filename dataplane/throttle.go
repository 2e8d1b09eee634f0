package dataplane

import (
	"sync/atomic"
	"time"
)

const (
	// throttleBurst is how much unused time a throttle may save up.
	throttleBurst = 500 * time.Millisecond

	// throttleRecheck is how soon a paused stream notices that the rate has changed.
	throttleRecheck = 500 * time.Millisecond
)

// throttle shares a bandwidth among the loops, without a lock.
type throttle struct {
	rate   atomic.Int64 // Bytes a second; none unless positive.
	paidTo atomic.Int64 // The time by which the bytes taken so far are within the rate.
}

// setRate forgives what was owed at the old rate.
func (t *throttle) setRate(rate int64) {
	t.rate.Store(rate)
	t.paidTo.Store(0)
}

func (t *throttle) limited() bool { return t.rate.Load() > 0 }

// take accounts for n bytes, and gives the time until which their taker must pause.
func (t *throttle) take(n int, now time.Duration) (until time.Duration) {
	rate := t.rate.Load()
	if rate <= 0 {
		return now
	}
	cost := time.Duration(n) * time.Second / time.Duration(rate)
	for {
		before := t.paidTo.Load()
		if until = max(time.Duration(before), now-throttleBurst) + cost; t.paidTo.CompareAndSwap(before, int64(until)) {
			return until
		}
	}
}

// pacer holds one stream to its share of a throttle.
type pacer struct {
	timer  timer
	resume func()

	throttle *throttle
	rate     int64 // At which the pause was worked out.
	until    time.Duration
}

func (p *pacer) init(s *scope, resume func()) {
	p.resume = resume
	s.initTimer(&p.timer, func() {
		if p.throttle.rate.Load() != p.rate || !p.wait() {
			p.resume()
		}
	})
}

// pay takes n bytes from a throttle. If that means a pause, resume is called at its end.
func (p *pacer) pay(t *throttle, n int) (paused bool) {
	p.throttle, p.rate, p.until = t, t.rate.Load(), t.take(n, p.timer.loop.now)
	return p.wait()
}

func (p *pacer) wait() bool {
	p.timer.set(min(p.until-p.timer.loop.now, throttleRecheck))
	return p.paused()
}

func (p *pacer) paused() bool { return p.timer.armed() }
