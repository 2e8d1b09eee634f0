package engine

import (
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxEvents is how many sockets one system call can report.
	maxEvents = 256

	// pollInterval is how long a loop with work in hand goes without asking for more. A small read
	// takes three turns, and a system call for each would find nothing.
	pollInterval = 50 * time.Microsecond

	// maxIdleFileWorkers covers a loop's budget on eight volumes. An idle worker holds no thread.
	maxIdleFileWorkers = 256

	// maxThreads replaces Go's limit of 10,000, which ends the process, and which
	// 32 loops on 12 slow disks would pass. The loop's budget for each volume is the real limit.
	maxThreads = 1 << 20
)

// epoll is the [Engine] for hosts that deny io_uring.
//
// It tries an operation on a socket at once, and again at each edge that epoll reports. It reads what is
// cached itself. Every other operation on a file gets a worker, and with that a thread for as long as it blocks.
type epoll struct {
	base
	fd      int
	events  [maxEvents]unix.EpollEvent
	polled  time.Duration
	sockets map[int]*watch
	waiting int      // Operations in those.
	vacated []*watch // Those that an operation has left since the loop last slept.

	fileWorkers *workers[*Op]
	working     int // Operations that they have, or have left in returned.
	returned    returned
}

// returned is where the workers leave their results.
type returned struct {
	sync.Mutex
	results []completion
	awaited bool // The loop is asleep, or about to be, so the next result must ring the bell.
}

var raiseThreadLimit = sync.OnceFunc(func() { debug.SetMaxThreads(maxThreads) })

// NewEpoll returns an engine on epoll and worker threads.
func NewEpoll(options Options) (Engine, error) {
	raiseThreadLimit()
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("epoll_create1: %w", err)
	}
	e := &epoll{fd: fd, sockets: map[int]*watch{}}
	e.fileWorkers = newWorkers(maxIdleFileWorkers, e.work)
	if err := e.init(options); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	// Each stroke is an edge, so the bell is never read.
	if err := e.register(e.bell.fd, unix.EPOLLIN|unix.EPOLLET); err != nil {
		return nil, errors.Join(fmt.Errorf("epoll_ctl: %w", err), e.Close())
	}
	return e, nil
}

func (e *epoll) Submit(op *Op) {
	switch {
	case !e.admit(op):
	case op.Kind.readiness() != 0:
		e.tryOrAwait(op)
	case op.Kind == Read && e.residencyFor(op) != missing && e.readCached(op):
	default:
		for link := op; link != nil; link = link.Next {
			e.working++
		}
		e.fileWorkers.give(op)
	}
}

// work runs on a worker.
func (e *epoll) work(op *Op) {
	var room [2]completion // For data and its checksums.
	results := performChain(room[:0], op)

	r := &e.returned
	r.Lock()
	awaited := r.awaited
	r.results, r.awaited = append(r.results, results...), false
	r.Unlock()
	if awaited {
		e.bell.ring()
	}
}

// collect takes the workers' results. If there is nothing to do even then, and the loop means to sleep, the next will wake it.
func (e *epoll) collect(meansToSleep bool) {
	if e.working == 0 {
		return
	}
	r := &e.returned
	r.Lock()
	defer r.Unlock()
	e.completed, e.working = append(e.completed, r.results...), e.working-len(r.results)
	clear(r.results)
	r.results, r.awaited = r.results[:0], meansToSleep && len(e.completed) == 0
}

func (e *epoll) HasWork() bool { return len(e.writes) > 0 || len(e.completed) > 0 }

func (e *epoll) InFlight() int { return e.waiting + e.working }

func (e *epoll) Wait(timeout time.Duration) {
	e.writeDirectly()
	switch e.collect(timeout != 0); {
	case timeout != 0 && !e.HasWork():
		e.forgetVacant()
		e.poll(e.nap(timeout))
		e.collect(false)
	case !e.HasWork() || e.Now()-e.polled >= pollInterval:
		e.poll(0, true)
	}
	e.woke()
}

// poll waits for events, and acts on them. It uses epoll_pwait, as arm64 has no epoll_wait.
func (e *epoll) poll(timeout time.Duration, raw bool) {
	millis := -1
	if timeout >= 0 { // Rounded up, or the loop would spin through a timer's last millisecond.
		millis = int((min(timeout, math.MaxInt32*time.Millisecond) + time.Millisecond - 1) / time.Millisecond)
	}
	var n int
	if raw {
		n = outcome(unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(e.fd), uintptr(unsafe.Pointer(&e.events)), maxEvents, uintptr(millis), 0, 0))
	} else {
		n = outcome(unix.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(e.fd), uintptr(unsafe.Pointer(&e.events)), maxEvents, uintptr(millis), 0, 0))
	}
	if n < 0 && n != interrupted {
		must(fmt.Errorf("epoll_pwait: %w", unix.Errno(-n)))
	}
	e.polled = e.Now()
	for _, event := range e.events[:max(n, 0)] {
		if fd := int(event.Fd); fd != e.bell.fd {
			e.ready(fd, event.Events)
		}
	}
}

func (e *epoll) Dispatch() { e.dispatch(e.finish) }

func (e *epoll) Close() error {
	e.fileWorkers.dismiss()
	return errors.Join(e.close(), unix.Close(e.fd))
}
