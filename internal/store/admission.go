package store

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"sync/atomic"
	"time"

	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

const (
	// maxFileOperations bounds the system calls in progress on one volume, each of
	// which takes a thread. Further callers wait without one, so a hung disk cannot use up the process's threads.
	maxFileOperations = 64

	// maxPartingOperations is the same for the files that are closed after the volume has been sealed.
	maxPartingOperations = 8

	// stallTime is how long one of them may take before new replicas go to other volumes.
	stallTime = 2 * time.Second
)

// operations is a volume's system calls in progress.
type operations struct {
	free    chan int                        // Indexes of began.
	began   [maxFileOperations]atomic.Int64 // Of the store's uptime; zero while free.
	parting chan struct{}
}

func newOperations() *operations {
	o := &operations{free: make(chan int, maxFileOperations), parting: make(chan struct{}, maxPartingOperations)}
	for slot := range maxFileOperations {
		o.free <- slot
	}
	return o
}

// drain waits for the operations that began before the volume was sealed.
func (o *operations) drain() {
	for range maxFileOperations {
		<-o.free
	}
}

// admit stands before every file operation on the volume.
func (v *Volume) admit(op vfs.Op, do func() error) error {
	err := v.attempt(op, do)
	if vfs.IsOutOfDescriptors(err) {
		v.store.await(v.store.cache.drop(), cacheDropWait)
		err = v.attempt(op, do)
	}
	if err != nil && !isRoutine(op, err) {
		v.NoteError(err)
	}
	return err
}

func (v *Volume) attempt(op vfs.Op, do func() error) (err error) {
	slot, ok := v.takeSlot()
	if !ok {
		return v.attemptSealed(op, do)
	}
	began := v.store.uptime()
	v.operations.began[slot].Store(int64(began))
	defer func() {
		v.operations.began[slot].Store(0)
		v.operations.free <- slot
		v.record(op, err, v.store.uptime()-began)
	}()
	return do()
}

// takeSlot fails once the volume is sealed, which frees those who wait behind a hung disk.
func (v *Volume) takeSlot() (slot int, ok bool) {
	select {
	case slot = <-v.operations.free:
	case <-v.sealed.Done():
		return 0, false
	}
	if v.sealed.Err() != nil {
		v.operations.free <- slot
		return 0, false
	}
	return slot, true
}

// attemptSealed lets a volume that has left close its files and delete its lock, and nothing else.
func (v *Volume) attemptSealed(op vfs.Op, do func() error) error {
	unlocks := op.Kind == vfs.OpRemove && filepath.Base(op.Path) == layout.LockName && !v.disowned.Load()
	if op.Kind != vfs.OpClose && !unlocks {
		return &fs.PathError{Op: string(op.Kind), Path: op.Path, Err: ErrVolumeRemoved}
	}
	v.operations.parting <- struct{}{}
	defer func() { <-v.operations.parting }()
	return do()
}

// longestWait is how long the disk has kept its oldest operation waiting. It never blocks.
func (v *Volume) longestWait() time.Duration {
	now := int64(v.store.uptime())
	oldest := now
	for slot := range v.operations.began {
		if began := v.operations.began[slot].Load(); began != 0 {
			oldest = min(oldest, began)
		}
	}
	return time.Duration(now - oldest)
}

func (v *Volume) stalled() bool { return v.longestWait() > stallTime }

// watch runs work, however long it takes, unless the disk keeps a single operation
// waiting for the disk checker's timeout. It then fails, and leaves work running.
func (v *Volume) watch(work func() error) error {
	s := v.store
	var err error
	done := make(chan struct{})
	v.watched.Go(func() {
		defer close(done)
		err = work()
	})
	timeout, interval := s.opts.DiskCheck.Timeout, stallTime
	if timeout > 0 {
		interval = min(interval, timeout)
	}
	for !s.await(done, interval) {
		waited := v.longestWait()
		unwanted := s.closing.Load() || v.left.Load()
		if timeout > 0 && waited >= timeout || unwanted && waited >= stallTime {
			return fmt.Errorf("%w for %v", ErrDiskHung, waited.Round(time.Millisecond))
		}
	}
	return err
}
