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

// series names an operation whose runs are timed, within a bean.
type series struct{ owner, name string }

// totals are an operation's runs since the start.
type totals struct {
	runs int64
	time time.Duration
}

func totalsOf(h *metrics.Histogram) totals { return totals{h.Count(), h.Total()} }

// recent turns running totals into Hadoop's recent averages and percentiles.
type recent struct {
	histograms func() map[series]*metrics.Histogram // Of the series that have percentiles.
	clock      clock.Clock
	started    time.Time

	mu       sync.Mutex
	readings map[series]readings
	windows  []*window
	stopped  bool
}

// readings are a series' totals at two earlier requests. Its average runs from the older.
type readings struct {
	older, newer totals
	newerAt      time.Duration // Since the start.
}

// window is one percentile interval.
type window struct {
	interval time.Duration
	start    map[series]*metrics.Histogram // When the current interval began.
	last     map[series]*metrics.Histogram // The runs in the last whole interval.
	cancel   func() bool
}

func newRecent(clock clock.Clock, intervals []time.Duration, histograms func() map[series]*metrics.Histogram) *recent {
	r := &recent{histograms: histograms, clock: clock, started: clock.Now(), readings: map[series]readings{}}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, interval := range intervals {
		w := &window{interval: interval}
		w.cancel = clock.AfterFunc(interval, func() { r.roll(w) })
		r.windows = append(r.windows, w)
	}
	return r
}

func (r *recent) roll(w *window) {
	now := r.histograms()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		return
	}
	w.last = map[series]*metrics.Histogram{}
	for s, total := range now {
		w.last[s] = total.Since(orEmpty(w.start[s]))
	}
	w.start = now
	w.cancel = r.clock.AfterFunc(w.interval, func() { r.roll(w) })
}

func orEmpty(h *metrics.Histogram) *metrics.Histogram {
	if h == nil {
		return new(metrics.Histogram)
	}
	return h
}

func (r *recent) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopped = true
	for _, w := range r.windows {
		w.cancel()
	}
}

// addRate adds a series' NumOps and AvgTime.
func (r *recent) addRate(values attributes, s series, now totals, unit time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	earlier := r.readings[s]
	if at := r.clock.Now().Sub(r.started); at-earlier.newerAt >= averagePeriod {
		earlier = readings{earlier.newer, now, at}
		r.readings[s] = earlier
	}
	values[s.name+"NumOps"] = counter(now.runs)
	values[s.name+"AvgTime"] = float64(now.time-earlier.older.time) / float64(max(now.runs-earlier.older.runs, 1)) / float64(unit)
}

// addPercentiles adds those of each window. Of a speed, they count from the top.
func (r *recent) addPercentiles(values attributes, s series, unit time.Duration, ofSpeed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, w := range r.windows {
		prefix, runs := fmt.Sprintf("%s%ds", s.name, w.interval/time.Second), orEmpty(w.last[s])
		values[prefix+"NumOps"] = runs.Count()
		for _, p := range percentiles {
			if ofSpeed {
				values[fmt.Sprintf("%s%dthInversePercentileRate", prefix, p)] = int64(runs.Percentile(100-p) / unit)
			} else {
				values[fmt.Sprintf("%s%dthPercentileLatency", prefix, p)] = int64(runs.Percentile(p) / unit)
			}
		}
	}
}
