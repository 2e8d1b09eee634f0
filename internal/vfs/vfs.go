// Package vfs is the store's only way to the disks, so that a test or a
// simulator can stand in for them. Errors wrap the kernel's errno.
package vfs

import (
	"errors"
	"io"
)

// ErrLocked says that someone else holds the lock on a file.
var ErrLocked = errors.New("locked by another process")

// FS is a file system. Flags and modes are those of open(2).
type FS interface {
	Open(path string, flags int, mode uint32) (File, error)
	Stat(path string) (Info, error)
	// ReadDir calls visit for each entry of a directory, in no set order.
	ReadDir(path string, visit func(Entry)) error
	Mkdir(path string, mode uint32) error
	Chmod(path string, mode uint32) error
	Rename(from, to string) error
	// Link gives a file a second name.
	Link(from, to string) error
	// Remove deletes a file or an empty directory.
	Remove(path string) error
	// RealPath resolves symbolic links.
	RealPath(path string) (string, error)
	Space(path string) (Space, error)
	// Access fails unless the process may list, enter and change a directory.
	Access(dir string) error
	// MountPoint is where the file system that holds path is mounted.
	MountPoint(path string) (string, error)
	// MaxOpenFiles is how many descriptors the process may hold.
	MaxOpenFiles() int
}

// File is an open file or directory.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Fd is the descriptor, for I/O through a ring. It is valid until Close.
	Fd() int
	Stat() (Info, error)
	Truncate(size int64) error
	Chmod(mode uint32) error
	Sync() error
	// Lock takes an exclusive lock that lasts until Close, or fails with [ErrLocked].
	Lock() error
}

// Info describes a file.
type Info struct {
	Size      int64
	Allocated int64  // Bytes of disk, preallocation included.
	Mode      uint32 // Permission and sticky bits.
	Links     int
	IsDir     bool
	Inode     Inode
	Accessed  int64 // In nanoseconds since 1970.
}

// Entry is one name in a directory.
type Entry struct {
	Name  []byte // Valid only during the visit.
	Size  int64
	IsDir bool
	// Irregular marks a symbolic link, a FIFO and the like. Size and IsDir are those of a link's target.
	Irregular bool
	Err       error // Why Size and IsDir are not known.
}

// Space is the size of a file system, in bytes.
type Space struct {
	Total     int64
	Free      int64
	Available int64 // The part of Free that an ordinary user may fill.
	NoInodes  bool  // There are too few left for a replica, whatever the bytes.
	Local     bool  // It is known to serve cached pages without asking a server or a disk.
}
