package dataplane

import (
	"sync"
	"sync/atomic"
	"time"
)

// ErasureOptions configure the work on striped block groups.
type ErasureOptions struct {
	MaxTasks int     // How many reconstructions run at once. The rest wait.
	Weight   float64 // How many transfers each of a task's streams counts as.
	Validate bool    // Check what is rebuilt, before it leaves this node.

	SourcePatience  time.Duration // How long a piece may take to come before another source is asked too.
	ChecksumTimeout time.Duration // How long a node has to give the checksum of a unit.

	ReadBandwidth, WriteBandwidth int64 // Bytes a second, for all reconstructions together.
}

// erasureWork is what the loops' work on block groups shares.
type erasureWork struct {
	readThrottle, writeThrottle throttle
	checksumRebuilds            atomic.Int64

	mu      sync.Mutex // Never held across a system call.
	free    int        // How many more tasks may run.
	waiting []*reconstruction
}

func (w *erasureWork) init(options *ErasureOptions) {
	w.free = max(options.MaxTasks, 1)
	w.readThrottle.setRate(options.ReadBandwidth)
	w.writeThrottle.setRate(options.WriteBandwidth)
}

// maxWaitingTasks is far more than a NameNode orders, since those that wait weigh on the heartbeat.
const maxWaitingTasks = 16 << 10

// backlog is how many tasks wait.
func (w *erasureWork) backlog() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.waiting)
}

// admit reports whether a task may run now. If not, it waits.
func (w *erasureWork) admit(r *reconstruction) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.free == 0 {
		w.waiting = append(w.waiting, r)
		return false
	}
	w.free--
	return true
}

// successor gives the task that takes the place of one that has ended, if any is waiting.
func (w *erasureWork) successor() (r *reconstruction) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.waiting) == 0 {
		w.free++
		return nil
	}
	r, w.waiting[0], w.waiting = w.waiting[0], nil, w.waiting[1:]
	return r
}
