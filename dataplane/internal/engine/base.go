package engine

import (
	"time"

	"golang.org/x/sys/unix"
)

// busyWait is how long a loop that just had work waits without telling Go's
// scheduler. Past it the loop counts as idle, and gives up its P.
const busyWait = 100 * time.Millisecond

// maxIdleOffloaders is how many goroutines an engine keeps for offloaded calls. A new one would first have to grow its stack.
const maxIdleOffloaders = 4

// base is what the two engines do alike. They differ in how they wait, and in whose threads make the calls that block.
type base struct {
	host
	options    Options
	bell       *bell
	offloaders *workers[func()]

	completed, spare []completion // What awaits Dispatch, and the slice that it last emptied.
	busy             bool
	quietSince       time.Duration // When a wait first came back empty; zero while there is work.

	writes    []*Op // For this thread to make, in the next Wait.
	slowUntil time.Duration

	noCachestat bool
}

// flight is what an engine keeps for an operation in flight.
type flight struct {
	submitted bool
	canceled  bool
	vectors   []unix.Iovec

	userData uint64 // Zero unless a ring has it.
	purpose  purpose
}

type completion struct {
	op     *Op
	result int // A count, or a negated error number.
}

// The results that an engine acts on.
const (
	wouldBlock  = -int(unix.EAGAIN)
	interrupted = -int(unix.EINTR)
	canceled    = -int(ErrCanceled)
)

func (b *base) init(options Options) (err error) {
	b.options, b.offloaders = options, newWorkers(maxIdleOffloaders, func(job func()) { job() })
	b.bell, err = newBell()
	return err
}

func (b *base) Offload(job func()) { b.offloaders.give(job) }

func (b *base) Wake() { b.bell.ring() }

func (b *base) close() error {
	b.offloaders.dismiss()
	return b.bell.close()
}

// admit starts the flight of an operation and of those that follow it. It reports whether the rest is left to the engine.
func (b *base) admit(op *Op) bool {
	for link := op; link != nil; link = link.Next {
		if link.flight.submitted {
			panic("engine: operation submitted while in flight")
		}
		link.flight.submitted, link.flight.canceled = true, false
	}
	switch {
	case b.writesDirectly(op):
		b.writes = append(b.writes, op)
	case op.Kind == MemoryToPipe:
		b.settle(op, memoryToPipe(op))
	case op.Kind == Prefetch && op.Len <= maxResidencyCheck && b.residency(op.FD, op.Offset, op.Len) == cached:
		b.settle(op, 0)
	case op.Kind == Connect:
		var err error
		if op.FD, err = newSocket(op.Peer, unix.SOCK_NONBLOCK, op.Socket); err == nil {
			return true
		}
		b.settle(op, resultOf(0, err))
	default:
		return true
	}
	return false
}

// settle keeps an operation's result for the next Dispatch.
func (b *base) settle(op *Op, result int) { b.completed = append(b.completed, completion{op, result}) }

// dispatch passes on the results so far. Those that come of it wait a turn, so that no connection can keep the loop to itself.
func (b *base) dispatch(complete func(op *Op, result int)) {
	batch := b.completed
	b.completed = b.spare[:0]
	for _, c := range batch {
		complete(c.op, c.result)
	}
	clear(batch)
	b.spare = batch
}

// finish gives an operation back to its owner.
func (b *base) finish(op *Op, result int) {
	op.flight.submitted = false
	switch {
	case result < 0:
		if op.Kind == Connect && op.FD >= 0 {
			b.CloseFD(op.FD)
		}
		op.Done(0, unix.Errno(-result))
	case op.Kind == Connect:
		op.Done(op.FD, nil)
	default:
		op.Done(result, nil)
	}
}

// nap says how long to sleep of a timeout, and whether to do so unknown to Go's scheduler.
func (b *base) nap(timeout time.Duration) (_ time.Duration, raw bool) {
	if b.busy && (timeout < 0 || timeout > busyWait) {
		return busyWait, true
	}
	return timeout, b.busy
}

// woke notes whether a wait has brought work.
func (b *base) woke() {
	switch {
	case len(b.completed) > 0:
		b.busy, b.quietSince = true, 0
	case b.quietSince == 0:
		b.quietSince = b.Now()
	default:
		b.busy = b.Now()-b.quietSince < busyWait
	}
}

// must stops the process if the ring or the epoll instance itself fails. Nothing that
// a peer or a disk does can cause that, and what the kernel still holds is then unknown.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
