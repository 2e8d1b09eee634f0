package clock

import (
	"slices"
	"sync"
	"time"
)

// Manual is a clock that moves only when told to.
type Manual struct {
	mu     sync.Mutex
	now    time.Time
	alarms []*alarm // In order of time.
}

type alarm struct {
	at   time.Time
	ring func()
}

// NewManual returns a clock that stands at start.
func NewManual(start time.Time) *Manual { return &Manual{now: start} }

// Now implements [Clock].
func (m *Manual) Now() time.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.now
}

// AfterFunc implements [Clock]. The function runs inside [Manual.Advance].
func (m *Manual) AfterFunc(d time.Duration, f func()) func() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	a := &alarm{m.now.Add(max(d, 0)), f}
	m.alarms = append(m.alarms, a)
	slices.SortStableFunc(m.alarms, func(x, y *alarm) int { return x.at.Compare(y.at) })
	return func() bool {
		m.mu.Lock()
		defer m.mu.Unlock()
		before := len(m.alarms)
		m.alarms = slices.DeleteFunc(m.alarms, func(other *alarm) bool { return other == a })
		return len(m.alarms) < before
	}
}

// Pending counts the functions that wait for their time.
func (m *Manual) Pending() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.alarms)
}

// Advance moves the clock on by d, and runs each function that falls due, in order.
func (m *Manual) Advance(d time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	end := m.now.Add(d)
	for len(m.alarms) > 0 && !m.alarms[0].at.After(end) {
		due := m.alarms[0]
		m.alarms = m.alarms[1:]
		m.moveTo(due.at)
		m.mu.Unlock()
		due.ring()
		m.mu.Lock()
	}
	m.moveTo(end)
}

// moveTo never goes back, though another Advance may have gone further while a function ran.
func (m *Manual) moveTo(t time.Time) {
	if t.After(m.now) {
		m.now = t
	}
}
