package handover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/systemd"
)

// Process is this process, as one of a line that serves the same node. The zero value stands alone, and is never reloaded.
type Process struct {
	Sockets Sockets
	// Predecessor is nil unless a reload has started this process.
	Predecessor *Predecessor

	binary  string
	manager systemd.Manager
	log     *slog.Logger
	end     context.CancelCauseFunc

	// mute is set while another process is the node: a STOPPING from this one would have systemd stop that.
	mute atomic.Bool

	keeper     *keeper // Set if this process must outlive the node.
	keeperLink int     // The node's end of the link to a keeper, or 0.

	listener  net.Listener
	answering sync.WaitGroup
	requests  chan *Request
	busy      atomic.Bool  // A reload is under way.
	successor atomic.Int64 // Its pid, once it serves.
	finished  chan struct{}
}

// Begin finds out how the process was started. The context ends when it has no more reason to run.
func Begin(ctx context.Context) (context.Context, *Process, error) {
	p := &Process{
		manager: systemd.FromEnvironment(), log: slog.New(slog.DiscardHandler),
		requests: make(chan *Request, 1), finished: make(chan struct{}),
	}
	ctx, p.end = context.WithCancelCause(ctx)
	if descriptor, ok := os.LookupEnv(channelVariable); ok {
		if err := errors.Join(os.Unsetenv(channelVariable), p.inherit(descriptor)); err != nil {
			return nil, nil, fmt.Errorf("take over from the running node (%s=%s): %w", channelVariable, descriptor, err)
		}
		return ctx, p, nil
	}
	p.binary = ownPath()
	if !p.manager.FollowsMainPID() {
		p.keeper = new(keeper)
	}
	return ctx, p, nil
}

// ownPath is the path by which the process was started. Its symbolic links stay unresolved, since an upgrade may move one.
func ownPath() string {
	resolved, _ := os.Executable() // Without /proc, the first argument must do.
	named, err := exec.LookPath(os.Args[0])
	if err == nil {
		named, err = filepath.Abs(named)
	}
	if err != nil || resolved != "" && !sameFile(named, resolved) {
		return resolved
	}
	return named
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Notify tells the service manager, if there is one and this process is the node.
func (p *Process) Notify(assignments ...string) {
	if p.mute.Load() {
		return
	}
	if err := p.manager.Notify(assignments...); err != nil {
		p.log.Warn("the service manager has missed a notice", "error", err)
	}
}

// Watchdog is how long the service manager waits for [systemd.Alive]. Zero is for ever.
func (p *Process) Watchdog() time.Duration { return p.manager.Watchdog }

// Serving says that this process accepts connections.
func (p *Process) Serving() {
	p.Sockets.dropUnused()
	if p.mute.Swap(false) {
		_ = p.Predecessor.channel.send(message{Kind: serving}) // If it has died, the node is ours all the same.
	}
}

// HandedOver reports whether a successor has taken the node.
func (p *Process) HandedOver() bool { return p.successor.Load() != 0 }

// Finish takes the outcome of this process's work, and gives the one to exit with.
// A keeper stays until the node ends, and stops it once ctx has ended.
func (p *Process) Finish(ctx context.Context, err error) error {
	if p.Predecessor != nil && !p.HandedOver() {
		p.Predecessor.channel.sendFailure(cmp.Or(err, errors.New("it was told to stop")))
	}
	p.Sockets.Close()
	if p.keeper != nil && p.HandedOver() {
		err = p.keeper.stay(ctx, p.log)
	}
	close(p.finished)
	if p.listener != nil {
		_ = p.listener.Close() // Nothing was written.
	}
	p.answering.Wait()
	p.end(nil)
	return err
}
