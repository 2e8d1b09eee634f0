package dataplane

import (
	"slices"
	"sync/atomic"

	"ringnode/internal/metrics"
	"ringnode/internal/store"
)

// scope is work that ends together: a connection and whatever its requests
// started, or one outgoing transfer.
//
// It ends in two steps. At end its sockets are canceled and its callbacks stop.
// The release comes only after its last I/O has completed, since until then the
// kernel or an offloaded call may be using its buffers and descriptors.
type scope struct {
	*loop
	index    int // In the loop's scopes, or -1 once it is released.
	inFlight int
	ended    bool
	err      error // Why it ended; nil if its work was done.

	// For other goroutines: the loop that has taken the scope on, and an order to end it.
	home    atomic.Pointer[loop]
	stopped atomic.Pointer[error]

	timers           []*timer
	atEnd, atRelease []func()

	// What it is working on, by which control picks the scopes to end.
	server *xceiver // Nil unless it serves an accepted connection.
	pool   *servedPool
	volume *store.Volume
	writes bool

	account metrics.Account
	moved   int64 // Block data, for the request in hand.

	announceRestart func() // Takes the place of end at a shutdown for a restart, if set.
}

func (l *loop) newScope() *scope {
	s := new(scope)
	l.adopt(s)
	return s
}

func (l *loop) adopt(s *scope) {
	l.load.enter()
	l.ending.Store(l.stopping)
	s.loop, s.index = l, len(l.scopes)
	l.scopes = append(l.scopes, s)
	for _, t := range s.timers {
		t.loop = l
	}
	s.home.Store(l)
}

func (l *loop) disown(s *scope) {
	for _, t := range s.timers {
		t.remove()
	}
	last := len(l.scopes) - 1
	l.scopes[s.index] = l.scopes[last]
	l.scopes[s.index].index = s.index
	l.scopes, s.index = slices.Delete(l.scopes, last, last+1), -1
	l.load.leave()
	l.trimSoon()
	s.home.Store(nil)
}

// callAndMove is call, for work that also names the loop on which the scope is to
// go on. If that is nil or takes no more, it goes on here. The scope must have no
// I/O in flight, no buffer and no timer set, and the caller must not touch it again.
func (s *scope) callAndMove(work func() (*loop, error), then func(error)) {
	if s.inFlight > 0 {
		panic("dataplane: a scope moved with I/O in flight")
	}
	here := s.loop
	here.load.enter() // So that it is still there, should the scope come back.
	here.disown(s)
	here.engine.Offload(func() {
		target, err := work()
		arrive := func(l *loop) {
			switch l.adopt(s); {
			case l.stopping:
				s.end(errShutdown)
			case s.stopped.Load() != nil: // While it had no home to be told at.
				s.end(*s.stopped.Load())
			default:
				then(err)
			}
		}
		if target != nil && target.handOver(func() { arrive(target) }) {
			here.expectNoMore()
		} else {
			here.post(func() { arrive(here); here.load.leave() })
		}
	})
}

// onEnd registers what must happen as soon as the scope ends.
func (s *scope) onEnd(f func()) { s.atEnd = append(s.atEnd, f) }

// onRelease registers what must wait for all I/O. The functions run last first,
// as deferred ones do, and each waits for what the one before it offloaded.
func (s *scope) onRelease(f func()) { s.atRelease = append(s.atRelease, f) }

// initTimer makes t a timer that fires only while the scope runs.
func (s *scope) initTimer(t *timer, fire func()) {
	*t = timer{loop: s.loop, fire: func() {
		if !s.ended {
			fire()
		}
	}}
	s.timers = append(s.timers, t)
}

// end stops the scope's work. The first reason stands.
func (s *scope) end(err error) {
	if s.ended {
		return
	}
	s.ended, s.err = true, err
	s.enter()
	for _, f := range s.atEnd {
		f()
	}
	if s.volume != nil {
		s.volumes[s.volume.Index()].withdraw(s)
	}
	s.leave()
}

// endFromAfar ends the scope from any goroutine, without blocking.
func (s *scope) endFromAfar(err error) {
	s.stopped.Store(&err)
	home := s.home.Load()
	if home == nil {
		return
	}
	home.tell(func() {
		if s.home.Load() == home {
			s.end(err)
		}
	})
}

// orEnd makes a callback that goes on with next, unless it is given an error.
func (s *scope) orEnd(next func()) func(error) { return either(next, s.end) }

// either makes a callback that goes on with next, or with failed if it is given an error.
func either(next func(), failed func(error)) func(error) {
	return func(err error) {
		if err != nil {
			failed(err)
		} else {
			next()
		}
	}
}

// enter counts something in flight, until the matching leave.
func (s *scope) enter() { s.inFlight++ }

func (s *scope) leave() {
	if s.inFlight--; s.inFlight == 0 && s.ended {
		s.settled = append(s.settled, s)
	}
}

// call runs work that may block away from the loop, and then calls then on the
// loop, unless the scope has ended. What the work acquires must therefore be
// left where a release function will find it.
func (s *scope) call(work func() error, then func(error)) {
	s.enter()
	s.engine.Offload(func() {
		err := work()
		s.post(func() {
			if s.leave(); !s.ended {
				then(err)
			}
		})
	})
}

// callBriefly is call, for a few system calls on the scope's volume. That volume's own loop makes them itself.
func (s *scope) callBriefly(work func() error, then func(error)) {
	if !s.forVolume {
		s.call(work, then)
		return
	}
	s.enter()
	err := work()
	s.now = s.engine.Now()             // The turn's time would hide what the disk took.
	s.later = append(s.later, func() { // Never from within its caller.
		if s.leave(); !s.ended {
			then(err)
		}
	})
}

func (l *loop) releaseSettled() {
	for len(l.settled) > 0 {
		s := l.settled[len(l.settled)-1]
		l.settled = slices.Delete(l.settled, len(l.settled)-1, len(l.settled))
		s.release()
	}
}

func (s *scope) release() {
	for s.inFlight == 0 && len(s.atRelease) > 0 {
		last := len(s.atRelease) - 1
		f := s.atRelease[last]
		s.atRelease = s.atRelease[:last]
		f()
	}
	if s.inFlight == 0 && s.index >= 0 {
		s.disown(s)
	}
}
