package engine

import "sync/atomic"

// maxIdleWorkers is how many goroutines an engine keeps for offloaded calls. A new
// one would first have to grow its stack. More start whenever all of these are busy.
const maxIdleWorkers = 4

// workers runs the functions that may block.
type workers struct {
	jobs chan func()
	idle atomic.Int32
}

func newWorkers() *workers { return &workers{jobs: make(chan func())} }

func (w *workers) Offload(job func()) {
	select {
	case w.jobs <- job:
	default:
		go w.work(job)
	}
}

func (w *workers) work(job func()) {
	for job != nil {
		job()
		if job = nil; w.idle.Add(1) <= maxIdleWorkers {
			job = <-w.jobs
		}
		w.idle.Add(-1)
	}
}

// dismiss lets each worker end once it is idle.
func (w *workers) dismiss() { close(w.jobs) }
