package dataplane

import (
	"testing"
	"time"
)

func TestAVigilLastsWhileTheClientKeepsUp(t *testing.T) {
	var v vigil
	if v.lasts(0) {
		t.Fatal("a new loop polls")
	}
	for now := time.Duration(0); now < 100*vigilLength; now += vigilLength - 1 {
		if v.extend(now); !v.lasts(now + vigilLength - 1) {
			t.Fatalf("the vigil ended at %v", now)
		}
	}
}

func TestAnOccasionalPauseCostsNoRest(t *testing.T) {
	var v vigil
	for now := time.Second; now < 2*time.Second; now += 2 * vigilRest {
		if v.extend(now); v.lasts(now + vigilLength) {
			t.Fatalf("the vigil of %v outlasts its length", now)
		}
		if v.extend(now + vigilLength); !v.lasts(now + vigilLength) {
			t.Fatalf("the loop rests after one miss, at %v", now)
		}
	}
}

func TestPollingInVainIsBounded(t *testing.T) {
	var (
		v      vigil
		polled time.Duration
	)
	for now := time.Hour; now < time.Hour+time.Second; now += time.Microsecond { // An idle hour earns no more than the credit.
		if now%(2*vigilLength) == 0 {
			v.extend(now)
		}
		if v.lasts(now) {
			polled += time.Microsecond
		}
	}
	if polled < time.Second/40 || polled > (time.Second+vigilCredit+vigilRest)/20 {
		t.Errorf("polled for %v of a second, want a twentieth", polled)
	}
}
