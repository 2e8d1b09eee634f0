package handover

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// DefaultTimeout is for each of a successor's two steps. It leaves time to take
	// the volumes back before the clients that are queued give up, at 60 s.
	DefaultTimeout = 30 * time.Second

	// askTimeout is for an asker to state its request, or take the answer.
	askTimeout = 10 * time.Second
	// acceptPause is the wait after a failed accept, as when descriptors have run out.
	acceptPause = 100 * time.Millisecond
)

// Request asks for a reload.
type Request struct {
	Timeout time.Duration

	process  *Process
	outcome  Outcome
	err      error
	answered chan struct{}
}

// Requests has one at a time: others are refused until that is answered.
func (p *Process) Requests() <-chan *Request { return p.requests }

// Answer ends the reload.
func (r *Request) Answer(outcome Outcome, err error) {
	r.outcome, r.err = outcome, err
	r.process.busy.Store(false)
	close(r.answered)
}

// Reload has the node hand over, and waits for the outcome. It may be called until [Process.Finish] returns.
func (p *Process) Reload(timeout time.Duration) (Outcome, error) {
	if !p.busy.CompareAndSwap(false, true) {
		return Outcome{}, errors.New("another reload is under way")
	}
	if pid := int(p.successor.Load()); pid != 0 {
		p.busy.Store(false)
		if p.keeper != nil {
			pid = p.keeper.node()
		}
		return Ask(pid, timeout)
	}
	r := &Request{Timeout: timeout, process: p, answered: make(chan struct{})}
	p.requests <- r
	select {
	case <-r.answered:
	case <-p.finished:
	}
	select {
	case <-r.answered:
		return r.outcome, r.err
	default:
		return Outcome{}, errors.New("the node has stopped")
	}
}

// socketOf is abstract, so it needs no directory and leaves no file. Containers may share the network and repeat a pid.
func socketOf(pid int) string {
	var namespace unix.Stat_t
	_ = unix.Stat("/proc/self/ns/pid", &namespace) // Without /proc it is 0, for the asker too.
	return fmt.Sprintf("@ringnode/%d/%d", namespace.Ino, pid)
}

// Listen takes the requests of [Ask], until [Process.Finish].
func (p *Process) Listen(log *slog.Logger) {
	p.log = log
	listener, err := net.Listen("unix", socketOf(os.Getpid()))
	if err != nil {
		log.Warn("`ringnode reload` cannot reach this process; SIGHUP still can", "error", err)
		return
	}
	p.listener = listener
	p.answering.Go(func() {
		for {
			switch conn, err := listener.Accept(); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(acceptPause)
			default:
				p.answering.Go(func() { p.answer(newChannel(conn)) })
			}
		}
	})
}

func (p *Process) answer(c *channel) {
	defer func() { _ = c.Close() }()
	timeout, err := readRequest(c, os.Geteuid())
	var outcome Outcome
	if err == nil {
		outcome, err = p.Reload(timeout)
	}
	_ = c.SetDeadline(time.Now().Add(askTimeout)) // It fails only on a closed socket.
	if err != nil {
		c.sendFailure(err)
		return
	}
	_ = c.send(message{Kind: serving, PID: outcome.PID, Release: outcome.Release}) // The asker need not have waited.
}

func readRequest(c *channel, owner int) (timeout time.Duration, err error) {
	peer, err := peerOf(c.Conn)
	if err != nil {
		return 0, err
	}
	if err := mayAsk(int(peer.Uid), owner); err != nil {
		return 0, err
	}
	_ = c.SetDeadline(time.Now().Add(askTimeout)) // It fails only on a closed socket.
	request, err := c.await(reload)
	if err != nil {
		return 0, fmt.Errorf("read the request: %w", err)
	}
	if timeout = time.Duration(request.TimeoutMillis) * time.Millisecond; timeout <= 0 {
		timeout = DefaultTimeout
	}
	_, err = agree(request.Versions)
	return timeout, err
}

func mayAsk(user, owner int) error {
	if user != owner && user != 0 {
		return fmt.Errorf("only root and the node's own user, %d, may reload it", owner)
	}
	return nil
}

func peerOf(conn net.Conn) (peer *unix.Ucred, err error) {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return nil, err
	}
	if closed := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) }); closed != nil {
		return nil, closed
	}
	return peer, err
}

// Ask has another process reload, and waits for the outcome.
func Ask(pid int, timeout time.Duration) (Outcome, error) {
	conn, err := net.Dial("unix", socketOf(pid))
	if err != nil {
		return Outcome{}, fmt.Errorf("process %d is not a running ringnode, or is in another container: %w", pid, err)
	}
	defer func() { _ = conn.Close() }()
	if peer, err := peerOf(conn); err != nil || int(peer.Pid) != pid { // Anyone can bind an abstract name.
		return Outcome{}, errors.Join(fmt.Errorf("another process than %d holds %s; send SIGHUP instead", pid, socketOf(pid)), err)
	}
	// The successor's two steps, the node's own two, and time to spare. Only a frozen node takes longer.
	patience := 4*timeout + time.Minute
	_ = conn.SetDeadline(time.Now().Add(patience)) // It fails only on a closed socket.
	c := newChannel(conn)
	_ = c.send(message{Kind: reload, Versions: versions, TimeoutMillis: max(timeout.Milliseconds(), 1)}) // A refusal may come first.
	switch answer, err := c.await(serving); {
	case isHangUp(err):
		return Outcome{}, fmt.Errorf("process %d ended without an answer", pid)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return Outcome{}, fmt.Errorf("process %d gave no answer within %v", pid, patience)
	default:
		return Outcome{answer.PID, answer.Release}, err
	}
}
