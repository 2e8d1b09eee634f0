package vfs

import (
	"cmp"
	"errors"
	"io"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// directAlignment suits direct reads on any disk with sectors of up to 4 KiB.
	directAlignment = 4096
	// windowLen is what a small read fetches: the checksums of 16 MiB, so that few seeks go to a meta file.
	windowLen = 128 << 10
	// writeBehindLen is the size from which a write starts on its way to the disk at once, and spares Sync a burst.
	writeBehindLen = 64 << 10
)

// Background returns inner for work that nobody waits for. Its I/O has low priority, and leaves the page
// cache as it was: read-only files are read from the disk itself, and written ones are dropped once synced.
// A file serves one goroutine, and may not see what others write to it while it is open.
//
// pace is told of each read from the disk. It may wait, and its error fails the read.
func Background(inner FS, pace func(bytes int) error) FS {
	return backgroundFS{Intercept(inner, atLowPriority), pace}
}

// atLowPriority uses the last level of the best-effort class. The idle class can be
// starved for seconds, and clients would wait that long for the inode locks that it holds.
func atLowPriority(_ Op, do func() error) error {
	const thisThread, lastBestEffort = 1, 2<<13 | 7
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if before, _, errno := unix.RawSyscall(unix.SYS_IOPRIO_GET, thisThread, 0, 0); errno == 0 && before < lastBestEffort {
		_, _, _ = unix.RawSyscall(unix.SYS_IOPRIO_SET, thisThread, 0, lastBestEffort)
		defer func() {
			if _, _, errno := unix.RawSyscall(unix.SYS_IOPRIO_SET, thisThread, 0, before); errno != 0 {
				// Old kernels tell of the default in a form that they do not take back.
				_, _, _ = unix.RawSyscall(unix.SYS_IOPRIO_SET, thisThread, 0, 0)
			}
		}()
	}
	return do()
}

type backgroundFS struct {
	FS
	pace func(bytes int) error
}

func (b backgroundFS) Open(path string, flags int, mode uint32) (File, error) {
	// Without O_NONBLOCK, a FIFO in a replica's place would hold the caller for ever.
	f, err := b.FS.Open(path, flags|unix.O_NONBLOCK, mode)
	if err != nil {
		return nil, err
	}
	if flags&unix.O_ACCMODE != unix.O_RDONLY {
		return backgroundWriter{f}, nil
	}
	r := &backgroundReader{File: f, pace: b.pace, flags: flags}
	_, err = unix.FcntlInt(uintptr(f.Fd()), unix.F_SETFL, flags|unix.O_DIRECT)
	r.direct = err == nil
	return r, nil
}

type backgroundWriter struct{ File }

func (w backgroundWriter) WriteAt(p []byte, offset int64) (int, error) {
	n, err := w.File.WriteAt(p, offset)
	if n >= writeBehindLen {
		// Without a WAIT flag this takes no write error away from Sync.
		_ = atLowPriority(Op{}, func() error { return unix.SyncFileRange(w.Fd(), offset, int64(n), unix.SYNC_FILE_RANGE_WRITE) })
	}
	return n, err
}

func (w backgroundWriter) Sync() error {
	err := w.File.Sync()
	_ = unix.Fadvise(w.Fd(), 0, 0, unix.FADV_DONTNEED)
	return err
}

// backgroundReader reads aligned spans straight into the caller's memory, and the rest through a window.
type backgroundReader struct {
	File
	pace   func(bytes int) error
	flags  int
	direct bool

	memory   *[]byte
	window   []byte // The part of memory that holds the file's bytes from windowAt on.
	windowAt int64
}

var windows = sync.Pool{New: func() any {
	memory := make([]byte, windowLen+directAlignment)
	memory = memory[(directAlignment-misalignment(memory))%directAlignment:][:windowLen]
	return &memory
}}

func misalignment(p []byte) int { return int(uintptr(unsafe.Pointer(&p[0])) % directAlignment) }

func (r *backgroundReader) ReadAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		n, err = r.readSome(p[done:], offset+int64(done))
		done += n
	}
	return done, err
}

func (r *backgroundReader) readSome(p []byte, offset int64) (int, error) {
	if skip := offset - r.windowAt; skip >= 0 && skip < int64(len(r.window)) {
		return copy(p, r.window[skip:]), nil
	}
	if len(p) >= windowLen && misalignment(p) == 0 && offset%directAlignment == 0 {
		return r.fetch(p[:len(p)-len(p)%directAlignment], offset)
	}
	if r.memory == nil {
		r.memory = windows.Get().(*[]byte)
	}
	r.windowAt = offset - offset%directAlignment
	n, err := r.fetch(*r.memory, r.windowAt)
	r.window = (*r.memory)[:n]
	if skip := int(offset - r.windowAt); skip < n && (err == nil || errors.Is(err, io.EOF)) {
		return copy(p, r.window[skip:]), nil
	}
	return 0, err
}

// fetch reads an aligned span.
func (r *backgroundReader) fetch(p []byte, offset int64) (int, error) {
	n, err := r.File.ReadAt(p, offset)
	if r.direct && errors.Is(err, unix.EINVAL) { // The file system wants some other alignment.
		if _, err := unix.FcntlInt(uintptr(r.Fd()), unix.F_SETFL, r.flags); err != nil {
			return 0, err
		}
		r.direct = false
		n, err = r.File.ReadAt(p, offset)
	}
	if !r.direct { // The next best thing, and what Java does.
		_ = unix.Fadvise(r.Fd(), offset, int64(len(p)), unix.FADV_DONTNEED)
	}
	return n, cmp.Or(r.pace(n), err)
}

func (r *backgroundReader) Close() error {
	if r.memory != nil {
		windows.Put(r.memory)
		r.memory, r.window = nil, nil
	}
	return r.File.Close()
}
