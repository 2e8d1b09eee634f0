package engine

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/seccomptest"
)

func TestCancellationThatMissesIsSentAgain(t *testing.T) {
	r := newRig(t, variants[0], Options{})
	_, far := r.domainPair()
	ring := r.Engine.(*ring)
	ring.cancel(uint64(ring.serial+1)<<32 | uint64(len(ring.slots))) // It reaches the kernel ahead of its target.
	r.want(r.start(Op{Kind: Recv, FD: far, Buf: make([]byte, 1)}), 0, ErrCanceled)
}

// Older kernels, FUSE and NFS give these results, which say nothing of the disk or the peer.
func TestPassingRefusalsAreTriedAgain(t *testing.T) {
	r := newRig(t, variants[0], Options{})
	fd, _ := r.file([]byte("abc"))
	near, far := r.domainPair()
	write(t, near, "abc")
	ring, buf := r.Engine.(*ring), make([]byte, 3)
	for _, tc := range []struct {
		op      Op
		purpose purpose
		result  int
	}{
		{Op{Kind: Read, FD: fd, Buf: buf}, toTry, wouldBlock},
		{Op{Kind: Read, FD: fd, Buf: buf}, toWorker, interrupted},
		{Op{Kind: Write, FD: fd, Bufs: pieces("abc")}, toWorker, interrupted},
		{Op{Kind: Peek, FD: far, Buf: buf}, toTry, wouldBlock},
		{Op{Kind: Recv, FD: far, Buf: buf}, toTry, interrupted},
	} {
		c := r.prepare(tc.op)
		c.flight.purpose = tc.purpose
		ring.settle(&c.Op, tc.result)
		r.want(c, 3, nil)
	}
}

func TestEachRefusalOfARingIsExplained(t *testing.T) {
	needRing(t)
	const limitWorkers = 19 // The opcode of io_uring_register that Linux 5.15 brought.
	only := func(call, second uint32, errno unix.Errno) []seccomptest.Refusal {
		return []seccomptest.Refusal{{Call: call, Second: second, Errno: errno}}
	}
	defer func(path string) { disabledSysctl = path }(disabledSysctl)
	for name, tc := range map[string]struct {
		refusals     []seccomptest.Refusal
		sysctl, want string
	}{
		"Docker":           {seccomptest.IOUring(unix.EPERM), "0\n", "a seccomp profile denies"},
		"only its entry":   {only(unix.SYS_IO_URING_ENTER, 0, unix.EPERM), "0\n", "a seccomp profile denies"},
		"kept to a group":  {seccomptest.IOUring(unix.EPERM), "1\n", "kernel.io_uring_group"},
		"disabled":         {seccomptest.IOUring(unix.EPERM), "2\n", "kernel.io_uring_disabled is 2"},
		"SELinux":          {seccomptest.IOUring(unix.EACCES), "", "a security module"},
		"Linux 4.18":       {seccomptest.IOUring(unix.ENOSYS), "", "has no io_uring"},
		"Linux 5.4":        {only(unix.SYS_IO_URING_SETUP, 0, unix.EINVAL), "", "too old"},
		"Linux 5.14":       {only(unix.SYS_IO_URING_REGISTER, limitWorkers, unix.EINVAL), "", "too old"},
		"no locked memory": {only(unix.SYS_IO_URING_SETUP, 0, unix.ENOMEM), "", "ulimit -l"},
	} {
		t.Run(name, func(t *testing.T) {
			disabledSysctl = filepath.Join(t.TempDir(), "sysctl")
			expect.OK(t, os.WriteFile(disabledSysctl, []byte(tc.sysctl), 0o600))
			refuse(t, tc.refusals...)
			_, made := NewRing(Options{})
			for _, err := range []error{ProbeRing(), made} {
				if !errors.Is(err, tc.refusals[0].Errno) || !strings.Contains(err.Error(), tc.want) {
					t.Errorf("got %v, want %q", err, tc.want)
				}
			}
		})
	}
}

func TestRingThatLacksAnOperationIsRefused(t *testing.T) {
	needRing(t)
	opcodes = append(opcodes, 250)
	defer func() { opcodes = opcodes[:len(opcodes)-1] }()
	if err := ProbeRing(); !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), "too old") {
		t.Errorf("got %v", err)
	}
}
