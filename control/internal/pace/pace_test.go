package pace

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/clock"
)

func TestReads(t *testing.T) {
	for name, tc := range map[string]struct {
		bytes      int
		each, want time.Duration // For one read, and for 64.
	}{
		"large":          {1 << 20, 0, 64 * time.Second},
		"taking a while": {1 << 20, 300 * time.Millisecond, 64 * time.Second},
		"tiny":           {10, 0, 2 * time.Second},
		"slow":           {1 << 20, 2 * time.Second, 128 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			pace, start := Reads(t.Context(), clock.System{}, 1<<20), time.Now()
			for range 64 {
				time.Sleep(tc.each)
				if err := pace(tc.bytes); err != nil {
					t.Fatal(err)
				}
			}
			if took := time.Since(start); took != tc.want {
				t.Errorf("%s reads took %v, want %v", name, took, tc.want)
			}
		})
	}
}

func TestIdleTimeIsNotSavedUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour+9500*time.Millisecond)
		defer cancel()
		pace, reads := Reads(ctx, clock.System{}, 1<<20), 0
		time.Sleep(time.Hour)
		for pace(1<<20) == nil {
			reads++
		}
		if reads != 10 {
			t.Errorf("%d reads in 9.5 s", reads)
		}
	})
}

func TestDuty(t *testing.T) {
	for perSecond, want := range map[time.Duration]time.Duration{0: time.Second, 100 * time.Millisecond: 10 * time.Second, 500 * time.Millisecond: 2 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			rest, start := Duty(ctx, clock.System{}, perSecond), time.Now()
			for range 100 {
				time.Sleep(10 * time.Millisecond)
				if err := rest(); err != nil {
					t.Fatal(err)
				}
			}
			if took := time.Since(start); took != want {
				t.Errorf("at %v a second, a second's work took %v, want %v", perSecond, took, want)
			}
			if cancel(); !errors.Is(rest(), context.Canceled) {
				t.Error("the work may go on after its end")
			}
		})
	}
}
