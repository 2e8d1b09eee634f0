package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"ringnode/internal/budget"
)

// OS is the machine's file system. It works on bare descriptors, since an
// os.File costs a finalizer and a vain attempt to register with the poller.
type OS struct{}

// call runs a system call until no signal interrupts it, and names its failure.
func call(op, path string, syscall func() error) error {
	for {
		err := syscall()
		if err == nil {
			return nil
		}
		if !errors.Is(err, unix.EINTR) {
			return &fs.PathError{Op: op, Path: path, Err: err}
		}
	}
}

// Open implements [FS].
func (OS) Open(path string, flags int, mode uint32) (File, error) {
	f := &osFile{path: path, isDir: flags&unix.O_DIRECTORY != 0}
	err := call("open", path, func() (err error) {
		f.fd, err = unix.Open(path, flags|unix.O_CLOEXEC, mode)
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Stat implements [FS].
func (OS) Stat(path string) (Info, error) {
	var st unix.Stat_t
	err := call("stat", path, func() error { return unix.Stat(path, &st) })
	return infoOf(&st), err
}

func infoOf(st *unix.Stat_t) Info {
	return Info{
		Size: st.Size, Allocated: st.Blocks * 512, Mode: st.Mode &^ unix.S_IFMT,
		Links: int(st.Nlink), IsDir: st.Mode&unix.S_IFMT == unix.S_IFDIR,
		Inode: Inode{st.Dev, st.Ino, st.Size, st.Mode&unix.S_IFMT == unix.S_IFREG, st.Ctim}, Accessed: st.Atim.Nano(),
	}
}

// Mkdir implements [FS].
func (OS) Mkdir(path string, mode uint32) error {
	return call("mkdir", path, func() error { return unix.Mkdir(path, mode) })
}

// Chmod implements [FS].
func (OS) Chmod(path string, mode uint32) error {
	return call("chmod", path, func() error { return unix.Chmod(path, mode) })
}

// Rename implements [FS].
func (OS) Rename(from, to string) error {
	return call("rename", from+" to "+to, func() error { return unix.Rename(from, to) })
}

// Link implements [FS].
func (OS) Link(from, to string) error {
	return call("link", from+" to "+to, func() error { return unix.Link(from, to) })
}

// Access implements [FS].
func (OS) Access(dir string) error {
	// The final dot makes it fail for what is not a directory.
	return call("access", dir, func() error {
		return unix.Faccessat(unix.AT_FDCWD, dir+"/.", unix.R_OK|unix.W_OK|unix.X_OK, unix.AT_EACCESS)
	})
}

// Remove implements [FS].
func (OS) Remove(path string) error { return os.Remove(path) }

// RealPath implements [FS].
func (OS) RealPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

// Space implements [FS].
func (OS) Space(path string) (Space, error) {
	var st unix.Statfs_t
	err := call("statfs", path, func() error { return unix.Statfs(path, &st) })
	return Space{
		Total: int64(st.Blocks) * st.Frsize, Free: int64(st.Bfree) * st.Frsize, Available: int64(st.Bavail) * st.Frsize,
		NoInodes: st.Files > 0 && st.Ffree < inodesPerReplica, // Btrfs counts none.
		Local:    slices.Contains(localTypes, st.Type),
	}, err
}

// inodesPerReplica is two files, and the two directories that they may be the first in.
const inodesPerReplica = 4

var localTypes = []int64{unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC}

// MaxOpenFiles implements [FS].
func (OS) MaxOpenFiles() int { return budget.Descriptors() }

type osFile struct {
	fd    int
	path  string
	isDir bool
}

func (f *osFile) Fd() int { return f.fd }

func (f *osFile) ReadAt(p []byte, offset int64) (int, error) {
	return f.transfer("read", unix.Pread, p, offset, io.EOF)
}

func (f *osFile) WriteAt(p []byte, offset int64) (int, error) {
	return f.transfer("write", unix.Pwrite, p, offset, io.ErrShortWrite)
}

// transfer repeats move until all of p is done, and returns stuck if it makes no progress.
func (f *osFile) transfer(op string, move func(int, []byte, int64) (int, error), p []byte, offset int64, stuck error) (int, error) {
	done := 0
	for done < len(p) {
		var n int
		err := call(op, f.path, func() (err error) {
			n, err = move(f.fd, p[done:], offset+int64(done))
			return err
		})
		if err != nil {
			return done, err
		}
		if n == 0 {
			return done, stuck
		}
		done += n
	}
	return done, nil
}

func (f *osFile) Stat() (Info, error) {
	var st unix.Stat_t
	err := call("stat", f.path, func() error { return unix.Fstat(f.fd, &st) })
	return infoOf(&st), err
}

func (f *osFile) Truncate(size int64) error {
	return call("truncate", f.path, func() error { return unix.Ftruncate(f.fd, size) })
}

func (f *osFile) Chmod(mode uint32) error {
	return call("chmod", f.path, func() error { return unix.Fchmod(f.fd, mode) })
}

func (f *osFile) Sync() error {
	return call("fsync", f.path, func() error { return unix.Fsync(f.fd) })
}

// Lock takes an open file description lock. That conflicts with the classic
// fcntl lock of a JVM, yet survives the closing of other descriptors. A
// directory cannot be opened for writing, as fcntl demands, so it gets flock.
func (f *osFile) Lock() error {
	return call("lock", f.path, func() (err error) {
		if f.isDir {
			err = unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB)
		} else {
			err = unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
		}
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
			return ErrLocked
		}
		return err
	})
}

func (f *osFile) Close() error {
	fd := f.fd
	f.fd = -1
	// Never repeated: Linux frees the descriptor even when it reports an error.
	if err := unix.Close(fd); err != nil {
		return &fs.PathError{Op: "close", Path: f.path, Err: err}
	}
	return nil
}
