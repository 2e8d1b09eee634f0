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
	info, err := lstat(fsys, path)
	return info.Inode, err
}

// AccessTime is when the file at path was made, or last read without O_NOATIME.
func AccessTime(fsys FS, path string) (time.Time, error) {
	info, err := lstat(fsys, path)
	return time.Unix(0, info.Accessed), err
}

func lstat(fsys FS, path string) (Info, error) {
	f, err := fsys.Open(path, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if err != nil {
		return Info{}, err
	}
	defer Discard(f)
	return f.Stat()
}
