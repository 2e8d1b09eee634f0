package sim

import (
	"cmp"
	"iter"
	"math"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"
)

// never is the timeout of a wait that has none.
const never = time.Duration(math.MaxInt64)

// scheduler is the clock, and decides what happens next. Everything takes a random time, so events come in any order.
type scheduler struct {
	now     time.Duration
	random  *rand.Rand
	events  []event // The next is last.
	waiters []waiter
	running *task
	idle    []*task                          // Kept for the stacks that they have grown.
	crashed func(format string, args ...any) // Hears of a panic.
}

type event struct {
	at    time.Duration
	owner *process
	do    func()
}

// waiter is an event that is due once ready, or at its time if that comes first.
type waiter struct {
	event
	ready func() bool
}

// process is what a kill ends and a freeze holds up.
type process struct {
	name        string
	tasks       []*task
	dead        bool
	frozenUntil time.Duration
}

// task is a goroutine that runs only in its turn.
type task struct {
	owner        *process
	work         func()
	resume, stop func()
	yield        func(struct{}) bool
}

// killed is the panic that unwinds the tasks of a dead process.
type killed struct{}

// latency is mostly microseconds, and now and then so long that much else overtakes it.
func (s *scheduler) latency() time.Duration {
	r := s.random.Uint64()
	scale := r & 7
	if r>>3&31 == 0 {
		scale += 7
	}
	return time.Duration(1000+r>>32%1000) << scale
}

// after has do happen outside any task, unless its owner dies first.
func (s *scheduler) after(owner *process, delay time.Duration, do func()) {
	e := event{s.now + delay, owner, do}
	i, _ := slices.BinarySearchFunc(s.events, e.at, func(other event, at time.Duration) int { return cmp.Or(cmp.Compare(at, other.at), -1) })
	s.events = slices.Insert(s.events, i, e)
}

// when has do happen soon after ready, or the timeout. By then ready may no longer hold.
func (s *scheduler) when(owner *process, ready func() bool, timeout time.Duration, do func()) {
	s.waiters = append(s.waiters, waiter{event{s.now + min(timeout, never-s.now), owner, do}, ready})
}

// step lets the next thing happen, and reports whether there was any.
func (s *scheduler) step() bool {
	timeout := s.pollWaiters()
	last := len(s.events) - 1
	if last < 0 || s.events[last].at > timeout {
		if timeout != never {
			s.now = timeout
		}
		return timeout != never
	}
	e := s.events[last]
	s.events, s.now = s.events[:last], e.at
	switch {
	case e.owner.dead:
	case e.owner.frozenUntil > s.now:
		s.after(e.owner, e.owner.frozenUntil-s.now+s.latency(), e.do)
	default:
		e.do()
	}
	return true
}

// pollWaiters makes events of those that are due, and returns the first timeout among the rest.
func (s *scheduler) pollWaiters() (timeout time.Duration) {
	timeout, kept := never, 0
	for i := range s.waiters {
		switch w := &s.waiters[i]; {
		case w.owner.dead:
		case w.at <= s.now || w.ready():
			s.after(w.owner, s.latency(), w.do)
		default:
			if timeout = min(timeout, w.at); kept < i {
				s.waiters[kept] = *w
			}
			kept++
		}
	}
	s.waiters = s.waiters[:kept]
	return timeout
}

// spawn starts a task soon.
func (s *scheduler) spawn(owner *process, work func()) {
	s.after(owner, s.latency(), func() {
		if len(s.idle) == 0 {
			s.idle = append(s.idle, s.newTask())
		}
		t := s.idle[len(s.idle)-1]
		s.idle = s.idle[:len(s.idle)-1]
		t.owner, t.work, owner.tasks = owner, work, append(owner.tasks, t)
		t.resume()
	})
}

func (s *scheduler) newTask() *task {
	t := new(task)
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		defer s.absorbPanic(t)
		for t.yield = yield; ; t.pause() {
			t.work()
			t.owner.tasks = slices.DeleteFunc(t.owner.tasks, func(other *task) bool { return other == t })
			s.idle = append(s.idle, t)
		}
	})
	t.stop, t.resume = stop, func() {
		s.running = t
		next()
		s.running = nil
	}
	return t
}

func (s *scheduler) absorbPanic(t *task) {
	if cause := recover(); cause != (killed{}) && !t.owner.dead {
		s.crashed("%s panics: %v\n%s", t.owner.name, cause, debug.Stack())
	}
}

// self is the running task. There is none while the tasks of a dead process run their deferred calls.
func (s *scheduler) self() *task {
	if s.running == nil {
		panic(killed{})
	}
	return s.running
}

func (t *task) pause() {
	if !t.yield(struct{}{}) {
		panic(killed{})
	}
}

// sleep holds up the running task.
func (s *scheduler) sleep(d time.Duration) {
	t := s.self()
	s.after(t.owner, d, t.resume)
	t.pause()
}

// await holds up the running task until ready, or the timeout, and reports whether ready holds then.
func (s *scheduler) await(ready func() bool, timeout time.Duration) bool {
	t := s.self()
	s.when(t.owner, ready, timeout, t.resume)
	t.pause()
	return ready()
}

// end stops each of the process's tasks where it is. No task may be running.
func (p *process) end() {
	p.dead = true
	for _, t := range p.tasks {
		t.stop()
	}
	p.tasks = nil
}

// stopIdle ends the tasks that belong to no process.
func (s *scheduler) stopIdle() {
	for _, t := range s.idle {
		t.stop()
	}
}
