package vfs

import (
	"time"

	"golang.org/x/sys/unix"
)

// Inode describes a file as it is at one moment. Two are equal only if they are of one file, unchanged.
type Inode struct {
	Device, Number uint64
	Size           int64
	Regular        bool
	Changed        unix.Timespec
}

// Examine describes what is at path, without following a symbolic link at its end.
func Examine(fsys FS, path string) (Inode, error) {
	st, err := lstat(fsys, path)
	return Inode{st.Dev, st.Ino, st.Size, st.Mode&unix.S_IFMT == unix.S_IFREG, st.Ctim}, err
}

// AccessTime is when the file at path was made, or last read without O_NOATIME.
func AccessTime(fsys FS, path string) (time.Time, error) {
	st, err := lstat(fsys, path)
	return time.Unix(st.Atim.Unix()), err
}

func lstat(fsys FS, path string) (st unix.Stat_t, err error) {
	f, err := fsys.Open(path, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if err != nil {
		return st, err
	}
	defer Discard(f)
	err = call("stat", path, func() error { return unix.Fstat(f.Fd(), &st) })
	return st, err
}
