package engine

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

var epoch = time.Now()

// host is the part of an [Engine] that is the same for any that runs on a real machine.
type host struct{}

func (host) Now() time.Duration { return time.Since(epoch) }

func (host) Endpoints(socket int) (local, peer netip.AddrPort) {
	return addrPort(unix.Getsockname(socket)), addrPort(unix.Getpeername(socket))
}

func (host) SetLowWater(socket, n int) {
	_ = unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVLOWAT, n) // It only spares wake-ups.
}

func (host) Skip(socket, n int) {
	// It fails only on a broken connection, whose next operation fails too.
	_, _, _ = unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(socket), 0, uintptr(n), unix.MSG_TRUNC|unix.MSG_DONTWAIT, 0, 0)
}

func (host) NewPipe(size int) (Pipe, error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return Pipe{}, fmt.Errorf("open a pipe: %w", err)
	}
	if _, err := unix.FcntlInt(uintptr(ends[1]), unix.F_SETPIPE_SZ, size); err != nil {
		return Pipe{}, errors.Join(fmt.Errorf("grow a pipe to %d bytes: %w", size, err), unix.Close(ends[0]), unix.Close(ends[1]))
	}
	return Pipe{ReadEnd: ends[0], WriteEnd: ends[1]}, nil
}

func (host) CloseFD(fd int) {
	if err := unix.Close(fd); errors.Is(err, unix.EBADF) {
		panic("engine: descriptor closed twice")
	}
}

// pipeToSocket never blocks, as the pages are in memory and the socket is
// non-blocking. It gives the bytes moved, or a negated error number.
func pipeToSocket(op *Op) int {
	flags := uintptr(unix.SPLICE_F_NONBLOCK)
	if op.More {
		flags |= unix.SPLICE_F_MORE
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_SPLICE, uintptr(op.Pipe.ReadEnd), 0, uintptr(op.FD), 0, uintptr(op.Len), flags)
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}

// memoryToPipe never blocks, as the pages are locked. One that is lost all the same is EFAULT.
func memoryToPipe(op *Op) int {
	vector := unix.Iovec{Base: &op.Buf[0]}
	vector.SetLen(len(op.Buf))
	n, _, errno := unix.Syscall6(unix.SYS_VMSPLICE, uintptr(op.Pipe.WriteEnd), uintptr(unsafe.Pointer(&vector)), 1, unix.SPLICE_F_NONBLOCK, 0, 0)
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}

// sendFiles never blocks. It takes two sends, since a plain read of the bytes that descriptors come with discards those.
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

// resultOf puts a call's outcome as the ring would: a count, or a negated error number.
func resultOf(n int, err error) int {
	if err == nil {
		return n
	}
	errno := unix.EINVAL
	errors.As(err, &errno)
	return -int(errno)
}
