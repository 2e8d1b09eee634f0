package vfs

import (
	"cmp"
	"errors"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// ErrStopped says that a long deletion was asked to end early.
var ErrStopped = errors.New("stopped")

func never() bool { return false }

// Empty deletes all that is in a directory. It follows no symbolic link within.
func Empty(fsys FS, dir string) error { return emptyUntil(fsys, dir, never) }

// RemoveAll deletes whatever is at path, and all below it. It follows no symbolic link, and goes on past what it cannot delete.
func RemoveAll(fsys FS, path string) error { return RemoveAllUntil(fsys, path, never) }

// RemoveAllUntil is [RemoveAll], but ends with [ErrStopped] once stop says so.
func RemoveAllUntil(fsys FS, path string, stop func() bool) error {
	if stop() {
		return ErrStopped
	}
	if err := RemoveIfPresent(fsys, path); !errors.Is(err, unix.ENOTEMPTY) {
		return err
	}
	if err := emptyUntil(fsys, path, stop); err != nil {
		return err
	}
	return RemoveIfPresent(fsys, path)
}

// emptyUntil gives the first error, since a dead disk would give one for each of a million files.
func emptyUntil(fsys FS, dir string, stop func() bool) error {
	names, first := List(fsys, dir)
	for _, name := range names {
		err := RemoveAllUntil(fsys, filepath.Join(dir, name), stop)
		if errors.Is(err, ErrStopped) {
			return err
		}
		first = cmp.Or(first, err)
	}
	return first
}
