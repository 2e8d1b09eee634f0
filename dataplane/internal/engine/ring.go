package engine

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/uring"
)

const (
	// ringEntries is how many operations one system call can submit. More take more calls.
	ringEntries = 256

	// maxWorkers lifts the kernel's cap of four threads a CPU, which one hung
	// disk would use up. The loop's budget for each volume is the real limit.
	maxWorkers = 1024

	// cancellation marks the user data of a request to cancel. The rest of it is its target's.
	cancellation = 1 << 31
)

// listenToBell reads the eventfd, which is no file to a [Read].
const listenToBell Kind = 0

// ring is the [Engine] on io_uring.
type ring struct {
	base
	uring  *uring.Ring
	listen Op // Always in flight, so that the bell ends a wait.

	// slots keeps every operation in flight, and so its memory, reachable. A
	// submission's user data is its slot and a serial number, so that a late
	// cancellation cannot hit the slot's next tenant.
	slots     []*Op
	freeSlots []uint32
	serial    uint32
	missed    []uint64 // The targets of cancellations that failed.

	readsHere bool // A read is queued that the kernel will try on this thread.
}

// NewRing returns an engine on io_uring for the calling thread, to which the goroutine must be locked.
func NewRing(options Options) (Engine, error) { return newRing(options, ringEntries, uring.Deferred) }

func newRing(options Options, entries uint32, mode uring.Mode) (Engine, error) {
	u, err := openRing(entries, mode)
	if err != nil {
		return nil, err
	}
	r := &ring{uring: u}
	if err := r.init(options); err != nil {
		return nil, errors.Join(err, u.Close())
	}
	r.listen = Op{Kind: listenToBell, FD: r.bell.fd, Buf: make([]byte, len(stroke)), Done: func(int, error) {
		if !r.listen.flight.canceled {
			r.Submit(&r.listen)
		}
	}}
	r.Submit(&r.listen)
	return r, nil
}

// openRing gives a ring that can do all that the engine asks, or says why this host has none.
func openRing(entries uint32, mode uring.Mode) (*uring.Ring, error) {
	raiseMemoryLockLimit()
	u, err := uring.New(entries, mode)
	if err != nil {
		return nil, explain(err)
	}
	for _, opcode := range opcodes {
		if !u.Features().Supports(opcode) {
			return nil, errors.Join(explain(fmt.Errorf("io_uring operation %d: %w", opcode, errors.ErrUnsupported)), u.Close())
		}
	}
	if err := u.LimitWorkers(maxWorkers, maxWorkers); err != nil {
		return nil, errors.Join(explain(err), u.Close())
	}
	return u, nil
}

func raiseMemoryLockLimit() {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil && limit.Cur < limit.Max {
		_ = unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: limit.Max, Max: limit.Max}) // The old limit may well do.
	}
}

func (r *ring) Submit(op *Op) {
	if r.admit(op) {
		r.issue(op)
	}
}

func (r *ring) Cancel(op *Op) {
	op.flight.canceled = true
	if target := op.flight.userData; target != 0 && op.Kind < Read {
		r.cancel(target)
	}
}

func (r *ring) cancel(target uint64) {
	s := r.prepare()
	s.Cancel(target)
	s.UserData = target | cancellation
}

// cancelMissed asks again for the operations that are still in flight. The kernel
// cannot find one that is between its queues, and that may then go back to waiting.
func (r *ring) cancelMissed() {
	for len(r.missed) > 0 {
		last := len(r.missed) - 1
		target := r.missed[last]
		r.missed = r.missed[:last]
		if op := r.slots[uint32(target)]; op != nil && op.flight.userData == target {
			r.cancel(target)
		}
	}
}

// prepare gives a blank submission. If the queue is full, it first hands that to the kernel.
func (r *ring) prepare() *uring.Submission {
	for r.uring.Room() == 0 {
		r.flush()
		r.reap()
	}
	return r.uring.Prepare()
}

// flush submits without waiting. Should a read block after all, the scheduler
// must know of the call, or the next garbage collection would stop the whole process.
func (r *ring) flush() {
	if r.readsHere {
		must(r.uring.Wait(0))
	} else {
		must(r.uring.Submit())
	}
	r.readsHere = false
}

// track returns a submission whose completion will be op's.
func (r *ring) track(op *Op, purpose purpose) *uring.Submission {
	s := r.prepare()
	if len(r.freeSlots) == 0 {
		r.freeSlots = append(r.freeSlots, uint32(len(r.slots)))
		r.slots = append(r.slots, nil)
	}
	last := len(r.freeSlots) - 1
	slot := r.freeSlots[last]
	r.freeSlots, r.slots[slot] = r.freeSlots[:last], op
	r.serial = max(r.serial+1, 1)

	s.UserData = uint64(r.serial)<<32 | uint64(slot)
	op.flight.userData, op.flight.purpose = s.UserData, purpose
	return s
}

func (r *ring) HasWork() bool { return len(r.writes) > 0 || len(r.completed) > 0 || r.readsHere }

func (r *ring) InFlight() int { return max(len(r.slots)-len(r.freeSlots)-1, 0) } // But for the bell's read.

func (r *ring) Wait(timeout time.Duration) {
	r.cancelMissed()
	switch nap, raw := r.nap(timeout); {
	case timeout == 0 || r.HasWork():
		if r.flush(); r.writeDirectly() {
			r.flush()
		}
	case raw:
		must(r.uring.WaitRaw(nap))
	default:
		must(r.uring.Wait(nap))
	}
	r.reap()
	r.woke()
}

func (r *ring) reap() {
	for c, ok := r.uring.Reap(); ok; c, ok = r.uring.Reap() {
		if c.UserData&cancellation != 0 {
			if c.Result < 0 {
				r.missed = append(r.missed, c.UserData&^cancellation)
			}
			continue
		}
		slot := uint32(c.UserData)
		op := r.slots[slot]
		r.slots[slot], r.freeSlots = nil, append(r.freeSlots, slot)
		op.flight.userData = 0
		r.settle(op, int(c.Result))
	}
}

func (r *ring) Dispatch() { r.dispatch(r.complete) }

func (r *ring) Close() error {
	for r.Cancel(&r.listen); r.listen.flight.submitted; r.Dispatch() {
		r.Wait(-1)
	}
	return errors.Join(r.close(), r.uring.Close())
}
