package engine

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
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

// skipped is never read. TCP drops bytes without a copy, but a domain socket must put them somewhere.
var skipped [4096]byte

func (host) Skip(socket, n int) {
	for n > 0 {
		dropped := transfer(unix.SYS_RECVFROM, socket, skipped[:min(n, len(skipped))], unix.MSG_TRUNC)
		if dropped <= 0 { // The connection is broken, and its next operation fails too.
			return
		}
		n -= dropped
	}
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
	closings(fd).Add(1)
	if err := unix.Close(fd); errors.Is(err, unix.EBADF) {
		panic("engine: descriptor closed twice")
	}
}

var closingCounts [1024]atomic.Uint32

// closings changes before a descriptor's number can come to mean another socket, whichever
// loop closes it. Numbers share their counts, so it may also change for no such reason.
func closings(fd int) *atomic.Uint32 { return &closingCounts[uint(fd)%uint(len(closingCounts))] }

// resultOf puts a call's outcome as a ring would: a count, or a negated error number.
func resultOf(n int, err error) int {
	if err == nil {
		return n
	}
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return -int(errno)
	}
	return -int(unix.EINVAL)
}

// outcome is resultOf for a bare system call.
func outcome(n, _ uintptr, errno unix.Errno) int {
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}
