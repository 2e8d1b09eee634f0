package space

import (
	"slices"
	"testing"

	"ringnode/internal/vfs"
)

func TestReserve(t *testing.T) {
	for mode, want := range map[ReserveMode][2]int64{
		Absolute: {200, 200}, Percentage: {105, 500}, Conservative: {200, 500}, Aggressive: {105, 200},
	} {
		r := Reserve{Mode: mode, Bytes: 200, Percent: 10}
		if got := [2]int64{r.Of(1055), r.Of(5000)}; got != want {
			t.Errorf("mode %d reserves %v, want %v", mode, got, want)
		}
	}
}

func TestAccount(t *testing.T) {
	for name, tc := range map[string]struct{ free, available, remaining, nonDfs int64 }{
		"others use nothing":          {700, 700, 550, 0},
		"others use half the reserve": {650, 650, 550, 0},
		"others exceed the reserve":   {400, 400, 350, 200},
		"root has blocks of its own":  {700, 680, 530, 0},
		"full":                        {10, 0, 0, 590},
	} {
		got := Account(vfs.Space{Total: 1000, Free: tc.free, Available: tc.available}, Reserve{Bytes: 100}, Holdings{Used: 300, Held: 50})
		if want := (Figures{900, 300, tc.remaining, tc.nonDfs, 100, 50}); got != want {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestChoose(t *testing.T) {
	bySpace := Policy{Margin: 1000, ByAvailableSpace: true, BalancedThreshold: 100, PreferenceFraction: 0.75}
	for name, tc := range map[string]struct {
		policy    Policy
		available []int64
		want      []int // How many of 120 replicas of 10 bytes each volume gets.
	}{
		"round robin":          {Policy{}, []int64{11, 900, 10}, []int{60, 60, 0}},
		"margin":               {Policy{Margin: 100}, []int64{110, 111}, []int{0, 120}},
		"margin is binding":    {Policy{Margin: 100}, []int64{110, 50}, []int{0, 0}},
		"balanced":             {bySpace, []int64{100, 200}, []int{60, 60}},
		"unbalanced":           {bySpace, []int64{100, 201}, []int{30, 90}},
		"weighted by volume":   {bySpace, []int64{50, 50, 50, 900}, []int{20, 20, 20, 60}},
		"the fuller have none": {bySpace, []int64{5, 900}, []int{0, 120}},
		"none has room":        {bySpace, []int64{5, 10}, []int{0, 0}},
	} {
		c, got := Chooser{Policy: tc.policy}, make([]int, len(tc.available))
		for range 120 {
			if i := c.Choose(tc.available, 10); i >= 0 {
				got[i]++
			}
		}
		if !slices.Equal(got, tc.want) {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}

func TestNoInodesLeaveNoRoom(t *testing.T) {
	got := Account(vfs.Space{Total: 1000, Free: 700, Available: 700, NoInodes: true}, Reserve{}, Holdings{Used: 300})
	if want := (Figures{Capacity: 1000, DfsUsed: 300}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
