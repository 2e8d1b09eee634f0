package engine

import "sync/atomic"

// workers does jobs that may block, each on a goroutine of its own. No job ever waits
// for another, so those that a disk has hung hold up no other disk's. The callers bound their number.
type workers[Job any] struct {
	do      func(Job)
	jobs    chan Job
	idle    atomic.Int32
	maxIdle int32
}

func newWorkers[Job any](maxIdle int32, do func(Job)) *workers[Job] {
	return &workers[Job]{do: do, jobs: make(chan Job), maxIdle: maxIdle}
}

func (w *workers[Job]) give(job Job) {
	select {
	case w.jobs <- job:
	default:
		go w.work(job)
	}
}

func (w *workers[Job]) work(job Job) {
	for more := true; more; w.idle.Add(-1) {
		w.do(job)
		if more = w.idle.Add(1) <= w.maxIdle; more {
			job, more = <-w.jobs
		}
	}
}

// dismiss lets each worker end once it is idle.
func (w *workers[Job]) dismiss() { close(w.jobs) }
