package engine

import (
	"cmp"
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The functions here make the system call for an operation on a socket, and never
// wait for the peer. Each gives a count, or a negated error number.

// readiness is the event that an operation waits for if its socket would block, or zero for one on a file. poll and epoll number it alike.
func (k Kind) readiness() uint16 {
	switch k {
	case Accept, Recv, Peek:
		return unix.POLLIN
	case Connect, Send, SendFiles, PipeToSocket:
		return unix.POLLOUT
	default:
		return 0
	}
}

// attempt gives wouldBlock if the operation is to be tried again once its socket is ready.
func attempt(op *Op) int {
	for {
		if result := attemptOnce(op); result != interrupted {
			return result
		}
	}
}

func attemptOnce(op *Op) int {
	switch op.Kind {
	case Accept:
		return accept(op.FD)
	case Connect:
		return connect(op)
	case Recv, Peek:
		return transfer(unix.SYS_RECVFROM, op.FD, op.Buf, op.messageFlags())
	case Send:
		return transfer(unix.SYS_SENDTO, op.FD, op.Buf, op.messageFlags())
	case SendFiles:
		return sendFiles(op)
	default:
		return pipeToSocket(op)
	}
}

// acceptPatience rounds up to one tick of the kernel's clock.
var acceptPatience = unix.Timeval{Usec: 1}

// accept neither sets nor trusts the listener's O_NONBLOCK, which belongs to every process that
// holds the socket. Should one of those take the connection that the poll saw, a timeout ends the wait.
func accept(listener int) int {
	if ready := resultOf(unix.Poll([]unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}, 0)); ready <= 0 {
		return cmp.Or(ready, wouldBlock)
	}
	if err := unix.SetsockoptTimeval(listener, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &acceptPatience); err != nil {
		return resultOf(0, err)
	}
	return outcome(unix.Syscall6(unix.SYS_ACCEPT4, uintptr(listener), 0, 0, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0, 0))
}

// connect starts to connect. Called again, it tells how that has gone.
func connect(op *Op) int {
	switch err := unix.Connect(op.FD, sockaddr(op.Peer)); {
	case errors.Is(err, unix.EINPROGRESS), errors.Is(err, unix.EALREADY):
		return wouldBlock
	case errors.Is(err, unix.EAGAIN): // The kernel is short of routes or ports, and no event will follow.
		return -int(unix.EADDRNOTAVAIL)
	default:
		return resultOf(0, err)
	}
}

// messageFlags are those of a Recv, a Peek or a Send.
func (op *Op) messageFlags() int {
	switch {
	case op.Kind == Recv:
		return 0
	case op.Kind == Peek:
		return unix.MSG_PEEK
	case op.More:
		return unix.MSG_NOSIGNAL | unix.MSG_MORE
	default:
		return unix.MSG_NOSIGNAL
	}
}

func transfer(call uintptr, socket int, buf []byte, flags int) int {
	return outcome(unix.RawSyscall6(call,
		uintptr(socket), uintptr(unsafe.Pointer(unsafe.SliceData(buf))), uintptr(len(buf)), uintptr(flags|unix.MSG_DONTWAIT), 0, 0))
}

// pipeToSocket needs a non-blocking socket. It has no way to decline SIGPIPE, which Go's runtime ignores.
func pipeToSocket(op *Op) int {
	flags := uintptr(unix.SPLICE_F_NONBLOCK)
	if op.More {
		flags |= unix.SPLICE_F_MORE
	}
	return outcome(unix.RawSyscall6(unix.SYS_SPLICE, uintptr(op.Pipe.ReadEnd), 0, uintptr(op.FD), 0, uintptr(op.Len), flags))
}

// sendFiles takes two sends, since a plain read of the bytes that descriptors come with discards those.
func sendFiles(op *Op) int {
	const flags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL
	sent, last := 0, len(op.Buf)-1
	if last > 0 {
		if sent = resultOf(unix.SendmsgN(op.FD, op.Buf[:last], nil, nil, flags)); sent < last {
			return sent
		}
	}
	if _, err := unix.SendmsgN(op.FD, op.Buf[last:], unix.UnixRights(op.Files...), nil, flags); err != nil {
		return cmp.Or(sent, resultOf(0, err)) // If some bytes went, the next try meets the error.
	}
	return len(op.Buf)
}
