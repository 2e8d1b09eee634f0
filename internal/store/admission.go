package store

import (
	"sync/atomic"
	"time"

	"ringnode/internal/vfs"
)

const (
	// maxFileOperations bounds the system calls in progress on one volume, each of
	// which takes a thread. Further callers wait without one, so a hung disk cannot use up the process's threads.
	maxFileOperations = 64

	// stallTime is how long one of them may take before new replicas go to other volumes.
	stallTime = 2 * time.Second
)

// operations is a volume's system calls in progress.
type operations struct {
	free  chan int                        // Indexes of began.
	began [maxFileOperations]atomic.Int64 // In Unix nanoseconds; zero while free.
}

func newOperations() *operations {
	o := &operations{free: make(chan int, maxFileOperations)}
	for slot := range maxFileOperations {
		o.free <- slot
	}
	return o
}

// admit stands before every file operation on the volume.
func (v *Volume) admit(_ vfs.Op, do func() error) error {
	attempt := func() error {
		slot := <-v.operations.free
		v.operations.began[slot].Store(v.store.opts.Clock.Now().UnixNano())
		defer func() {
			v.operations.began[slot].Store(0)
			v.operations.free <- slot
		}()
		return do()
	}
	err := attempt()
	if vfs.IsOutOfDescriptors(err) {
		v.store.await(v.store.cache.drop(), cacheDropWait)
		err = attempt()
	}
	return err
}

// stalled reports whether the disk has kept some operation waiting too long. It never blocks.
func (v *Volume) stalled(now time.Time) bool {
	limit := now.Add(-stallTime).UnixNano()
	for slot := range v.operations.began {
		if began := v.operations.began[slot].Load(); began != 0 && began < limit {
			return true
		}
	}
	return false
}
