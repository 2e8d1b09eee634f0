package engine

import (
	"errors"

	"golang.org/x/sys/unix"
)

// watch is what an epoll engine knows of a descriptor's number.
//
// A socket is registered when it first has to wait, and stays so, edge-triggered, for as long as it is
// waited for whenever the loop sleeps. Nobody tells the engine when a socket moves on to another loop. If it is
// closed there, [closings] shows that.
type watch struct {
	fd       int
	in, out  *Op    // Waiting.
	events   uint32 // What the socket is registered for,
	closings uint32 // unless this is out of date.
	listed   bool   // Among the engine's vacated.
}

// place is where an operation on the socket waits.
func (w *watch) place(op *Op) **Op {
	if op.Kind.readiness() == unix.POLLIN {
		return &w.in
	}
	return &w.out
}

func (w *watch) vacant() bool { return w.in == nil && w.out == nil }

func (e *epoll) tryOrAwait(op *Op) {
	if result := attempt(op); result != wouldBlock {
		e.settle(op, result)
	} else if err := e.await(op); err != nil {
		e.settle(op, resultOf(0, err))
	}
}

func (e *epoll) await(op *Op) error {
	w := e.sockets[op.FD]
	if w == nil {
		w = &watch{fd: op.FD}
		e.sockets[op.FD] = w
	}
	if *w.place(op) != nil {
		panic("engine: two operations wait for one half of a socket")
	}
	if err := e.arm(w, op); err != nil {
		return err
	}
	*w.place(op) = op
	e.waiting++
	return nil
}

// arm sees to it that an event comes when the socket is ready for op.
func (e *epoll) arm(w *watch, op *Op) error {
	if op.Kind == Accept {
		// For one event only. Closing a listener that another process holds does not end its registration.
		w.events = 0
		return e.register(op.FD, unix.EPOLLIN|unix.EPOLLONESHOT)
	}
	events, closed := uint32(op.Kind.readiness()), closings(op.FD).Load()
	if w.closings == closed && w.events&events != 0 {
		return nil
	}
	if w.closings == closed || !w.vacant() {
		events |= w.events
	}
	if err := e.register(op.FD, events|unix.EPOLLET); err != nil {
		return err
	}
	w.events, w.closings = events, closed
	return nil
}

func (e *epoll) register(fd int, events uint32) error {
	event := unix.EpollEvent{Events: events, Fd: int32(fd)}
	err := unix.EpollCtl(e.fd, unix.EPOLL_CTL_ADD, fd, &event)
	if errors.Is(err, unix.EEXIST) {
		return unix.EpollCtl(e.fd, unix.EPOLL_CTL_MOD, fd, &event)
	}
	return err
}

// ready acts on an event. One that is stale costs a try, and no more.
func (e *epoll) ready(fd int, events uint32) {
	w := e.sockets[fd]
	for _, op := range [...]*Op{w.in, w.out} {
		if op != nil && events&(uint32(op.Kind.readiness())|unix.EPOLLERR|unix.EPOLLHUP) != 0 {
			e.withdraw(w, op)
			e.tryOrAwait(op)
		}
	}
}

func (e *epoll) withdraw(w *watch, op *Op) {
	*w.place(op) = nil
	e.waiting--
	if !w.listed {
		w.listed, e.vacated = true, append(e.vacated, w)
	}
}

// forgetVacant keeps a socket that has moved from waking this thread, to no purpose, at each of its packets.
func (e *epoll) forgetVacant() {
	for _, w := range e.vacated {
		if w.listed = false; w.vacant() && w.events != 0 {
			_ = unix.EpollCtl(e.fd, unix.EPOLL_CTL_DEL, w.fd, nil) // It fails if the socket has been closed, which does as well.
			w.events = 0
		}
	}
	e.vacated = e.vacated[:0]
}

func (e *epoll) Cancel(op *Op) {
	if w := e.sockets[op.FD]; w != nil && *w.place(op) == op {
		e.withdraw(w, op)
		e.settle(op, canceled)
	}
}
