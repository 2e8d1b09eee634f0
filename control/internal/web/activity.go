package web

import (
	"fmt"
	"sync"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/metrics"
)

// averagePeriod is the least time that an AvgTime covers, so that two readers do not starve each other.
const averagePeriod = 10 * time.Second

var percentiles = [...]int{50, 75, 90, 95, 99}

// sample holds the runs of every rate.
type sample [metrics.NumRates]*metrics.Histogram

// activity turns the registry's running totals into Hadoop's recent averages and percentiles.
type activity struct {
	registry *metrics.Registry
	clock    clock.Clock

	mu           sync.Mutex
	older, newer sample // Totals at two earlier readings. Averages run from the older.
	newerAt      time.Time
	windows      []*window
	stopped      bool
}

// window is one percentile interval.
type window struct {
	interval time.Duration
	start    sample // Totals when the current interval began.
	last     sample // Runs in the last whole interval.
	cancel   func() bool
}

func newActivity(opts Options) *activity {
	var none sample
	for rate := range none {
		none[rate] = new(metrics.Histogram)
	}
	a := &activity{registry: opts.Metrics, clock: opts.Clock, older: none, newer: none, newerAt: opts.Clock.Now()}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, interval := range opts.PercentileIntervals {
		w := &window{interval: interval, start: none, last: none}
		w.cancel = a.clock.AfterFunc(interval, func() { a.roll(w) })
		a.windows = append(a.windows, w)
	}
	return a
}

func (a *activity) totals() (s sample) {
	for rate := range metrics.NumRates {
		s[rate] = a.registry.Histogram(rate)
	}
	return s
}

func (a *activity) roll(w *window) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stopped {
		return
	}
	totals := a.totals()
	for rate, total := range totals {
		w.last[rate] = total.Since(w.start[rate])
	}
	w.start = totals
	w.cancel = a.clock.AfterFunc(w.interval, func() { a.roll(w) })
}

func (a *activity) stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stopped = true
	for _, w := range a.windows {
		w.cancel()
	}
}

func (a *activity) addTo(values attributes) {
	for counter := range metrics.NumCounters {
		values[counter.String()] = a.registry.Count(counter)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	totals := a.totals()
	if now := a.clock.Now(); now.Sub(a.newerAt) >= averagePeriod {
		a.older, a.newer, a.newerAt = a.newer, totals, now
	}
	for rate := range metrics.NumRates {
		values[rate.String()+"NumOps"] = totals[rate].Count()
		values[rate.String()+"AvgTime"] = float64(totals[rate].Since(a.older[rate]).Mean()) / float64(rate.Unit())
		if rate.Unit() != time.Nanosecond { // Hadoop has percentiles of the times of packets only.
			continue
		}
		for _, w := range a.windows {
			prefix := fmt.Sprintf("%v%ds", rate, w.interval/time.Second)
			values[prefix+"NumOps"] = w.last[rate].Count()
			for _, p := range percentiles {
				values[fmt.Sprintf("%s%dthPercentileLatency", prefix, p)] = w.last[rate].Percentile(p).Nanoseconds()
			}
		}
	}
}
