package engine

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/uring"
)

// opcodes are the ring operations that the engine uses.
var opcodes = []uring.Opcode{
	uring.OpRecv, uring.OpSend, uring.OpPoll, uring.OpTimeout, uring.OpCancel, uring.OpRead,
	uring.OpSplice, uring.OpWritev, uring.OpFsync, uring.OpFallocate, uring.OpFadvise, uring.OpSyncFileRange,
}

// purpose says what the ring was given of an operation, and so what its result means.
type purpose uint8

const (
	notOnRing purpose = iota
	toWait            // A wait for its socket, not the operation itself.
	toTry             // The operation, which the kernel first tries on this thread.
	toWorker          // The operation, for a kernel worker.
)

var halfClosedPause = unix.NsecToTimespec(int64(5 * time.Millisecond))

// issue turns an operation into a submission, unless this thread does better by itself.
func (r *ring) issue(op *Op) {
	switch op.Kind {
	case Recv, Peek:
		r.track(op, toTry).Recv(op.FD, op.Buf, op.messageFlags())
	case Send:
		r.track(op, toTry).Send(op.FD, op.Buf, op.messageFlags())
	case listenToBell:
		r.track(op, toTry).Read(op.FD, op.Buf, 0)
	case Accept, Connect, SendFiles, PipeToSocket:
		// On the ring a splice always costs a trip to a kernel worker. An accept there takes a connection's
		// only wake-up, so one that is then canceled leaves another process on the same listener asleep.
		if result := attempt(op); result == wouldBlock {
			r.awaitSocket(op)
		} else {
			r.settle(op, result)
		}
	case Read:
		r.read(op)
	default:
		r.giveToWorker(op)
	}
}

func (r *ring) awaitSocket(op *Op) { r.track(op, toWait).Poll(op.FD, op.Kind.readiness()) }

func (r *ring) read(op *Op) {
	switch found := r.residencyFor(op); {
	case found == cached:
		r.track(op, toTry).Read(op.FD, op.Buf, op.Offset)
		r.readsHere = true
	case found == missing || !r.readCached(op):
		r.giveToWorker(op)
	}
}

func (r *ring) giveToWorker(op *Op) {
	s := r.track(op, toWorker)
	s.Async()
	switch op.Kind {
	case Read:
		s.Read(op.FD, op.Buf, op.Offset)
	case FileToPipe:
		s.Splice(op.FD, op.Offset, op.Pipe.WriteEnd, op.Len, unix.SPLICE_F_NONBLOCK)
	case Write:
		s.Writev(op.FD, op.vectors(), op.Offset)
	case Sync:
		s.Fdatasync(op.FD)
	case Allocate:
		s.Fallocate(op.FD, unix.FALLOC_FL_KEEP_SIZE, op.Offset, int64(op.Len))
	case Prefetch:
		s.Fadvise(op.FD, op.Offset, op.Len, unix.FADV_WILLNEED)
	case Evict:
		s.Fadvise(op.FD, op.Offset, op.Len, unix.FADV_DONTNEED)
	case WriteBack:
		s.SyncFileRange(op.FD, op.Offset, op.Len, unix.SYNC_FILE_RANGE_WRITE)
	default:
		panic(fmt.Sprintf("engine: operation of kind %d", op.Kind))
	}
}

// complete gives an operation its result, or carries on with one that has none yet.
func (r *ring) complete(op *Op, result int) {
	purpose := op.flight.purpose
	op.flight.purpose = notOnRing
	switch {
	case purpose == notOnRing || op.Kind == listenToBell:
		r.finish(op, result)
	case op.Kind.readiness() != 0:
		r.completeOnSocket(op, purpose, result)
	case result == interrupted, result == wouldBlock && purpose == toTry:
		r.giveToWorker(op)
	default:
		r.follow(op, result)
		r.finish(op, result)
	}
}

func (r *ring) completeOnSocket(op *Op, purpose purpose, result int) {
	wasReady := purpose == toWait && (result >= 0 || result == -int(unix.ETIME))
	mustWait := result == wouldBlock || result == interrupted
	switch {
	case !wasReady && !mustWait:
		r.finish(op, result)
	case op.flight.canceled:
		r.finish(op, canceled)
	case mustWait:
		r.awaitSocket(op)
	case result == unix.POLLRDHUP:
		// Every poll ends at once when the peer has closed its half, though it may still be reading.
		r.track(op, toWait).Timeout(&halfClosedPause)
	default:
		r.issue(op)
	}
}

// follow goes on with a chain of writes. The kernel's own links will not do: when it is
// short of memory it takes only the head of a chain, and later runs the rest whatever became of that.
func (r *ring) follow(op *Op, result int) {
	if op.Next != nil && result == op.size() {
		r.giveToWorker(op.Next)
		return
	}
	for next := op.Next; next != nil; next = next.Next {
		r.settle(next, canceled)
	}
}
