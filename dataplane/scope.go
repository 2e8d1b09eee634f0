package dataplane

import (
	"slices"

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
	index    int // In the loop's scopes.
	inFlight int
	ended    bool
	err      error // Why it ended; nil if its work was done.

	timers           []*timer
	atEnd, atRelease []func()

	// What it is working on, by which control picks the scopes to end.
	pool   *servedPool
	volume *store.Volume
	writes bool

	announceRestart func() // Takes the place of end at a shutdown for a restart, if set.
}

func (l *loop) newScope() *scope {
	s := &scope{loop: l, index: len(l.scopes)}
	l.scopes = append(l.scopes, s)
	l.load.Add(1)
	return s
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
	s.leave()
}

// orEnd makes a callback that goes on with next, unless it is given an error.
func (s *scope) orEnd(next func()) func(error) {
	return func(err error) {
		if err != nil {
			s.end(err)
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
			if !s.ended {
				then(err)
			}
			s.leave()
		})
	})
}

// endFromAfar ends the scope from any goroutine, without blocking.
func (s *scope) endFromAfar(err error) {
	end := func() { s.end(err) }
	if !s.tryPost(end) {
		go s.post(end)
	}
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
	if s.inFlight > 0 || s.index < 0 {
		return
	}
	for _, t := range s.timers {
		t.remove()
	}
	last := len(s.scopes) - 1
	s.scopes[s.index] = s.scopes[last]
	s.scopes[s.index].index = s.index
	s.scopes, s.index = slices.Delete(s.scopes, last, last+1), -1
	s.load.Add(-1)
}
