package loadgen

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"ringnode/internal/clock"
)

const ms = time.Millisecond

// manualTimer sleeps by moving its clock.
type manualTimer struct{ *clock.Manual }

func (t manualTimer) now() time.Duration                { return t.Now().Sub(time.Time{}) }
func (t manualTimer) sleepUntil(until, _ time.Duration) { t.Advance(max(until-t.now(), 0)) }

// scriptedWorker's nth operation takes as long as its script says.
type scriptedWorker struct {
	timer    manualTimer
	script   func(n int) (time.Duration, error)
	draining time.Duration
	starts   []time.Duration
}

func (w *scriptedWorker) ready() error { return nil }
func (w *scriptedWorker) close() error { return nil }

func (w *scriptedWorker) drain() error {
	w.timer.Advance(w.draining)
	return nil
}

func (w *scriptedWorker) step() (int64, error) {
	took, err := w.script(len(w.starts))
	w.starts = append(w.starts, w.timer.now())
	w.timer.Advance(took)
	return 10, err
}

// second runs w for a second.
func (w *scriptedWorker) second(rate float64, maxOps int64) (Measurement, *Failures) {
	w.timer = manualTimer{clock.NewManual(time.Time{})}
	failures := new(Failures)
	p := newPhase(w.timer, time.Second, rate, maxOps, failures)
	p.run(context.Background(), []worker{w})
	return p.measurement(), failures
}

// stalling is a worker whose operations take 100 µs, but for one.
func stalling(at int, stall time.Duration) *scriptedWorker {
	return &scriptedWorker{script: func(n int) (time.Duration, error) {
		if n == at {
			return stall, nil
		}
		return ms / 10, nil
	}}
}

func wantPercentile(t *testing.T, h *hdrhistogram.Histogram, percentile float64, want time.Duration) {
	t.Helper()
	if got := time.Duration(h.ValueAtPercentile(percentile)); (got - want).Abs() > want/50 {
		t.Errorf("p%v is %v, want %v", percentile, got, want)
	}
}

func TestFixedRateDoesNotDrift(t *testing.T) {
	w := stalling(-1, 0)
	m, _ := w.second(3000, 0)
	if m.Ops != 3000 || m.Bytes != 30000 || m.Missed != 0 || m.Elapsed != time.Second || m.StartDelay.Max() != 0 {
		t.Fatalf("got %d operations, %d bytes and %d missed in %v, up to %d ns late", m.Ops, m.Bytes, m.Missed, m.Elapsed, m.StartDelay.Max())
	}
	for n, start := range w.starts {
		if want := time.Duration(n) * time.Second / 3000; start != want {
			t.Fatalf("operation %d started at %v, want %v", n, start, want)
		}
	}
	wantPercentile(t, m.Latency, 100, ms/10)
}

func TestStallCountsAgainstAllThatItHoldsUp(t *testing.T) {
	// Each operation after the stall makes up 0.9 ms, so the hundredth worst of a thousand has waited 90 ms less.
	paced, _ := stalling(100, 200*ms).second(1000, 0)
	if paced.Ops != 1000 || paced.Missed != 0 {
		t.Errorf("got %d operations and %d missed, want 1000 and 0", paced.Ops, paced.Missed)
	}
	wantPercentile(t, paced.Latency, 50, ms/10)
	wantPercentile(t, paced.Latency, 90, 110*ms)
	wantPercentile(t, paced.Latency, 100, 200*ms)
	wantPercentile(t, paced.StartDelay, 100, 199*ms)

	closed, _ := stalling(100, 200*ms).second(0, 0)
	if closed.Ops != 8001 {
		t.Errorf("a closed loop got %d operations, want 8001", closed.Ops)
	}
	wantPercentile(t, closed.Latency, 99.9, ms/10)
	wantPercentile(t, closed.Latency, 100, 200*ms)
}

func TestOperationsThatNeverStartAreNotOmitted(t *testing.T) {
	m, _ := stalling(100, 2*time.Second).second(1000, 0)
	if m.Ops != 101 || m.Missed != 899 || m.Latency.TotalCount() != 1000 {
		t.Errorf("got %d operations, %d missed and %d latencies", m.Ops, m.Missed, m.Latency.TotalCount())
	}
	wantPercentile(t, m.Latency, 50, 1500*ms)
}

func TestRateBeyondReach(t *testing.T) {
	for _, rate := range []float64{11_000, MaxRate} {
		m, _ := stalling(-1, 0).second(rate, 0)
		if m.Ops != 10_501 || m.Ops+m.Missed != int64(rate) || m.Latency.TotalCount() != int64(rate) {
			t.Errorf("rate %v: got %d operations, %d missed and %d latencies", rate, m.Ops, m.Missed, m.Latency.TotalCount())
		}
	}
}

func TestLimitAndDraining(t *testing.T) {
	for rate, want := range map[float64]time.Duration{0: 6 * ms, 100: 100 * ms} {
		w := stalling(-1, 0)
		w.draining = 5 * ms
		if m, _ := w.second(rate, 10); m.Ops != 10 || m.Missed != 0 || m.Elapsed != want {
			t.Errorf("rate %v: got %d operations and %d missed in %v, want 10 and 0 in %v", rate, m.Ops, m.Missed, m.Elapsed, want)
		}
	}
}

func TestFailuresAreCountedAndNotTimed(t *testing.T) {
	w := &scriptedWorker{script: func(n int) (time.Duration, error) {
		if n%4 == 0 {
			return 50 * ms, errors.New("refused")
		}
		return ms, nil
	}}
	m, failures := w.second(10, 0)
	if m.Ops != 7 || m.Bytes != 70 || failures.Count != 3 || !slices.Equal(failures.Messages, []string{"refused"}) {
		t.Errorf("got %d operations, %d bytes and failures %+v", m.Ops, m.Bytes, failures)
	}
	wantPercentile(t, m.Latency, 100, ms)
}

func TestPreciseTimerIsNeverEarlyUnlessCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	timer, err := newPreciseTimer(ctx)
	if err != nil {
		t.Fatal(err)
	}
	defer timer.close()
	for _, nap := range []time.Duration{-ms, 0, ms / 100, ms} {
		deadline := timer.now() + nap
		if timer.sleepUntil(deadline, ms); timer.now() < deadline {
			t.Errorf("woke early from a sleep of %v", nap)
		}
	}
	time.AfterFunc(ms, cancel)
	timer.sleepUntil(time.Hour, ms)
}
