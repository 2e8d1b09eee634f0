package dataplane

import (
	"time"

	"ringnode/dataplane/internal/engine"
)

// advisor tells the kernel what is coming for one file, one piece of advice at
// a time and beside the real work. Advice that fails is only advice.
type advisor struct {
	op    diskOp
	disk  disk
	busy  bool
	began time.Duration
	next  func() // Gives the next advice, if any is due.

	wroteBack func(took time.Duration) // Hears of each write-back that has been started.
}

// maxAdvice bounds the range of one piece of advice.
const maxAdvice = 1 << 30

func (a *advisor) init(s *scope, next, idle func()) {
	a.next = next
	a.op.init(s, func(int, error) {
		a.busy = false
		if a.op.Kind == engine.WriteBack {
			a.wroteBack(s.now - a.began)
		}
		if a.next(); !a.busy {
			idle()
		}
	})
}

// advise covers the range from mark up to end, and moves the mark.
func (a *advisor) advise(kind engine.Kind, mark *int64, end int64) {
	a.op.Kind, a.op.Offset, a.op.Len = kind, *mark, int(min(end-*mark, maxAdvice))
	*mark += int64(a.op.Len)
	a.busy, a.began = true, a.op.scope.now
	a.disk.submit(&a.op, nil)
}

const (
	// longRead is the length from which a read counts as a stream.
	longRead = 256 << 10

	// evictStep is how much a stream reads before it drops that from the cache.
	evictStep = 4 << 20
)

// readAdvisor reads ahead of a sender, and drops the pages behind it.
type readAdvisor struct {
	advisor
	readahead           int64
	dropBehind          bool
	position, end       int64
	prefetched, evicted int64
}

func (a *readAdvisor) init(s *scope, idle func()) { a.advisor.init(s, a.adviseNext, idle) }

func (a *readAdvisor) start(d disk, fd int, plan *sendPlan) {
	a.disk, a.op.FD, a.readahead, a.dropBehind = d, fd, min(plan.readahead, maxAdvice), plan.dropBehind
	a.position, a.end, a.prefetched, a.evicted = plan.offset, plan.end, plan.offset, plan.offset
}

// advance notes that all before position has been sent.
func (a *readAdvisor) advance(position int64) {
	if a.position = position; !a.busy {
		a.adviseNext()
	}
}

func (a *readAdvisor) adviseNext() {
	a.prefetched = max(a.prefetched, a.position)
	switch unevicted := a.position - a.evicted; {
	case a.readahead > 0 && a.prefetched < a.end && a.prefetched-a.position <= a.readahead/2:
		a.advise(engine.Prefetch, &a.prefetched, min(a.position+a.readahead, a.end))
	case a.dropBehind && (unevicted >= evictStep || unevicted > 0 && a.position == a.end):
		a.advise(engine.Evict, &a.evicted, a.position)
	}
}

const (
	// A file is preallocated once it proves to be a stream, a step at a time.
	// That spares each write the file system's accounting, and keeps extents long.
	preallocateFrom = 1 << 20
	preallocateStep = 16 << 20

	// writeBehindStep is how much a stream writes before it starts the write-back.
	// Pages are dropped a step later still, when they have had time to become clean.
	writeBehindStep = 8 << 20
)

// writeAdvisor allocates ahead of a writer, and writes back and drops the pages behind it.
type writeAdvisor struct {
	advisor
	syncBehind, dropBehind          bool
	start, position, limit          int64
	allocated, writtenBack, evicted int64
	allocating                      func() // Tells the store, which gives back what is not used.
}

// advance notes that all before position has been written.
func (a *writeAdvisor) advance(position int64) {
	if a.position = position; !a.busy {
		a.adviseNext()
	}
}

func (a *writeAdvisor) adviseNext() {
	a.allocated = max(a.allocated, a.position)
	switch {
	case a.position-a.start >= preallocateFrom && a.allocated < a.limit && a.allocated-a.position <= preallocateStep/4:
		a.allocating()
		a.advise(engine.Allocate, &a.allocated, min(a.allocated+preallocateStep, a.limit))
	case a.syncBehind && a.position-a.writtenBack >= writeBehindStep:
		a.advise(engine.WriteBack, &a.writtenBack, a.position)
	case a.dropBehind && a.position-a.evicted >= 2*writeBehindStep:
		// From the start again: the last advice only began the write-back of pages that were dirty.
		from := max(a.position-maxAdvice, 0)
		a.evicted = a.position - writeBehindStep
		a.advise(engine.Evict, &from, a.evicted)
	}
}
