// Package clock is the only source of time for the store and the control
// plane, so that a test or a simulator can supply its own.
package clock

import "time"

// Clock tells the time and runs functions later.
type Clock interface {
	Now() time.Time
	// AfterFunc calls f once d has passed. The returned function prevents the
	// call, and reports whether it was in time to.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

// After returns a channel that is closed once d has passed on c, and a function that gives up the wait.
func After(c Clock, d time.Duration) (passed <-chan struct{}, stop func() bool) {
	ch := make(chan struct{})
	return ch, c.AfterFunc(d, func() { close(ch) })
}

// System is the machine's clock.
type System struct{}

// Now implements [Clock].
func (System) Now() time.Time { return time.Now() }

// AfterFunc implements [Clock].
func (System) AfterFunc(d time.Duration, f func()) func() bool { return time.AfterFunc(d, f).Stop }
