package loadgen

import (
	"slices"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// Result is the outcome of a round.
type Result struct {
	Round Round // With its defaults filled in.
	Measurement
	Dials    int64    // Connections made to DataNodes in the measured part.
	Failures Failures // Of the whole round, warm-up included.
	Dir      string   // Where the round wrote, if it did.
}

// Measurement is what the measured part of a round achieved. Operations that failed are no part of it.
type Measurement struct {
	Ops, Bytes int64
	Elapsed    time.Duration

	// Latency is in nanoseconds, to three digits. It includes missed operations, at the time that they had waited.
	Latency *hdrhistogram.Histogram

	// At a fixed rate, StartDelay is the part of Latency before an operation started: the timer's error, and the wait
	// for a free client. Missed counts those that never did, and is zero if the rate was held.
	StartDelay *hdrhistogram.Histogram
	Missed     int64
}

// maxFailureMessages is how many different messages are kept.
const maxFailureMessages = 5

// Failures counts the operations that failed.
type Failures struct {
	Count    int64
	Messages []string // The first few.

	mu sync.Mutex
}

func (f *Failures) add(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.Count++
	if len(f.Messages) < maxFailureMessages && !slices.Contains(f.Messages, err.Error()) {
		f.Messages = append(f.Messages, err.Error())
	}
}

// tally is a share of a phase's operations.
type tally struct {
	mu                  sync.Mutex
	bytes               int64
	latency, startDelay *hdrhistogram.Histogram
}

func newTally() *tally { return &tally{latency: newHistogram(), startDelay: newHistogram()} }

func (t *tally) add(bytes int64, latency, startDelay time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.bytes += bytes
	record(t.latency, latency, 1)
	record(t.startDelay, startDelay, 1)
}

// maxLatency is what anything longer is recorded as.
const maxLatency = 24 * time.Hour

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, int64(maxLatency), 3) }

func record(h *hdrhistogram.Histogram, d time.Duration, count int64) {
	_ = h.RecordValues(int64(min(max(d, 0), maxLatency)), count) // It fails only for a value out of range.
}
