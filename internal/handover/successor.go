package handover

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/systemd"
)

// Successor is a process that this one has started to take its place.
type Successor struct {
	Outcome
	process *Process
	channel *channel
	timeout time.Duration // For each of its two steps.
}

// Outcome is the process that serves after a reload.
type Outcome struct {
	PID     int
	Release string
}

// StartSuccessor runs the binary that is now at this one's path, and returns once that is prepared
// to serve the pools. Then the caller must see [Successor.TakeOver] succeed, or call [Successor.Dismiss].
func (p *Process) StartSuccessor(ctx context.Context, pools []string, timeout time.Duration) (*Successor, error) {
	s := &Successor{process: p, timeout: timeout}
	offered, err := s.spawn(pools)
	if err != nil {
		return nil, fmt.Errorf("start %s: %w", p.binary, err)
	}
	answer, err := s.exchange(ctx, offered, prepared, "check its configuration and reach the NameNodes")
	switch {
	case err != nil:
	case !slices.Contains(versions, answer.Version):
		err = fmt.Errorf("it speaks version %d of the handover protocol, and this one %v", answer.Version, versions)
	case answer.PID != s.PID:
		err = errors.New("it runs ringnode as a child: a wrapper must use exec")
	}
	if err != nil {
		return nil, s.Dismiss(ctx, err)
	}
	s.Release = answer.Release
	return s, nil
}

// spawn starts the process, and gives the offer that describes its descriptors.
func (s *Successor) spawn(pools []string) (offered message, err error) {
	p := s.process
	if p.keeper != nil && p.keeperLink == 0 {
		if p.keeperLink, err = p.keeper.open(); err != nil {
			return offered, err
		}
	}
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return offered, err
	}
	defer func() { _ = unix.Close(ends[1]) }()
	if s.channel, err = channelOn(ends[0]); err != nil {
		return offered, err
	}

	files := []uintptr{0, 1, 2}
	pass := func(fd int) int {
		files = append(files, uintptr(fd))
		return len(files) - 1
	}
	environment := append(p.manager.SuccessorEnvironment(), fmt.Sprintf("%s=%d", channelVariable, pass(ends[1])))
	offered = message{Kind: offer, Versions: versions, Binary: p.binary, Sockets: p.Sockets.list(), Pools: pools}
	for i := range offered.Sockets {
		offered.Sockets[i].FD = pass(offered.Sockets[i].FD)
	}
	if p.keeperLink != 0 {
		offered.Keeper = pass(p.keeperLink)
	}
	// Not os/exec, which would make the sockets block. In a session of its own, it can be killed with all that it has started.
	attributes := &syscall.ProcAttr{Env: environment, Files: files, Sys: &syscall.SysProcAttr{Setsid: true}}
	if s.PID, err = syscall.ForkExec(p.binary, append([]string{p.binary}, os.Args[1:]...), attributes); err != nil {
		return offered, errors.Join(err, s.channel.Close())
	}
	return offered, nil
}

// exchange sends a message, and waits while the successor does the task that it sets.
func (s *Successor) exchange(ctx context.Context, m message, want kind, task string) (answer message, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, s.timeout, fmt.Errorf("it did not %s within %v", task, s.timeout))
	defer cancel()
	inTime := context.AfterFunc(ctx, func() { _ = s.channel.Close() })
	_ = s.channel.send(m) // If it has gone, its last words say more than this error.
	answer, err = s.channel.await(want)
	if !inTime() {
		return answer, context.Cause(ctx)
	}
	return answer, err
}

// TakeOver says that the volumes are free, and waits until the successor serves. From then on it is the node.
func (s *Successor) TakeOver(ctx context.Context, writable Writable) error {
	if _, err := s.exchange(ctx, message{Kind: released, Writable: writable}, serving, "load the volumes and register"); err != nil {
		return err
	}
	p := s.process
	if p.keeperLink != 0 {
		tellKeeper(p.keeperLink, s.PID)
		p.Notify(systemd.Ready)
	} else {
		p.Notify(systemd.MainPID(s.PID), systemd.Ready)
	}
	p.mute.Store(true)
	p.successor.Store(int64(s.PID))
	p.Sockets.Close()
	if p.Predecessor != nil {
		_ = p.Predecessor.channel.send(message{Kind: retired}) // It has most likely exited.
	}
	if p.keeper != nil {
		go p.keeper.reap(p.end)
	}
	go func() { // Whoever waits for the node sees its end only once this process, its parent, is out of the way.
		if _, err := s.channel.await(retired); err != nil && p.keeper == nil {
			p.end(errNodeEnded)
		}
	}()
	return nil
}

// Dismiss kills the successor, and returns once it is gone, and its locks with it, or ctx has ended. It explains the cause.
func (s *Successor) Dismiss(ctx context.Context, cause error) error {
	_ = unix.Kill(-s.PID, unix.SIGKILL) // It may have ended, but the id is ours until the wait.
	_ = s.channel.Close()               // It may be closed already.
	ended := make(chan unix.WaitStatus, 1)
	go func() {
		_, status, _ := wait(s.PID) // It is our child.
		ended <- status
	}()
	select {
	case status := <-ended:
		if isHangUp(cause) {
			cause = fmt.Errorf("it ended with %s", describe(status))
		}
	case <-ctx.Done():
	}
	return fmt.Errorf("%s did not take over: %w", s.process.binary, cause)
}

func wait(pid int) (ended int, status unix.WaitStatus, err error) {
	for again := true; again; again = errors.Is(err, unix.EINTR) {
		ended, err = unix.Wait4(pid, &status, 0, nil)
	}
	return ended, status, err
}

func describe(status unix.WaitStatus) string {
	if status.Signaled() {
		return fmt.Sprintf("signal %d (%v)", status.Signal(), status.Signal())
	}
	return fmt.Sprintf("exit status %d", status.ExitStatus())
}
