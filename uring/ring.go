// Package uring is a small binding of Linux's io_uring, 5.12 or later.
//
// A [Ring] belongs to the thread that made it: lock the goroutine to its thread
// first. The kernel holds the addresses in a submission where Go's collector
// cannot see them, so the caller keeps that memory off the stack and reachable
// until the operation completes.
package uring

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Ring is a submission queue and a completion queue shared with the kernel.
type Ring struct {
	fd             int
	rings, entries []byte // The two mappings.
	features       Features

	submissions    []Submission
	sqHead, sqTail *atomic.Uint32
	prepared       uint32 // The tail, with entries that the kernel has not been shown.

	completions    []Completion
	cqHead, cqTail *atomic.Uint32

	// The arguments of a wait live here, on the heap, since one holds the other's address.
	wait    waitArgument
	timeout unix.Timespec
}

// completionsPerSubmission sizes the completion queue. Many more operations are
// in flight than are submitted at once; past this the kernel queues them itself, slowly.
const completionsPerSubmission = 8

// New sets up a ring with room for at least the given number of submissions, in
// the latest mode up to best that the kernel offers.
func New(entries uint32, best Mode) (*Ring, error) {
	r := &Ring{features: Features{Mode: best}}
	p, err := r.setUp(entries)
	if err != nil {
		return nil, err
	}
	if err = r.probe(p); err == nil {
		err = r.mapQueues(p)
	}
	if err == nil {
		err = r.Submit() // A seccomp profile may allow one call and deny the next.
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Ring) setUp(entries uint32) (*params, error) {
	for ; ; r.features.Mode-- {
		p := &params{flags: modeFlags[r.features.Mode] | setupCQSize, cqEntries: entries * completionsPerSubmission}
		fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, uintptr(entries), uintptr(unsafe.Pointer(p)), 0)
		if errno == 0 {
			r.fd = int(fd)
			return p, nil
		}
		if errno != unix.EINVAL || r.features.Mode == Interrupting {
			return nil, fmt.Errorf("io_uring_setup: %w", errno)
		}
	}
}

func (r *Ring) mapQueues(p *params) (err error) {
	mmap := func(offset int64, size uint32) ([]byte, error) {
		return unix.Mmap(r.fd, offset, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	}
	size := max(p.sq.array+p.sqEntries*4, p.cq.entries+p.cqEntries*uint32(unsafe.Sizeof(Completion{})))
	if r.rings, err = mmap(offsetRings, size); err != nil {
		return fmt.Errorf("map the ring's queues: %w", err)
	}
	if r.entries, err = mmap(offsetEntries, p.sqEntries*uint32(unsafe.Sizeof(Submission{}))); err != nil {
		return fmt.Errorf("map the ring's entries: %w", err)
	}
	r.sqHead, r.sqTail = at[atomic.Uint32](r.rings, p.sq.head), at[atomic.Uint32](r.rings, p.sq.tail)
	r.cqHead, r.cqTail = at[atomic.Uint32](r.rings, p.cq.head), at[atomic.Uint32](r.rings, p.cq.tail)
	r.submissions = unsafe.Slice(at[Submission](r.entries, 0), p.sqEntries)
	r.completions = unsafe.Slice(at[Completion](r.rings, p.cq.entries), p.cqEntries)

	// Entries are used in order, so the kernel's index of them never changes.
	index := unsafe.Slice(at[uint32](r.rings, p.sq.array), p.sqEntries)
	for i := range index {
		index[i] = uint32(i)
	}
	return nil
}

func at[T any](mapping []byte, offset uint32) *T { return (*T)(unsafe.Pointer(&mapping[offset])) }

// Close destroys the ring. Collect every completion first: the kernel ends what
// is still in flight only some time later, and uses its memory until then.
func (r *Ring) Close() error {
	var errs []error
	for _, mapping := range [][]byte{r.rings, r.entries} {
		if mapping != nil {
			errs = append(errs, unix.Munmap(mapping))
		}
	}
	errs = append(errs, unix.Close(r.fd))
	*r = Ring{fd: -1}
	return errors.Join(errs...)
}

// Room counts the submissions that fit before the next call to [Ring.Submit] or a wait.
func (r *Ring) Room() int { return len(r.submissions) - int(r.prepared-r.sqHead.Load()) }

// Prepare returns a blank submission for the caller to fill, or nil if there is no [Ring.Room].
func (r *Ring) Prepare() *Submission {
	if r.Room() == 0 {
		return nil
	}
	s := &r.submissions[r.prepared&uint32(len(r.submissions)-1)]
	*s = Submission{}
	r.prepared++
	return s
}

// Reap takes the oldest completion, if there is one.
func (r *Ring) Reap() (Completion, bool) {
	head := r.cqHead.Load()
	if head == r.cqTail.Load() {
		return Completion{}, false
	}
	c := r.completions[head&uint32(len(r.completions)-1)]
	r.cqHead.Store(head + 1)
	return c, true
}

// Submit hands the prepared submissions to the kernel and gathers the
// completions that are ready, without waiting for any.
func (r *Ring) Submit() error { return r.enter(0, -1, true) }

// Wait is [Ring.Submit], and then waits for a completion, a signal or the
// timeout. A negative timeout is none.
func (r *Ring) Wait(timeout time.Duration) error { return r.enter(1, timeout, false) }

// WaitRaw is [Ring.Wait] unknown to Go's scheduler, which saves handing the
// thread's P away and getting one back. The P is idle meanwhile, so keep the
// timeout short and GOMAXPROCS above the number of threads that wait this way.
func (r *Ring) WaitRaw(timeout time.Duration) error { return r.enter(1, timeout, true) }

func (r *Ring) enter(completions uintptr, timeout time.Duration, raw bool) error {
	r.sqTail.Store(r.prepared)
	submissions := uintptr(r.prepared - r.sqHead.Load())
	r.wait.timespec = 0
	if timeout >= 0 {
		r.timeout = unix.NsecToTimespec(int64(timeout))
		r.wait.timespec = addressOf(&r.timeout)
	}

	const flags, size = enterGetEvents | enterExtArg, unsafe.Sizeof(waitArgument{})
	var errno unix.Errno
	if raw {
		_, _, errno = unix.RawSyscall6(unix.SYS_IO_URING_ENTER,
			uintptr(r.fd), submissions, completions, flags, uintptr(unsafe.Pointer(&r.wait)), size)
	} else {
		_, _, errno = unix.Syscall6(unix.SYS_IO_URING_ENTER,
			uintptr(r.fd), submissions, completions, flags, uintptr(unsafe.Pointer(&r.wait)), size)
	}
	switch errno {
	case 0, unix.ETIME, unix.EINTR:
		return nil
	case unix.EBUSY, unix.EAGAIN, unix.ENOMEM:
		return nil // Short of room or memory: what was not taken stays queued for the next call.
	default:
		return fmt.Errorf("io_uring_enter: %w", errno)
	}
}

func (r *Ring) register(what uintptr, argument unsafe.Pointer, count uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), what, uintptr(argument), count, 0, 0); errno != 0 {
		return fmt.Errorf("io_uring_register %d: %w", what, errno)
	}
	return nil
}

// LimitWorkers caps the kernel threads that run this ring's blocking
// operations: those on regular files, and the rest. It needs Linux 5.15.
func (r *Ring) LimitWorkers(files, others uint32) error {
	limits := [2]uint32{files, others}
	return r.register(registerMaxWorkers, unsafe.Pointer(&limits), uintptr(len(limits)))
}
