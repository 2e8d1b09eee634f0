package loadgen

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// timer is a phase's source of time.
type timer interface {
	now() time.Duration
	// sleepUntil is for one goroutine at a time, which expects to call it every interval.
	sleepUntil(t, interval time.Duration)
}

// A sleeper wakes early and spins, since waking an idle CPU takes tens of microseconds. It spins for at most a
// quarter of its interval, to leave the CPU to a DataNode on the same machine.
const (
	maxSpin     = 150 * time.Microsecond
	spinDivisor = 4
)

// preciseTimer sleeps on a timerfd. Go's own timers can be a millisecond late, ten times what a small read takes.
type preciseTimer struct {
	epoch   time.Time
	file    *os.File
	fd      int
	unwatch func() bool
	ticks   [8]byte
}

// newPreciseTimer returns a timer that stops sleeping when ctx ends.
func newPreciseTimer(ctx context.Context) (*preciseTimer, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create a timer: %w", err)
	}
	t := &preciseTimer{epoch: time.Now(), file: os.NewFile(uintptr(fd), "timerfd"), fd: fd}
	t.unwatch = context.AfterFunc(ctx, func() { _ = t.file.SetReadDeadline(t.epoch) })
	return t, nil
}

func (t *preciseTimer) close() {
	t.unwatch()
	_ = t.file.Close() // It holds no data.
}

func (t *preciseTimer) now() time.Duration { return time.Since(t.epoch) }

func (t *preciseTimer) sleepUntil(deadline, interval time.Duration) {
	if nap := deadline - t.now() - min(maxSpin, interval/spinDivisor); nap > 0 {
		if err := unix.TimerfdSettime(t.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(nap))}, nil); err != nil {
			panic(fmt.Sprintf("loadgen: set a timer for %v: %v", nap, err))
		}
		if _, err := t.file.Read(t.ticks[:]); err != nil {
			return // The context has ended.
		}
	}
	for t.now() < deadline { //nolint:revive // Spinning is the point.
	}
}
