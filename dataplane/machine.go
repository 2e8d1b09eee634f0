package dataplane

import (
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/arena"
	"ringnode/dataplane/internal/engine"
)

// Machine gives a [Plane] its threads, engines and memory, so that the simulator can stand in for them.
type Machine interface {
	// StartLoop makes an engine, and calls attach with it before it returns. A thread of its own then calls run.
	StartLoop(options engine.Options, attach func(e engine.Engine, thread int), run func()) error
	// Go runs work that may block.
	Go(work func())
	// Rest lets such work wait for more to gather. It may return sooner.
	Rest(time.Duration)
	arena.Memory
}

// StartOn is [Start] on another machine, where a socket is listening already.
func StartOn(m Machine, listener int, options Options) (*Plane, error) {
	return startOn(m, options, func(p *Plane) error {
		p.acceptFrom(listener, false, func(*loop) {})
		return nil
	})
}

// thisMachine is the real one.
type thisMachine struct {
	arena.Anonymous
	newEngine func(engine.Options) (engine.Engine, error)
}

func (thisMachine) Go(work func()) { go work() }

func (thisMachine) Rest(d time.Duration) { time.Sleep(d) }

func (m thisMachine) StartLoop(options engine.Options, attach func(engine.Engine, int), run func()) error {
	keepProcs(+1)
	started := make(chan error)
	go func() {
		defer keepProcs(-1)
		runtime.LockOSThread() // For good: the ring's kernel workers end with the thread.
		e, err := m.newEngine(options)
		if err != nil {
			started <- err
			return
		}
		attach(e, unix.Gettid())
		close(started)
		run()
	}()
	return <-started
}

// cpus is read before any loop raises GOMAXPROCS. It honours affinity and cgroup quotas.
var cpus = runtime.GOMAXPROCS(0)

var procs struct {
	sync.Mutex
	loops int
}

// keepProcs keeps GOMAXPROCS above the number of loops. A busy loop holds its P even while it waits.
func keepProcs(moreLoops int) {
	procs.Lock()
	defer procs.Unlock()
	if procs.loops += moreLoops; runtime.GOMAXPROCS(0) < procs.loops+cpus {
		runtime.GOMAXPROCS(procs.loops + cpus)
	}
}
