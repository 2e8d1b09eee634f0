package vfs

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Modes of new files and directories, before the umask.
const (
	FileMode = 0o666
	DirMode  = 0o777
)

// Discard closes a file where a failure to close could lose nothing.
func Discard(f io.Closer) { _ = f.Close() }

// IsFull reports whether err comes of a full disk or an exhausted quota.
func IsFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// IsOutOfDescriptors reports whether err comes of a limit on open files.
func IsOutOfDescriptors(err error) bool {
	return errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE)
}

// IsShortage reports whether err comes of a lack of space, descriptors or memory, which says nothing of a disk's health.
func IsShortage(err error) bool {
	return IsFull(err) || IsOutOfDescriptors(err) || errors.Is(err, unix.ENOMEM)
}

// IsDamage reports whether err says that the disk cannot give back what it was given.
func IsDamage(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EBADMSG) || errors.Is(err, unix.EUCLEAN)
}

// Exists reports whether there is anything at path.
func Exists(fsys FS, path string) (bool, error) {
	_, err := fsys.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// ReadFile returns a file's first bytes, up to limit.
func ReadFile(fsys FS, path string, limit int) ([]byte, error) {
	f, err := fsys.Open(path, unix.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer Discard(f)
	content := make([]byte, limit)
	n, err := f.ReadAt(content, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return content[:n], err
}

// WriteFile creates or overwrites a file, and syncs its content.
func WriteFile(fsys FS, path string, content []byte) error {
	f, err := fsys.Open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC, FileMode)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(content, 0); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// A directory's sync ends work that cannot be started again, so it waits a while for a descriptor.
const descriptorPatience, descriptorPause = 3 * time.Second, 20 * time.Millisecond

// SyncDir makes the names in a directory durable.
func SyncDir(fsys FS, path string) error {
	const flags = unix.O_RDONLY | unix.O_DIRECTORY
	dir, err := fsys.Open(path, flags, 0)
	for waited := time.Duration(0); IsOutOfDescriptors(err) && waited < descriptorPatience; waited += descriptorPause {
		time.Sleep(descriptorPause)
		dir, err = fsys.Open(path, flags, 0)
	}
	if err != nil {
		return err
	}
	defer Discard(dir)
	if err := dir.Sync(); !errors.Is(err, unix.EINVAL) { // Some file systems have no such sync.
		return err
	}
	return nil
}

// MkdirAll makes a directory and its missing parents. If durable, it syncs the name of each that it makes.
func MkdirAll(fsys FS, path string, durable bool) error {
	parent := filepath.Dir(path)
	err := fsys.Mkdir(path, DirMode)
	if errors.Is(err, fs.ErrNotExist) && parent != path {
		if err = MkdirAll(fsys, parent, durable); err == nil {
			err = fsys.Mkdir(path, DirMode)
		}
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil
	case err == nil && durable:
		return SyncDir(fsys, parent)
	}
	return err
}

// RemoveIfPresent deletes a file that may be gone already.
func RemoveIfPresent(fsys FS, path string) error {
	if err := fsys.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// List returns the names in a directory. A missing directory is an empty one.
func List(fsys FS, dir string) ([]string, error) {
	var names []string
	err := fsys.ReadDir(dir, func(e Entry) { names = append(names, string(e.Name)) })
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return names, err
}
