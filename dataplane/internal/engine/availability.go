package engine

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"ringnode/uring"
)

// The engines' names.
const (
	RingName  = "io_uring"
	EpollName = "epoll"
)

// NameOf names an engine of this package. Any other has no name.
func NameOf(e Engine) string {
	switch e.(type) {
	case *ring:
		return RingName
	case *epoll:
		return EpollName
	default:
		return ""
	}
}

// ProbeRing gives the error that [NewRing] would give now, which says what to do about it.
func ProbeRing() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	u, err := openRing(ringEntries, uring.Deferred)
	if err != nil {
		return err
	}
	return u.Close()
}

var disabledSysctl = "/proc/sys/kernel/io_uring_disabled"

// explain adds the likely cause to a failure to set up a ring.
func explain(err error) error {
	var cause string
	switch {
	case errors.Is(err, unix.EPERM):
		cause = whoForbids()
	case errors.Is(err, unix.EACCES):
		cause = "a security module such as SELinux or AppArmor denies io_uring"
	case errors.Is(err, unix.ENOSYS):
		cause = "the kernel has no io_uring, or a seccomp profile hides it"
	case errors.Is(err, unix.ENOMEM):
		cause = "each loop's ring counts some 52 KiB against the limit on locked memory: raise ulimit -l"
	case errors.Is(err, unix.EINVAL), errors.Is(err, errors.ErrUnsupported):
		cause = "the kernel's io_uring is too old: ringnode needs that of Linux 5.15"
	default:
		return err
	}
	return fmt.Errorf("%s (%w)", cause, err)
}

func whoForbids() string {
	setting, _ := os.ReadFile(disabledSysctl) // There is none before Linux 6.6.
	switch strings.TrimSpace(string(setting)) {
	case "1":
		return "the sysctl kernel.io_uring_disabled is 1, which keeps io_uring to the group in kernel.io_uring_group"
	case "2":
		return "the sysctl kernel.io_uring_disabled is 2, which denies io_uring to everyone"
	default:
		return "a seccomp profile denies io_uring, as Docker's default one does"
	}
}
