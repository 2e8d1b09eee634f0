package loadgen

import "time"

const progressInterval = 200 * time.Millisecond

// Progress hears several times a second how much of a stage is done, from 0 to 1. It may be nil.
type Progress func(stage string, done float64)

// Follow reports on a stage until stop is called.
func (report Progress) Follow(stage string, done func() float64) (stop func()) {
	if report == nil {
		return func() {}
	}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			report(stage, min(done(), 1))
			select {
			case <-time.After(progressInterval):
			case <-stopping:
				return
			}
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}
