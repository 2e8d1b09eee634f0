package clock

import (
	"testing"
	"time"
)

func TestOverlappingAdvancesNeverGoBack(t *testing.T) {
	start := time.Unix(0, 0)
	m := NewManual(start)
	m.AfterFunc(time.Second, func() { m.Advance(time.Hour) })
	m.Advance(time.Minute)
	if got := m.Now().Sub(start); got != time.Hour+time.Second {
		t.Errorf("the clock stands at %v", got)
	}
}
