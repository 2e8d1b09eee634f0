package engine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/uring"
)

const (
	// ringEntries is how many operations one system call can submit.
	ringEntries = 256

	// maxWorkers lifts the kernel's cap of four threads a CPU, which one hung
	// disk would use up. The loop's budget for each volume is the real limit.
	maxWorkers = 1024

	// busyWait is how long a loop that just had work waits without telling Go's
	// scheduler. Past it the loop counts as idle, and gives up its P.
	busyWait = 100 * time.Millisecond

	// untracked is the user data of a submission whose completion says nothing.
	untracked = 0
)

// ring is the [Engine] on io_uring.
type ring struct {
	host
	*workers
	options Options
	uring   *uring.Ring
	bell    *bell

	// slots keeps every operation in flight, and so its memory, reachable. A
	// submission's user data is its slot and a serial number, so that a late
	// cancellation cannot hit the slot's next tenant.
	slots     []*Op
	freeSlots []uint32
	serial    uint32

	completed, spare []completion // What awaits Dispatch, and the slice that it last emptied.
	busy             bool
	quietSince       time.Duration // When a wait first came back empty; zero while there is work.

	writes    []*Op // For this thread to make, in the next Wait.
	slowUntil time.Duration

	readsHere   bool // A read is queued that the kernel will try on this thread.
	noCachestat bool
}

// flight is what the ring keeps for an operation in flight.
type flight struct {
	userData uint64 // Zero unless the kernel has it.
	polling  bool   // The kernel has a wait for readiness, not the operation itself.
	canceled bool
	vectors  []unix.Iovec
	peer     *uring.Sockaddr
}

type completion struct {
	op     *Op
	result int // A count, or a negated error number.
}

// NewRing returns an engine on io_uring for the calling thread, to which the goroutine must be locked.
func NewRing(options Options) (Engine, error) {
	raiseMemoryLockLimit()
	u, err := uring.New(ringEntries)
	if errors.Is(err, unix.ENOMEM) {
		return nil, fmt.Errorf("%w (each loop's ring counts some 52 KiB against the limit on locked memory: raise ulimit -l)", err)
	}
	if err != nil {
		return nil, fmt.Errorf("%w (ringnode needs io_uring: check the sysctl kernel.io_uring_disabled and any seccomp profile)", err)
	}
	for _, opcode := range opcodes {
		if !u.Features().Supports(opcode) {
			return nil, errors.Join(fmt.Errorf("io_uring operation %d: %w", opcode, errors.ErrUnsupported), u.Close())
		}
	}
	_ = u.LimitWorkers(maxWorkers, maxWorkers) // Before Linux 5.15 the default must do.
	r := &ring{workers: newWorkers(), options: options, uring: u}
	if r.bell, err = newBell(r); err != nil {
		return nil, errors.Join(err, u.Close())
	}
	return r, nil
}

func raiseMemoryLockLimit() {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil && limit.Cur < limit.Max {
		_ = unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: limit.Max, Max: limit.Max}) // The old limit may well do.
	}
}

func (r *ring) Submit(op *Op) {
	if r.writesDirectly(op) {
		r.writes = append(r.writes, op)
		return
	}
	chain := 0
	for link := op; link != nil; link = link.Next {
		if link.flight.userData != 0 {
			panic("engine: operation submitted while in flight")
		}
		link.flight.canceled = false
		chain++
	}
	r.makeRoom(chain) // A chain that is split over two system calls loses its order.
	for ; op != nil; op = op.Next {
		r.issue(op)
	}
}

func (r *ring) Cancel(op *Op) {
	op.flight.canceled = true
	if userData := op.flight.userData; userData != 0 {
		r.makeRoom(1)
		r.uring.Prepare().Cancel(userData)
	}
}

func (r *ring) makeRoom(submissions int) {
	for r.uring.Room() < submissions {
		r.flush()
		r.reap()
	}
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
func (r *ring) track(op *Op) *uring.Submission {
	r.makeRoom(1)
	if len(r.freeSlots) == 0 {
		r.freeSlots = append(r.freeSlots, uint32(len(r.slots)))
		r.slots = append(r.slots, nil)
	}
	last := len(r.freeSlots) - 1
	slot := r.freeSlots[last]
	r.freeSlots, r.slots[slot] = r.freeSlots[:last], op
	r.serial = max(r.serial+1, 1)

	s := r.uring.Prepare()
	s.UserData = uint64(r.serial)<<32 | uint64(slot)
	op.flight.userData = s.UserData
	return s
}

func (r *ring) HasWork() bool { return len(r.writes) > 0 || len(r.completed) > 0 || r.readsHere }

func (r *ring) InFlight() int { return max(len(r.slots)-len(r.freeSlots)-1, 0) } // But for the bell's read.

func (r *ring) Wait(timeout time.Duration) {
	switch {
	case len(r.writes) > 0:
		r.flush()
		for _, op := range r.writes {
			r.writeDirectly(op)
		}
		r.writes = slices.Delete(r.writes, 0, len(r.writes))
	case timeout == 0 || r.HasWork():
		r.flush()
	case r.busy && (timeout < 0 || timeout > busyWait):
		must(r.uring.WaitRaw(busyWait))
	case r.busy:
		must(r.uring.WaitRaw(timeout))
	default:
		must(r.uring.Wait(timeout))
	}
	r.reap()
	switch {
	case len(r.completed) > 0:
		r.busy, r.quietSince = true, 0
	case r.quietSince == 0:
		r.quietSince = r.Now()
	default:
		r.busy = r.Now()-r.quietSince < busyWait
	}
}

func (r *ring) reap() {
	for c, ok := r.uring.Reap(); ok; c, ok = r.uring.Reap() {
		if c.UserData == untracked {
			continue
		}
		slot := uint32(c.UserData)
		op := r.slots[slot]
		r.slots[slot], r.freeSlots = nil, append(r.freeSlots, slot)
		op.flight.userData = 0
		r.completed = append(r.completed, completion{op, int(c.Result)})
	}
}

func (r *ring) Dispatch() {
	batch := r.completed
	r.completed = r.spare[:0]
	for _, c := range batch {
		r.complete(c.op, c.result)
	}
	clear(batch)
	r.spare = batch
}

func (r *ring) Wake() { r.bell.ring() }

func (r *ring) Close() error {
	r.dismiss()
	return errors.Join(r.bell.close(), r.uring.Close())
}

// must stops the process if the ring itself fails. Nothing that a peer or a
// disk does can cause that, and what the kernel still holds is then unknown.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
