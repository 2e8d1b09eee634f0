package engine

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/uring"
)

// opcodes are the ring operations that issue uses.
var opcodes = []uring.Opcode{
	uring.OpAccept, uring.OpConnect, uring.OpRecv, uring.OpSend, uring.OpPoll, uring.OpTimeout, uring.OpCancel, uring.OpRead,
	uring.OpSplice, uring.OpWritev, uring.OpFsync, uring.OpFallocate, uring.OpFadvise, uring.OpSyncFileRange,
}

// maxResidencyCheck bounds the pages that a loop counts itself, to spare a kernel worker a needless prefetch.
const maxResidencyCheck = 8 << 20

var halfClosedPause = unix.NsecToTimespec(int64(5 * time.Millisecond))

// issue turns an operation into a submission.
func (r *ring) issue(op *Op) {
	switch op.Kind {
	case Accept:
		r.track(op).Accept(op.FD, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
	case Connect:
		r.connect(op)
	case Recv:
		r.track(op).Recv(op.FD, op.Buf, 0)
	case Peek:
		r.track(op).Recv(op.FD, op.Buf, unix.MSG_PEEK)
	case Send:
		flags := unix.MSG_NOSIGNAL
		if op.More {
			flags |= unix.MSG_MORE
		}
		r.track(op).Send(op.FD, op.Buf, flags)
	case listenToBell:
		r.track(op).Read(op.FD, op.Buf, 0)
	case PipeToSocket:
		// On the ring a splice always costs a trip to a kernel worker. This half needs none.
		r.completed = append(r.completed, completion{op, pipeToSocket(op)})
	case MemoryToPipe:
		r.completed = append(r.completed, completion{op, memoryToPipe(op)})
	case SendFiles:
		r.completed = append(r.completed, completion{op, sendFiles(op)})
	default:
		if op.Kind == Prefetch && op.Len <= maxResidencyCheck && r.residency(op.FD, op.Offset, op.Len) == cached {
			r.completed = append(r.completed, completion{op, 0})
			return
		}
		s := r.track(op)
		describeFileOp(s, op)
		if op.Kind == Read && r.readsHereSafely(op) {
			r.readsHere = true
		} else {
			s.Async()
		}
		if op.Next != nil {
			s.Link()
		}
	}
}

func describeFileOp(s *uring.Submission, op *Op) {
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

// vectors is Bufs in the kernel's form.
func (op *Op) vectors() []unix.Iovec {
	vectors := op.flight.vectors[:0]
	for _, buf := range op.Bufs {
		vector := unix.Iovec{Base: &buf[0]}
		vector.SetLen(len(buf))
		vectors = append(vectors, vector)
	}
	op.flight.vectors = vectors
	return vectors
}

func (r *ring) connect(op *Op) {
	var err error
	if op.FD, err = newSocket(op.Peer, unix.SOCK_NONBLOCK, op.Socket); err != nil {
		r.completed = append(r.completed, completion{op, resultOf(0, err)})
		return
	}
	op.flight.peer = uring.NewSockaddr(op.Peer)
	r.track(op).Connect(op.FD, op.flight.peer)
}

// complete gives an operation its result, or carries on with one that had to wait for its socket.
func (r *ring) complete(op *Op, result int) {
	events := op.Kind.readiness()
	wasReady := op.flight.polling && (result >= 0 || result == -int(unix.ETIME))
	mustWait := events != 0 && (result == -int(unix.EAGAIN) || result == -int(unix.EINTR))
	op.flight.polling = false

	switch {
	case (wasReady || mustWait) && op.flight.canceled:
		op.Done(0, ErrCanceled)
	case wasReady && result == unix.POLLRDHUP:
		// Every poll ends at once when the peer has closed its half, though it may still be reading.
		r.track(op).Timeout(&halfClosedPause)
		op.flight.polling = true
	case wasReady:
		r.issue(op)
	case mustWait:
		r.track(op).Poll(op.FD, events)
		op.flight.polling = true
	case result < 0:
		if op.Kind == Connect && op.FD >= 0 {
			r.CloseFD(op.FD)
		}
		op.Done(0, unix.Errno(-result))
	case op.Kind == Connect:
		op.Done(op.FD, nil)
	default:
		op.Done(result, nil)
	}
}

// readiness is the event that an operation waits for if its socket would block.
func (k Kind) readiness() uint16 {
	switch k {
	case Accept, Recv, Peek:
		return unix.POLLIN
	case Send, SendFiles, PipeToSocket:
		return unix.POLLOUT
	default:
		return 0
	}
}
