// Package seccomptest has the kernel refuse system calls, as a container's profile or an older kernel would.
package seccomptest

import (
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Refusal answers a system call with an error.
type Refusal struct {
	Call   uint32
	Second uint32 // If it is not zero, only calls with this second argument are refused.
	Errno  unix.Errno
}

// IOUring refuses all of io_uring. Docker's default profile does so with EPERM.
func IOUring(errno unix.Errno) []Refusal {
	return []Refusal{
		{Call: unix.SYS_IO_URING_SETUP, Errno: errno}, {Call: unix.SYS_IO_URING_ENTER, Errno: errno}, {Call: unix.SYS_IO_URING_REGISTER, Errno: errno},
	}
}

// Offsets in the kernel's struct seccomp_data, on a little-endian machine.
const callAt, secondArgumentAt = 0, 24

// Refuse puts a filter on the calling thread, and on every process that it starts or becomes. It
// locks the goroutine to the thread for good, so that the two end together. It needs no privilege.
func Refuse(refusals ...Refusal) error {
	load := func(offset uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
	}
	skipUnless := func(value uint32, instructions uint8) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: value, Jf: instructions}
	}
	answer := func(verdict uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: verdict}
	}

	var filter []unix.SockFilter
	for _, r := range refusals {
		if r.Second != 0 {
			filter = append(filter, load(secondArgumentAt), skipUnless(r.Second, 3))
		}
		filter = append(filter, load(callAt), skipUnless(r.Call, 1), answer(unix.SECCOMP_RET_ERRNO|uint32(r.Errno)))
	}
	filter = append(filter, answer(unix.SECCOMP_RET_ALLOW))

	runtime.LockOSThread()
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("give up new privileges: %w", err)
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program))); errno != 0 {
		return fmt.Errorf("install a seccomp filter: %w", errno)
	}
	return nil
}
