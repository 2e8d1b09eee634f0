package sim

import (
	"math/bits"
	"slices"
	"sync"
	"time"

	"ringnode/dataplane"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/store"
)

const listenerFd = 3

// daemon is one run of a DataNode, and the operating system that it sees:
// a [dataplane.Machine], and the store's clock and [store.Scheduler].
type daemon struct {
	process
	w    *world
	node *node

	store *store.Store
	pool  *store.Pool
	plane *dataplane.Plane

	loading   bool // The store is at work on goroutines of its own, and the simulation stands still.
	metErrors bool // Of a disk.

	descriptors map[int]any // Sockets and the ends of pipes.
	lastFd      int
	backlog     []*socket
	mapped      [][]byte
}

func (d *daemon) open(what any) (fd int) {
	d.lastFd = max(d.lastFd, listenerFd) + 1
	d.descriptors[d.lastFd] = what
	return d.lastFd
}

func (d *daemon) StartLoop(_ engine.Options, attach func(e engine.Engine, thread int), run func()) error {
	attach(newEngine(d), 0)
	d.Go(run)
	return nil
}

func (d *daemon) Go(work func()) {
	if d.loading {
		panic("the store starts background work as it loads, in an order that the seed does not decide")
	}
	d.w.spawn(&d.process, work)
}

// Rest implements [dataplane.Machine]. Work that is started anew each time only shows more orders.
func (*daemon) Rest(time.Duration) {}

func (d *daemon) Await(done, expired <-chan struct{}) bool {
	if d.loading {
		<-done
		return true
	}
	d.w.see(d.name, storeWaited)
	d.w.await(func() bool { return isClosed(done) || isClosed(expired) }, never)
	return isClosed(done)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (d *daemon) Now() time.Time { return time.Unix(1_700_000_000, int64(d.w.now)) }

func (d *daemon) AfterFunc(delay time.Duration, f func()) (stop func() bool) {
	pending := true
	stop = func() bool {
		defer func() { pending = false }()
		return pending
	}
	if !d.loading {
		d.w.after(&d.process, max(delay, 0), func() {
			if stop() {
				d.Go(f)
			}
		})
	}
	return stop
}

// spareMemory holds buffers by the logarithm of their size, for all runs.
var spareMemory [bits.UintSize]sync.Pool

func (d *daemon) Map(size int) ([]byte, error) {
	memory, ok := spareMemory[bits.Len(uint(size))].Get().([]byte)
	if !ok || len(memory) != size {
		memory = make([]byte, size)
	}
	clear(memory)
	d.mapped = append(d.mapped, memory)
	return memory, nil
}

func (d *daemon) Unmap(memory []byte) {
	d.mapped = slices.DeleteFunc(d.mapped, func(other []byte) bool { return &other[0] == &memory[0] })
	spareMemory[bits.Len(uint(len(memory)))].Put(memory) //nolint:staticcheck // The slice's header is nothing beside its bytes.
}

func (d *daemon) unmapAll() {
	for len(d.mapped) > 0 {
		d.Unmap(d.mapped[0])
	}
}
