package store

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"ringnode/internal/vfs"
)

// DiskCheck configures the disk checker, which looks at a volume when it is loaded and after an error.
type DiskCheck struct {
	MinGap  time.Duration // From the end of one check of a volume to the start of the next.
	Timeout time.Duration // How long a disk may keep an operation waiting. If zero, no volume is checked.
}

// checkAttempts is how often in a row a check must fail, so that one bad sector does not cost a volume.
const checkAttempts = 3

// checkSchedule allows a volume one check at a time, with gaps between them.
type checkSchedule struct {
	mu        sync.Mutex
	wanted    bool // There has been an error since the last check began.
	running   bool
	notBefore time.Time
	cancel    func() bool // Of the wait for notBefore; nil if there is none.
}

// NoteError has the disk checked, unless err says nothing of its health. It never blocks.
// An error within the gap after a check is not forgotten: it is looked into when the gap ends.
func (v *Volume) NoteError(err error) {
	if err == nil || vfs.IsShortage(err) || errors.Is(err, syscall.ECANCELED) || errors.Is(err, context.Canceled) ||
		v.store.opts.DiskCheck.Timeout == 0 || !v.admitted.Load() {
		return
	}
	v.checks.mu.Lock()
	defer v.checks.mu.Unlock()
	v.checks.wanted = true
	v.scheduleCheck()
}

// isRoutine picks out the errors by which the store learns what is on a healthy disk.
func isRoutine(op vfs.Op, err error) bool {
	if errors.Is(err, fs.ErrNotExist) { // Unless a replica's file, or the whole volume, has vanished.
		return op.Kind != vfs.OpSpace && (op.Kind != vfs.OpOpen || !strings.HasPrefix(filepath.Base(op.Path), "blk_"))
	}
	return errors.Is(err, io.EOF) || errors.Is(err, fs.ErrExist) || errors.Is(err, syscall.EXDEV)
}

// scheduleCheck starts a check that is wanted, or the wait for its turn. The caller holds v.checks.mu.
func (v *Volume) scheduleCheck() {
	c, s := &v.checks, v.store
	if !c.wanted || c.running || c.cancel != nil || v.left.Load() || s.closing.Load() {
		return
	}
	if wait := c.notBefore.Sub(s.opts.Clock.Now()); wait > 0 {
		c.cancel = s.opts.Clock.AfterFunc(wait, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.cancel = nil
			v.scheduleCheck()
		})
		return
	}
	c.wanted, c.running = false, true
	s.background.start(v.check)
}

func (v *Volume) cancelChecks() {
	v.checks.mu.Lock()
	defer v.checks.mu.Unlock()
	if v.checks.cancel != nil {
		v.checks.cancel()
	}
}

func (v *Volume) check() {
	s := v.store
	if err := v.watch(v.probe); err != nil && !s.closing.Load() {
		s.fail(v, err)
	}
	v.checks.mu.Lock()
	defer v.checks.mu.Unlock()
	v.checks.running, v.checks.notBefore = false, s.opts.Clock.Now().Add(s.opts.DiskCheck.MinGap)
	v.scheduleCheck()
}

func (v *Volume) probe() error {
	if err := persistent(func() error { return v.fs.Access(v.dir) }); err != nil {
		return err
	}
	for _, slice := range v.slices.all() {
		if slice.retired() {
			continue
		}
		if err := persistent(slice.Probe); err != nil && !slice.retired() { // A pool may be deleted meanwhile.
			return err
		}
	}
	return nil
}

// persistent returns the error of a probe that fails every time, and not for a shortage.
func persistent(probe func() error) (err error) {
	for range checkAttempts {
		if err = probe(); err == nil || vfs.IsShortage(err) {
			return nil
		}
	}
	return err
}

// noticeHang stands in for the error that a hung disk never gives. It never blocks.
func (v *Volume) noticeHang() {
	if v.longestWait() >= v.store.opts.DiskCheck.Timeout {
		v.NoteError(ErrDiskHung)
	}
}
