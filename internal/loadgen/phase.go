package loadgen

import (
	"context"
	"errors"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MaxRate is one operation a nanosecond, the finest that can be scheduled.
	MaxRate = 1e9

	// graceDivisor gives a paced phase a twentieth more time, in which to start operations that are overdue.
	graceDivisor = 20

	// failurePause keeps a client whose operations fail at once from flooding the cluster.
	failurePause = 10 * time.Millisecond
)

// phase is a stretch of load: a warm-up, or the measured part.
//
// At a fixed rate, operation n is due at n/rate whatever became of those before it, and is timed from then. So a stall
// counts against every operation that it holds up, not only the one in progress: there is no coordinated omission.
type phase struct {
	timer    timer
	duration time.Duration
	rate     float64 // Zero in a closed loop.
	limit    int64   // Of operations.
	failures *Failures
	tallies  []*tally // Clients share them, since a histogram is too large to have ten thousand of.

	start, end time.Duration
	running    atomic.Bool  // start is set.
	started    atomic.Int64 // Operations.
	exhausted  atomic.Bool  // A client ran out of work.

	// Idle clients queue for turn. Its holder waits for the next operation to fall due and then carries it out itself,
	// so that no hand-over between goroutines is timed.
	turn chan struct{}
}

func newPhase(timer timer, duration time.Duration, rate float64, maxOps int64, failures *Failures) *phase {
	p := &phase{timer: timer, duration: duration, rate: rate, limit: math.MaxInt64, failures: failures, turn: make(chan struct{}, 1)}
	if rate > 0 {
		p.limit = int64(math.Ceil(rate * duration.Seconds()))
	}
	if maxOps > 0 {
		p.limit = min(p.limit, maxOps)
	}
	for range min(runtime.GOMAXPROCS(0), 32) {
		p.tallies = append(p.tallies, newTally())
	}
	return p
}

func (p *phase) run(ctx context.Context, workers []worker) {
	var clients sync.WaitGroup
	gate := make(chan struct{})
	for i, w := range workers {
		clients.Go(func() {
			<-gate
			p.work(ctx, w, p.tallies[i%len(p.tallies)])
		})
	}
	p.start = p.timer.now()
	p.running.Store(true)
	close(gate)
	clients.Wait()
	if p.rate > 0 && p.started.Load() == p.limit {
		p.timer.sleepUntil(min(p.due(p.limit), p.start+p.duration), 0) // The last operation's interval counts too.
	}
	p.end = p.timer.now()
}

func (p *phase) work(ctx context.Context, w worker, tally *tally) {
	for ctx.Err() == nil {
		due, started, ok := p.next()
		if !ok {
			break
		}
		bytes, err := w.step()
		if errors.Is(err, errNoMoreWork) {
			p.exhausted.Store(true)
			break
		}
		if err != nil {
			p.failures.add(err)
			time.Sleep(failurePause)
			continue
		}
		tally.add(bytes, p.timer.now()-due, started-due)
	}
	if err := w.drain(); err != nil {
		p.failures.add(err)
	}
}

// next waits until an operation should start, unless the phase is over.
func (p *phase) next() (due, now time.Duration, ok bool) {
	if p.rate == 0 {
		now = p.timer.now()
		return now, now, now-p.start < p.duration && p.started.Add(1) <= p.limit
	}
	p.turn <- struct{}{}
	defer func() { <-p.turn }()
	n := p.started.Load()
	if n == p.limit || p.timer.now()-p.start > p.duration+p.duration/graceDivisor {
		return 0, 0, false
	}
	due = p.due(n)
	p.timer.sleepUntil(due, p.due(n+1)-due)
	p.started.Add(1)
	return due, p.timer.now(), true
}

func (p *phase) due(n int64) time.Duration {
	const never = float64(math.MaxInt64 / 2)
	return p.start + time.Duration(min(float64(n)*float64(time.Second)/p.rate, never))
}

// progress may be called at any time.
func (p *phase) progress() float64 {
	if !p.running.Load() {
		return 0
	}
	return max(float64(p.timer.now()-p.start)/float64(p.duration), float64(p.started.Load())/float64(p.limit))
}

// measurement sums up a phase that has run.
func (p *phase) measurement() Measurement {
	m := Measurement{Elapsed: p.end - p.start, Latency: newHistogram(), StartDelay: newHistogram()}
	for _, t := range p.tallies {
		m.Ops, m.Bytes = m.Ops+t.latency.TotalCount(), m.Bytes+t.bytes
		m.Latency.Merge(t.latency)
		m.StartDelay.Merge(t.startDelay)
	}
	if p.rate == 0 || p.exhausted.Load() {
		return m
	}
	// Leaving out the operations that never started would hide the worst waits. There may be billions, hence batches.
	m.Missed = p.limit - p.started.Load()
	batch := m.Missed/10_000 + 1
	for n := p.started.Load(); n < p.limit; n += batch {
		record(m.Latency, p.end-p.due(n), min(batch, p.limit-n))
	}
	return m
}
