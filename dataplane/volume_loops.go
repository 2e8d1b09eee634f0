package dataplane

import (
	"cmp"
	"slices"
	"sync"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
)

const (
	// A volume gets another loop when each that it has is serving this many writes.
	writesPerLoop = 2
	// maxVolumeLoops is enough for the fastest disk, at some 2 GiB/s a loop.
	maxVolumeLoops = 4
)

// volumeLoops are the loops that write replicas, a few for each volume that is being written to.
//
// A core's loop must never block, so it would have to hand each buffered write
// to a kernel worker. That doubles the cost of a flush, and the kernel runs such
// writes in 64 queues picked by inode, so a hung disk would stall writes to the
// others. A volume's loop writes with its own thread. When that blocks, only
// writes to the same disk wait.
type volumeLoops struct {
	mu          sync.Mutex
	loops       map[*store.Volume][]*loop
	spareShards []*metrics.Shard // Of loops that have ended.
	stopped     bool
}

// pick gives the loop for a new write to a volume, or nil if there can be none. It blocks.
func (v *volumeLoops) pick(p *Plane, volume *store.Volume) *loop {
	v.mu.Lock()
	defer v.mu.Unlock()
	loops := slices.DeleteFunc(v.loops[volume], func(l *loop) bool {
		if !l.load.closed() {
			return false
		}
		v.spareShards = append(v.spareShards, l.metrics)
		return true
	})
	if v.loops == nil {
		v.loops = map[*store.Volume][]*loop{}
	}
	v.loops[volume] = loops
	least := leastLoaded(loops)
	if v.stopped || least != nil && (least.load.count() < writesPerLoop || len(loops) >= min(len(p.loops), maxVolumeLoops)) {
		return least
	}
	if len(v.spareShards) == 0 {
		v.spareShards = append(v.spareShards, p.options.Metrics.NewShard())
	}
	l, err := startLoop(p, v.spareShards[0], engine.Options{DirectWrites: true})
	if err != nil {
		p.log.warn("cannot start a loop for a volume; writes will cost more", "volume", volume.Dir(), "error", err)
		return least
	}
	v.spareShards = v.spareShards[1:]
	v.loops[volume] = append(loops, l)
	return l
}

func (v *volumeLoops) all() (loops []*loop) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, some := range v.loops {
		loops = append(loops, some...)
	}
	return loops
}

// stop lets no more loops start.
func (v *volumeLoops) stop() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.stopped = true
}

func leastLoaded(loops []*loop) *loop {
	if len(loops) == 0 {
		return nil
	}
	return slices.MinFunc(loops, func(a, b *loop) int { return cmp.Compare(a.load.count(), b.load.count()) })
}
