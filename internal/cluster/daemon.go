package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// stopTimeout is how long a daemon may take to obey SIGTERM.
const stopTimeout = 30 * time.Second

// daemon is a server that may be run many times, one run after another, with one log for them all.
type daemon struct {
	name    string
	logPath string

	mu   sync.Mutex
	runs []*run
}

// run is one process of a daemon.
type run struct {
	process *os.Process
	started time.Time
	frozen  atomic.Bool
	awaited atomic.Bool // Someone asked for its end or waits for it, so that is no crash.
	done    chan struct{}
	err     error // Set before done is closed.
}

func (r *run) ended() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

func (d *daemon) launch(cmd *exec.Cmd) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if n := len(d.runs); n > 0 && !d.runs[n-1].ended() {
		return fmt.Errorf("%s is already running", d.name)
	}
	log, err := os.OpenFile(d.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	fmt.Fprintf(log, "--- launcher: %v\n", cmd)
	cmd.Stdout, cmd.Stderr = log, log
	// Its own process group keeps the terminal's Ctrl-C from it, which leaves the order of stopping to us.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}

	r := &run{started: time.Now(), done: make(chan struct{})}
	launched := make(chan error)
	go func() {
		// The death signal follows the thread that forked, so that thread must outlive the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		launched <- err
		if err == nil {
			r.err = cmd.Wait()
			close(r.done)
		}
	}()
	if err := <-launched; err != nil {
		return fmt.Errorf("start %s: %w", d.name, err)
	}
	r.process = cmd.Process
	d.runs = append(d.runs, r)
	return nil
}

// latest returns the current or last run, or nil.
func (d *daemon) latest() *run {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.runs) == 0 {
		return nil
	}
	return d.runs[len(d.runs)-1]
}

func (d *daemon) running() (*run, error) {
	if r := d.latest(); r != nil && !r.ended() {
		return r, nil
	}
	return nil, fmt.Errorf("%s is not running", d.name)
}

func (d *daemon) String() string { return d.name }

// Running reports whether the daemon has a process, frozen or not.
func (d *daemon) Running() bool {
	_, err := d.running()
	return err == nil
}

func (d *daemon) awake() bool {
	r, err := d.running()
	return err == nil && !r.frozen.Load()
}

// PID returns the id of the daemon's latest process, or 0 before the first.
func (d *daemon) PID() int {
	if r := d.latest(); r != nil {
		return r.process.Pid
	}
	return 0
}

// Started returns when the daemon's latest process was launched.
func (d *daemon) Started() time.Time {
	if r := d.latest(); r != nil {
		return r.started
	}
	return time.Time{}
}

// Stop sends SIGTERM and waits for the end. A stop that is slow or ends in a failure is an error.
func (d *daemon) Stop() error {
	r, err := d.running()
	if err != nil {
		return err
	}
	r.end(syscall.SIGTERM)
	if !r.endsWithin(stopTimeout) {
		r.end(syscall.SIGQUIT) // Go and Java both log their stacks.
		r.endsWithin(time.Second)
		r.end(syscall.SIGKILL)
		<-r.done
		return fmt.Errorf("%s still ran %v after SIGTERM", d.name, stopTimeout)
	}
	const javaTerminated = 128 + int(syscall.SIGTERM)
	var exit *exec.ExitError
	if r.err == nil || errors.As(r.err, &exit) && exit.ExitCode() == javaTerminated {
		return nil
	}
	return fmt.Errorf("stop %s: %w", d.name, r.err)
}

// Kill is kill -9, and waits until the process is gone.
func (d *daemon) Kill() error {
	r, err := d.running()
	if err != nil {
		return err
	}
	r.end(syscall.SIGKILL)
	<-r.done
	return nil
}

// end sends a signal that should end the process. It can fail only if the process has ended already.
func (r *run) end(signal syscall.Signal) {
	r.awaited.Store(true)
	_ = r.process.Signal(signal)
	_ = r.process.Signal(syscall.SIGCONT)
}

func (r *run) endsWithin(limit time.Duration) bool {
	select {
	case <-r.done:
		return true
	case <-time.After(limit):
		return false
	}
}

// Freeze suspends the process, with its connections open, and returns once it has stopped.
func (d *daemon) Freeze() error {
	r, err := d.running()
	if err != nil {
		return err
	}
	r.frozen.Store(true)
	if err := r.process.Signal(syscall.SIGSTOP); err != nil {
		return fmt.Errorf("freeze %s: %w", d.name, err)
	}
	return poll(context.Background(), d.name+" to freeze", func(context.Context) (bool, error) {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.process.Pid))
		return strings.Contains(string(status), "State:\tT"), err
	})
}

// Thaw lets a frozen process go on.
func (d *daemon) Thaw() error {
	r, err := d.running()
	if err != nil {
		return err
	}
	r.frozen.Store(false)
	return r.process.Signal(syscall.SIGCONT)
}

// ExpectExit says that the end of the latest process, past or to come, is no crash.
func (d *daemon) ExpectExit() {
	if r := d.latest(); r != nil {
		r.awaited.Store(true)
	}
}

// WaitExit waits for a process that should end by itself, and returns its exit status, or -1 if a signal ended it.
// It implies ExpectExit.
func (d *daemon) WaitExit(ctx context.Context) (int, error) {
	r := d.latest()
	if r == nil {
		return 0, fmt.Errorf("%s was never started", d.name)
	}
	r.awaited.Store(true)
	if err := poll(ctx, d.name+" to exit", func(context.Context) (bool, error) { return r.ended(), nil }); err != nil {
		return 0, err
	}
	var exit *exec.ExitError
	if errors.As(r.err, &exit) {
		return exit.ExitCode(), nil
	}
	return 0, r.err
}

// crashes reports the runs that failed unasked.
func (d *daemon) crashes() (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range d.runs {
		if r.ended() && r.err != nil && !r.awaited.Load() {
			err = errors.Join(err, fmt.Errorf("%s crashed: %w", d.name, r.err))
		}
	}
	return err
}
