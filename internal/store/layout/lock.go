package layout

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"ringnode/internal/vfs"
)

// LockName is the file by which a DataNode holds a volume.
const LockName = "in_use.lock"

// Lock keeps other DataNodes, of either make, off a volume.
type Lock struct {
	fs   vfs.FS
	path string
	// A full disk may have no room for the lock file. Java cannot start on such
	// a disk, and the lock on the directory still keeps out another ringnode.
	dir, file vfs.File
}

// Acquire makes the volume's directory if it is missing, locks it, and sets its mode.
func Acquire(fsys vfs.FS, dir string, mode uint32) (*Lock, error) {
	if err := vfs.MkdirAll(fsys, dir, true); err != nil {
		return nil, err
	}
	info, err := fsys.Stat(dir)
	if err != nil {
		return nil, err
	}
	if !info.IsDir {
		return nil, fmt.Errorf("%s is not a directory", dir)
	}
	if info.Mode != mode {
		if err := fsys.Chmod(dir, mode); err != nil {
			return nil, err
		}
	}
	l := &Lock{fs: fsys, path: dir + "/" + LockName}
	if l.dir, err = fsys.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY, 0); err != nil {
		return nil, err
	}
	// Not every file system can lock a directory, so only a conflict counts.
	if err = l.dir.Lock(); !errors.Is(err, vfs.ErrLocked) {
		err = l.lockFile()
	}
	if err != nil {
		vfs.Discard(l.dir)
		if holder, _ := vfs.ReadFile(fsys, l.path, 256); errors.Is(err, vfs.ErrLocked) {
			err = fmt.Errorf("%s is held by %q: %w", l.path, holder, vfs.ErrLocked)
		}
		return nil, err
	}
	return l, nil
}

func (l *Lock) lockFile() error {
	file, err := l.fs.Open(l.path, unix.O_RDWR|unix.O_CREAT, vfs.FileMode)
	if vfs.IsFull(err) {
		return nil
	}
	if err != nil {
		return err
	}
	if err = file.Lock(); err == nil {
		host, _ := os.Hostname() // The text is only a hint for operators.
		holder := fmt.Appendf(nil, "%d@%s", os.Getpid(), host)
		if _, err = file.WriteAt(holder, 0); err == nil {
			err = file.Truncate(int64(len(holder)))
		}
	}
	if err != nil && !vfs.IsFull(err) {
		vfs.Discard(file)
		return err
	}
	l.file = file
	return nil
}

// Release removes the lock file and gives up the volume.
func (l *Lock) Release() error {
	var err error
	if l.file != nil {
		err = errors.Join(vfs.RemoveIfPresent(l.fs, l.path), l.file.Close())
	}
	return errors.Join(err, l.dir.Close())
}
