package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"

	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/memfs"
)

// doomedDisk is a disk in memory. While it is watched, it fails one chosen operation, and keeps a copy of itself after each change.
type doomedDisk struct {
	vfs.FS
	memory *memfs.FS

	mu sync.Mutex // Held through each operation, so that a copy shows just the changes before it.
	*watch
	failing bool // The operation under way is a sync or a close that must lose the file's dirty pages.
}

// watch is what a doomedDisk is to do during some work, and what it saw.
type watch struct {
	failAt   int // Counts from 1.
	failWith error
	keep     int // How many moments, after the failure if there is to be one.

	ops     []vfs.Op
	moments []moment
}

// moment is the disk as a crash would find it.
type moment struct {
	disk  *memfs.FS
	after string
}

func newDoomedDisk(memory *memfs.FS) *doomedDisk {
	d := &doomedDisk{memory: memory}
	d.FS = vfs.Intercept(losingFS{memory, d}, d.around)
	return d
}

func (d *doomedDisk) during(w *watch, work func()) {
	set := func(w *watch) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.watch = w
	}
	set(w)
	defer set(nil)
	work()
}

func (d *doomedDisk) around(op vfs.Op, do func() error) error {
	if op.Kind == vfs.OpReadDir { // Its visitor may use the disk, and it changes nothing.
		if err := d.around(vfs.Op{Kind: vfs.OpRead, Path: op.Path}, func() error { return nil }); err != nil {
			return err
		}
		return do()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.watch == nil || filepath.Base(op.Path) == layout.LockName {
		return do()
	}
	if d.ops = append(d.ops, op); len(d.ops) == d.failAt {
		if op.Kind == vfs.OpSync || op.Kind == vfs.OpClose {
			d.failing = true
			_ = do()
			d.failing = false
		}
		return &fs.PathError{Op: string(op.Kind), Path: op.Path, Err: d.failWith}
	}
	if len(d.ops) < d.failAt || len(d.moments) == d.keep {
		return do()
	}
	before, missing := d.memory.Stat(op.Path)
	err := do()
	// The sync of a directory leaves nothing that a power cut before it could not.
	if err == nil && (changes(op) && (op.Kind != vfs.OpSync || !before.IsDir) || op.Kind == vfs.OpOpen && missing != nil) {
		d.moments = append(d.moments, moment{d.memory.Clone(), fmt.Sprint(len(d.ops), op)})
	}
	return err
}

func changes(op vfs.Op) bool {
	switch op.Kind {
	case vfs.OpMkdir, vfs.OpRename, vfs.OpLink, vfs.OpRemove, vfs.OpWrite, vfs.OpTruncate, vfs.OpSync:
		return true
	}
	return false
}

// file is for the writes and syncs that the dataplane makes by descriptor.
func (d *doomedDisk) file(fd int) vfs.File {
	f := d.memory.File(fd)
	opened, _ := vfs.Intercept(alreadyOpen{file: losingFile{f, d, true}}, func(op vfs.Op, do func() error) error {
		if op.Kind == vfs.OpOpen {
			return do()
		}
		return d.around(op, do)
	}).Open(f.Path(), 0, 0)
	return opened
}

type alreadyOpen struct {
	vfs.FS
	file vfs.File
}

func (a alreadyOpen) Open(string, int, uint32) (vfs.File, error) { return a.file, nil }

// losingFS has a sync or a close that fails do as Linux does: the dirty pages stay readable, and never reach the disk.
type losingFS struct {
	*memfs.FS
	disk *doomedDisk
}

func (l losingFS) Open(path string, flags int, mode uint32) (vfs.File, error) {
	f, err := l.FS.Open(path, flags, mode)
	if err != nil {
		return nil, err
	}
	return losingFile{f.(*memfs.File), l.disk, flags&unix.O_ACCMODE != unix.O_RDONLY}, nil
}

type losingFile struct {
	*memfs.File
	disk     *doomedDisk
	writable bool
}

func (f losingFile) Sync() error {
	if f.disk.failing {
		return f.FailSync()
	}
	return f.File.Sync()
}

func (f losingFile) Close() error {
	if f.disk.failing && f.writable {
		return errors.Join(f.FailSync(), f.File.Close())
	}
	return f.File.Close()
}
