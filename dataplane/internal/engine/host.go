package engine

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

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
