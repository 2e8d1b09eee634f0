package metrics

import (
	"math"
	"sync"
	"testing"
	"time"
)

func TestShardsAddUp(t *testing.T) {
	var r Registry
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			s := r.NewShard()
			for range 1000 {
				s.Add(BytesRead, 3)
				s.Add(TotalReadTime, int64(500*time.Microsecond))
				s.Observe(ReadBlockOp, time.Millisecond)
			}
		})
	}
	writers.Wait()
	if bytes, millis := r.Count(BytesRead), r.Count(TotalReadTime); bytes != 12000 || millis != 2000 {
		t.Errorf("got %d bytes in %d ms, want 12000 in 2000", bytes, millis)
	}
	if h := r.Histogram(ReadBlockOp); h.Count() != 4000 || h.Mean() != time.Millisecond {
		t.Errorf("got %d runs of %v, want 4000 of 1ms", h.Count(), h.Mean())
	}
}

func TestRecordingDoesNotAllocate(t *testing.T) {
	s := new(Registry).NewShard()
	if n := testing.AllocsPerRun(100, func() { s.Add(BytesRead, 1); s.Observe(FlushNanos, time.Second) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestEveryMetricHasItsOwnName(t *testing.T) {
	names := map[string]bool{"": true}
	for c := range NumCounters {
		names[c.String()] = true
	}
	for r := range NumRates {
		names[r.String()] = true
	}
	if got, want := len(names)-1, int(NumCounters)+int(NumRates); got != want {
		t.Errorf("%d names for %d metrics", got, want)
	}
}

func TestBucketsAreWithinASixteenth(t *testing.T) {
	for d := time.Duration(0); d < time.Hour; d += d/37 + 1 {
		if got := middleOf(bucketOf(d)); (got - d).Abs() > d/16 {
			t.Fatalf("%d ns is kept as %d ns", d, got)
		}
	}
	if got := bucketOf(math.MaxInt64); got != numBuckets-1 {
		t.Errorf("the longest time is in bucket %d of %d", got, numBuckets)
	}
}

func TestPercentilesOfAWindow(t *testing.T) {
	var r Registry
	s := r.NewShard()
	s.Observe(FsyncNanos, time.Hour)
	s.Observe(FsyncNanos, -time.Second)
	before := r.Histogram(FsyncNanos)
	if idle := before.Since(before); idle.Mean() != 0 || idle.Percentile(99) != 0 {
		t.Errorf("an idle window has mean %v and 99th percentile %v", idle.Mean(), idle.Percentile(99))
	}
	for i := range 100 {
		s.Observe(FsyncNanos, time.Duration(i+1)*time.Millisecond)
	}
	window := r.Histogram(FsyncNanos).Since(before)
	for _, p := range []int{1, 50, 99, 100} {
		if got, want := window.Percentile(p), time.Duration(p)*time.Millisecond; (got - want).Abs() > want/16 {
			t.Errorf("percentile %d is %v, want about %v", p, got, want)
		}
	}
}

func TestCountsAreExactAtPowersOfTwo(t *testing.T) {
	var h Histogram
	for _, d := range []time.Duration{0, 1<<20 - 1, 1 << 20, 1<<21 - 1, 1 << 21} {
		h.observe(d)
	}
	if below, between := h.CountBetween(0, 1<<20), h.CountBetween(1<<20, 1<<21); below != 2 || between != 2 {
		t.Errorf("got %d and %d, want 2 and 2", below, between)
	}
}

func TestReadTransferRateIsInBytesASecond(t *testing.T) {
	var r Registry
	r.NewShard().ObserveRead(4096, 2*time.Millisecond)
	if got := r.Histogram(ReadTransferRate).Mean() / ReadTransferRate.Unit(); got != 2_048_000 {
		t.Errorf("got %d", got)
	}
}
