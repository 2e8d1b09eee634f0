package dataplane

import (
	"runtime"
	"sync/atomic"
	"time"

	"ringnode/dataplane/internal/arena"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/metrics"
	"ringnode/internal/queue"
)

const (
	// inboxSize bounds the functions that wait for a loop. A full inbox slows its producers.
	inboxSize = 4096

	// trimInterval is how long a spare buffer or pipe is kept, at least.
	trimInterval = time.Second
)

// loop runs scopes on one thread. Other goroutines may only post to it, and read its load.
type loop struct {
	plane   *Plane
	options *Options
	engine  engine.Engine
	metrics *metrics.Shard
	now     time.Duration // The engine's clock when this turn began.

	inbox    *queue.Queue[func()]
	sleeping atomic.Bool
	gate     gate
	load     atomic.Int64 // Scopes, and connections on their way here.

	scopes   []*scope
	settled  []*scope // Ended, with nothing in flight; released at the end of the turn.
	stopping bool

	timers  timerHeap
	volumes []*volumeQueue // By the volume's index.
	arena   arena.Arena
	pipes   pipePool
	trim    timer
	discard []byte // Where every connection that is hanging up reads what it does not want.
}

func startLoop(p *Plane, newEngine func() (engine.Engine, error)) (*loop, error) {
	l := &loop{plane: p, options: &p.options, metrics: p.options.Metrics.NewShard(), inbox: queue.New[func()](inboxSize)}
	l.trim = timer{loop: l, fire: l.trimSpares}
	started := make(chan error)
	p.running.Go(func() {
		runtime.LockOSThread() // For good: the ring's kernel workers end with the thread.
		var err error
		l.engine, err = newEngine()
		started <- err
		if err == nil {
			l.run()
		}
	})
	return l, <-started
}

func (l *loop) run() {
	for !l.stopping || len(l.scopes) > 0 {
		l.turn()
	}
	// A connection may have been dealt to this loop as it stopped.
	for l.gate.close(); !l.inbox.Empty() || len(l.scopes) > 0; {
		l.turn()
	}
	l.trimSpares()
	l.trimSpares() // The second pass finds all of them unused.
	if err := l.engine.Close(); err != nil {
		l.plane.log.warn("cannot close a loop's engine", "error", err)
	}
}

func (l *loop) turn() {
	l.sleeping.Store(true) // Before the look at the inbox, so that a later post wakes us.
	timeout := l.timers.untilNext(l.now)
	if !l.inbox.Empty() {
		timeout = 0
	}
	l.engine.Wait(timeout)
	l.sleeping.Store(false)

	l.now = l.engine.Now()
	l.engine.Dispatch()
	for range inboxSize {
		f, ok := l.inbox.Pop()
		if !ok {
			break
		}
		f()
	}
	l.timers.fireDue(l.now)
	l.releaseSettled()
}

// post has the loop call f, and waits for room if need be. Loops must not call
// it. A loop that has stopped calls nothing.
func (l *loop) post(f func()) {
	for !l.tryPost(f) && !l.gate.isClosed() {
		runtime.Gosched()
	}
}

// tryPost is post without the wait. It reports whether f will be called.
func (l *loop) tryPost(f func()) bool {
	if !l.gate.enter() {
		return false
	}
	defer l.gate.leave()
	if !l.inbox.Push(f) {
		return false
	}
	if l.sleeping.CompareAndSwap(true, false) {
		l.engine.Wake()
	}
	return true
}

func (l *loop) stop(forRestart bool) {
	l.stopping = true
	for _, s := range l.scopes {
		if forRestart && s.announceRestart != nil && !s.ended {
			s.announceRestart()
		} else {
			s.end(errShutdown)
		}
	}
}

// buffer lends a buffer from the loop's arena.
func (l *loop) buffer(size int) (*arena.Buffer, error) {
	if !l.trim.armed() {
		l.trim.set(trimInterval)
	}
	return l.arena.Get(size)
}

// trimSpares gives back what a past burst needed. Pipes are only ever used
// along with buffers, so the timer runs whenever there is either to trim.
func (l *loop) trimSpares() {
	buffers, pipes := l.arena.Trim(), l.pipes.trim(l.engine)
	if buffers || pipes {
		l.trim.set(trimInterval)
	}
}
