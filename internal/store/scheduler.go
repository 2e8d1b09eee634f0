package store

// Scheduler starts the store's background work and holds up its waits, so that a simulator can decide their order.
// Adding, checking and removing volumes go without it.
type Scheduler interface {
	// Go runs work that may block.
	Go(work func())
	// Await returns once either channel is closed, and reports whether that was done.
	Await(done, expired <-chan struct{}) bool
}

// goroutines leaves the order to Go's runtime.
type goroutines struct{}

func (goroutines) Go(work func()) { go work() }

func (goroutines) Await(done, expired <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-expired:
		return false
	}
}
