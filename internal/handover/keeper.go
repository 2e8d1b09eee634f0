package handover

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"sync"

	"golang.org/x/sys/unix"
)

// keeper is the node's first process, where a shell, a container or a supervisor would take its exit for the node's.
// After a handover it stays as a thin parent of the whole line.
//
// The line shares one end of a stream with it. A process that has handed over writes its successor's pid there, as
// four bytes, big-endian. The keeper shuts its side down to stop the node, and its death kills the node. Signals
// would not do: one could reach a process that has just handed over, or come twice and cut the stop short.
type keeper struct {
	link int

	mu  sync.Mutex
	pid int

	ended chan error // Of the node.
}

var (
	errNodeEnded  = errors.New("the node has ended")
	errKeeperStop = errors.New("a signal to the first process")
)

// open gives the line's end of the link.
func (k *keeper) open() (int, error) {
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return 0, fmt.Errorf("become the parent of later processes: %w", err)
	}
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	k.link, k.ended = ends[0], make(chan error, 1)
	return ends[1], err
}

func tellKeeper(link, pid int) {
	_, _ = unix.Write(link, binary.BigEndian.AppendUint32(nil, uint32(pid))) // Only a dead keeper fails it, and that ends us all.
}

// node is the pid of the process that serves.
func (k *keeper) node() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	var pid [4]byte
	for {
		if n, _, _ := unix.Recvfrom(k.link, pid[:], unix.MSG_DONTWAIT); n != len(pid) {
			return k.pid
		}
		k.pid = int(binary.BigEndian.Uint32(pid[:]))
	}
}

// reap waits for every process that falls to the keeper, until one is the node.
func (k *keeper) reap(end context.CancelCauseFunc) {
	defer end(errNodeEnded)
	for {
		switch pid, status, err := wait(-1); {
		case err != nil:
			k.ended <- fmt.Errorf("wait for the node: %w", err)
		case pid != k.node():
			continue
		case status.ExitStatus() != 0:
			k.ended <- fmt.Errorf("the node, process %d, ended with %s", pid, describe(status))
		default:
			k.ended <- nil
		}
		return
	}
}

// stay gives the node's outcome.
func (k *keeper) stay(ctx context.Context, log *slog.Logger) error {
	if ctx.Err() == nil {
		log.Info("staying as the node's parent, to pass on signals and its exit status", "pid", os.Getpid())
		debug.FreeOSMemory()
	}
	<-ctx.Done()
	return errors.Join(unix.Shutdown(k.link, unix.SHUT_WR), <-k.ended)
}

// obeyKeeper runs for the life of a process of the line.
func obeyKeeper(link int, stop context.CancelCauseFunc) {
	await := func(events int16) {
		for {
			if n, _ := unix.Poll([]unix.PollFd{{Fd: int32(link), Events: events}}, -1); n > 0 {
				return
			}
		}
	}
	await(unix.POLLRDHUP)
	stop(errKeeperStop)
	await(unix.POLLHUP)
	os.Exit(1) // Whoever killed the keeper meant the node, and may be starting another.
}
