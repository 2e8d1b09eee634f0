// Package systemd tells a service manager how the process stands, by the protocol of sd_notify(3).
package systemd

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Assignments that take no value.
const (
	Ready    = "READY=1"
	Stopping = "STOPPING=1"
	Alive    = "WATCHDOG=1"
)

// Reloading has the time of the reload, by which systemd tells it from an earlier one.
func Reloading() string {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Every kernel has this clock.
	return fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d", now.Nano()/int64(time.Microsecond))
}

// MainPID names the process that is the service from now on.
func MainPID(pid int) string { return "MAINPID=" + strconv.Itoa(pid) }

// Status is the line that `systemctl status` shows.
func Status(text string) string { return "STATUS=" + strings.ReplaceAll(text, "\n", " ") }

// sendTimeout bounds the wait for a manager whose queue is full.
const sendTimeout = 5 * time.Second

// Manager is the service manager that started the process. The zero value is none.
type Manager struct {
	socket string
	// Watchdog is how long the manager waits for [Alive] before it kills the process. Zero is for ever.
	Watchdog time.Duration
}

// FromEnvironment finds the manager.
func FromEnvironment() Manager {
	m := Manager{socket: os.Getenv("NOTIFY_SOCKET")}
	if micros, err := strconv.ParseInt(os.Getenv("WATCHDOG_USEC"), 10, 64); err == nil && micros > 0 && m.socket != "" && meansUs("WATCHDOG_PID") {
		m.Watchdog = time.Duration(micros) * time.Microsecond
	}
	return m
}

func meansUs(variable string) bool {
	pid := os.Getenv(variable)
	return pid == "" || pid == strconv.Itoa(os.Getpid())
}

// FollowsMainPID reports whether the service outlives this process, once [MainPID] has named another.
// That is not so in a container, nor under a program that has merely passed its own environment on.
func (m Manager) FollowsMainPID() bool {
	return m.socket != "" && os.Getpid() != 1 && meansUs("SYSTEMD_EXEC_PID")
}

// SuccessorEnvironment is the environment for a process that is to take this one's place with the manager.
func (m Manager) SuccessorEnvironment() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return m.Watchdog > 0 && strings.HasPrefix(entry, "WATCHDOG_PID=")
	})
}

// Notify sends the assignments as one message.
func (m Manager) Notify(assignments ...string) error {
	if m.socket == "" {
		return nil
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("notify the service manager: %w", err)
	}
	defer func() { _ = unix.Close(fd) }()
	timeout := unix.NsecToTimeval(int64(sendTimeout))
	err = unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &timeout)
	for again := err == nil; again; again = errors.Is(err, unix.EINTR) {
		err = unix.Sendto(fd, []byte(strings.Join(assignments, "\n")), 0, &unix.SockaddrUnix{Name: m.socket})
	}
	if err != nil {
		return fmt.Errorf("notify the service manager at %s: %w", m.socket, err)
	}
	return nil
}
