package memfs

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"ringnode/internal/vfs"
)

// firstFd is above any descriptor of the kernel's, so a system call that is given one of ours fails.
const firstFd = 1 << 30

// File is an open file or directory.
type File struct {
	fs    *FS
	inode *inode
	path  string
	fd    int
	flags int
}

// Open implements [vfs.FS].
func (m *FS) Open(name string, flags int, mode uint32) (vfs.File, error) {
	var f *File
	err := m.call("open", name, func() error {
		n, err := m.find(name)
		switch {
		case errors.Is(err, unix.ENOENT) && flags&unix.O_CREAT != 0:
			n = m.newInode(mode, false)
			err = m.add(name, n)
		case err != nil:
		case flags&unix.O_EXCL != 0:
			err = unix.EEXIST
		case flags&unix.O_DIRECTORY != 0 && !n.isDir():
			err = unix.ENOTDIR
		case flags&unix.O_ACCMODE != unix.O_RDONLY && n.isDir():
			err = unix.EISDIR
		case flags&unix.O_TRUNC != 0:
			m.truncate(n, 0)
		}
		if err == nil {
			f = &File{fs: m, inode: n, path: name, fd: firstFd + int(m.next()), flags: flags}
			m.files[f.fd] = f
			n.opened++
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// File finds an open file by its descriptor, or gives nil. No descriptor is used twice.
func (m *FS) File(fd int) *File {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.files[fd]
}

func (f *File) call(op string, allowed bool, do func(*inode) error) error {
	return f.fs.call(op, f.path, func() error {
		if f.fs.files[f.fd] == nil || !allowed {
			return unix.EBADF
		}
		return do(f.inode)
	})
}

func (f *File) writable() bool { return f.flags&unix.O_ACCMODE != unix.O_RDONLY }

// Fd implements [vfs.File].
func (f *File) Fd() int { return f.fd }

// Path is what the file was opened by.
func (f *File) Path() string { return f.path }

// ReadAt implements [vfs.File].
func (f *File) ReadAt(p []byte, offset int64) (done int, err error) {
	err = f.call("read", f.flags&unix.O_ACCMODE != unix.O_WRONLY, func(n *inode) error {
		switch {
		case n.isDir():
			return unix.EISDIR
		case offset < 0:
			return unix.EINVAL
		}
		done = n.read(p, offset)
		return nil
	})
	if err == nil && done < len(p) {
		err = io.EOF
	}
	return done, err
}

// WriteAt implements [vfs.File].
func (f *File) WriteAt(p []byte, offset int64) (done int, err error) {
	err = f.call("write", f.writable(), func(n *inode) error {
		if offset < 0 {
			return unix.EINVAL
		}
		if done = f.fs.write(n, p, offset); done < len(p) {
			return unix.ENOSPC
		}
		return nil
	})
	return done, err
}

// Stat implements [vfs.File].
func (f *File) Stat() (info vfs.Info, err error) {
	err = f.call("stat", true, func(n *inode) error {
		info = n.info()
		return nil
	})
	return info, err
}

// Truncate implements [vfs.File].
func (f *File) Truncate(size int64) error {
	return f.call("truncate", f.writable(), func(n *inode) error {
		if size < 0 {
			return unix.EINVAL
		}
		f.fs.truncate(n, size)
		return nil
	})
}

// Allocate sets aside the space for a file of size bytes, and leaves its length as it is.
func (f *File) Allocate(size int64) error {
	return f.call("fallocate", f.writable(), func(n *inode) error {
		if size > f.fs.room(n) {
			return unix.ENOSPC
		}
		f.fs.allocate(n, max(size, n.allocated))
		return nil
	})
}

// Chmod implements [vfs.File].
func (f *File) Chmod(mode uint32) error {
	return f.call("chmod", true, func(n *inode) error {
		n.mode, n.changed = mode, f.fs.next()
		return nil
	})
}

// Sync implements [vfs.File]. It does no more than POSIX promises: a file's name needs a sync of its directory.
func (f *File) Sync() error {
	return f.call("fsync", true, func(n *inode) error {
		if n.isDir() {
			f.fs.persist(func(c *nameChange) bool { return c.from.dir == n || c.to.dir == n })
		} else {
			n.syncContent()
		}
		return nil
	})
}

// FailSync is a Sync that meets a bad disk. As in Linux, the dirty pages count as clean from then on. They can still
// be read, and the next Sync succeeds, but only a page that is written again ever reaches the disk.
func (f *File) FailSync() error {
	return f.call("fsync", true, func(n *inode) error {
		n.dropDirty()
		return unix.EIO
	})
}

// Lock implements [vfs.File].
func (f *File) Lock() error {
	return f.call("lock", true, func(n *inode) error {
		if n.lockedBy != nil && n.lockedBy != f {
			return vfs.ErrLocked
		}
		n.lockedBy = f
		return nil
	})
}

// Close implements [vfs.File].
func (f *File) Close() error {
	return f.call("close", true, func(n *inode) error {
		if n.lockedBy == f {
			n.lockedBy = nil
		}
		delete(f.fs.files, f.fd)
		n.opened--
		f.fs.reclaim(n)
		return nil
	})
}
