package dataplane

import (
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"ringnode/dataplane/internal/arena"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/metrics"
	"ringnode/internal/queue"
	"ringnode/internal/store"
)

const (
	// inboxSize bounds the functions that wait for a loop. A full inbox slows its producers.
	inboxSize = 4096

	// trimInterval is how long a spare buffer or pipe is kept, at least.
	trimInterval = time.Second
)

// loop runs scopes on one thread. Other goroutines may only post to it, and read its load and its state.
type loop struct {
	plane   *Plane
	options *Options
	engine  engine.Engine
	metrics *metrics.Shard
	now     time.Duration // The engine's clock when this turn began.

	inbox    *queue.Queue[func()]
	sleeping atomic.Bool
	ending   atomic.Bool // It ends as soon as it has no load.
	load     occupancy
	census   census

	scopes    []*scope
	settled   []*scope // Ended, with nothing in flight; released at the end of the turn.
	later     []func() // To run at the end of the turn.
	stopping  bool
	forVolume bool // It writes to one volume, may wait for that, and ends once it is idle.

	timers  timerHeap
	vigil   vigil
	volumes []*volumeQueue     // By the volume's index.
	memory  volumeQueue        // Of replicas that are locked in memory, which must not wait for their disk.
	spent   []store.LocalFiles // Passed on, and yet to be closed here.
	areas   store.OpenAreas
	arena   arena.Arena
	pipes   pipePool
	trim    timer
	discard []byte // Where every connection that is hanging up reads what it does not want.
}

// startLoop starts a core's loop, or a volume's if the engine is to write directly.
func startLoop(p *Plane, shard *metrics.Shard, options engine.Options) (*loop, error) {
	l := &loop{plane: p, options: &p.options, metrics: shard, forVolume: options.DirectWrites, inbox: queue.New[func()](inboxSize)}
	l.arena.Budget, l.arena.Memory = p.buffers, p.machine
	l.trim = timer{loop: l, fire: l.trimSpares}
	l.census.tally, l.census.timer = p.options.Metrics.NewTally(), timer{loop: l, fire: func() { l.census.due = true }}
	attach := func(e engine.Engine, thread int) {
		l.engine, l.census.thread = e, thread
		p.running.Add(1)
	}
	return l, p.machine.StartLoop(options, attach, l.run)
}

func (l *loop) run() {
	defer l.plane.running.Done()
	l.now = l.engine.Now()
	l.trim.set(trimInterval)
	for !l.ending.Load() || !l.load.closeIfEmpty() {
		l.turn()
	}
	l.census.publish(l)
	l.census.turnBegan.Store(0)
	l.trimSpares()
	l.trimSpares() // The second pass finds all of them unused.
	if err := l.engine.Close(); err != nil {
		l.plane.log.warn("cannot close a loop's engine", "error", err)
	}
}

func (l *loop) turn() {
	l.sleeping.Store(true) // Before the look at the inbox, so that a later post wakes us.
	timeout := l.timers.untilNext(l.now)
	if !l.inbox.Empty() || l.vigil.lasts(l.now) {
		timeout = 0
	}
	if timeout != 0 && !l.engine.HasWork() { // Such work may block, and is then part of the last turn.
		l.census.turnBegan.Store(0)
	}
	l.engine.Wait(timeout)
	l.sleeping.Store(false)

	l.now = l.engine.Now()
	l.census.turnBegan.Store(int64(l.now))
	l.engine.Dispatch()
	for range inboxSize {
		f, ok := l.inbox.Pop()
		if !ok {
			break
		}
		f()
	}
	l.timers.fireDue(l.now)
	for i := 0; i < len(l.later); i++ { //nolint:intrange // A function may add another.
		l.later[i]()
	}
	l.later = slices.Delete(l.later, 0, len(l.later))
	l.releaseSettled()
	l.census.afterTurn(l)
}

// post has the loop call f, and waits for room if need be. Loops must not call
// it. A loop with no scopes may end first, and then calls nothing.
func (l *loop) post(f func()) {
	for !l.tryPost(f) && !l.load.closed() {
		runtime.Gosched()
	}
}

// tryPost is post without the wait. It reports whether there was room.
func (l *loop) tryPost(f func()) bool {
	if !l.inbox.Push(f) {
		return false
	}
	if l.sleeping.CompareAndSwap(true, false) {
		l.engine.Wake()
	}
	return true
}

// tell is post, for a loop: it never waits.
func (l *loop) tell(f func()) {
	if !l.tryPost(f) {
		go l.post(f)
	}
}

// handOver has the loop call f, which gives it a scope. It fails if the loop has ended or its inbox is full.
func (l *loop) handOver(f func()) bool {
	if !l.load.enter() {
		return false
	}
	if l.tryPost(func() { f(); l.load.leave() }) {
		return true
	}
	l.expectNoMore()
	return false
}

// expectNoMore withdraws a scope that the loop's load was counting on.
func (l *loop) expectNoMore() {
	if l.load.leave(); l.load.count() == 0 && l.ending.Load() {
		l.engine.Wake() // It was waiting for just this one.
	}
}

func (l *loop) stop(forRestart bool) {
	l.stopping = true
	l.ending.Store(true)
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
	l.trimSoon()
	return l.arena.Get(size)
}

// spareBuffer is buffer, for work that can do with a small one instead.
func (l *loop) spareBuffer(size int) (*arena.Buffer, error) {
	l.trimSoon()
	return l.arena.GetSpare(size)
}

func (l *loop) trimSoon() {
	if !l.trim.armed() {
		l.trim.set(trimInterval)
	}
}

// trimSpares gives back what a past burst needed. Pipes are only ever used
// along with buffers, so the timer runs whenever there is either to trim.
func (l *loop) trimSpares() {
	l.closeLoanFiles()
	buffers, pipes := l.arena.Trim(), l.pipes.trim(l.engine)
	if buffers || pipes {
		l.trim.set(trimInterval)
	} else if l.forVolume {
		l.ending.Store(true)
	}
}
