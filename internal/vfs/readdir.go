package vfs

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io/fs"
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Offsets in struct linux_dirent64.
const direntLenAt, direntNameAt = 16, 19

// listing is the memory that reading one directory takes.
type listing struct {
	records []byte
	names   []listedName
	stat    unix.Statx_t
}

type listedName struct {
	inode uint64
	name  []byte // Within records, where a NUL follows it.
}

var listings = sync.Pool{New: func() any { return new(listing) }}

// ReadDir implements [FS]. It allocates nothing per entry, and visits in the
// order of inodes, which spares a cold disk most of its seeks.
func (o OS) ReadDir(path string, visit func(Entry)) error {
	dir, err := o.Open(path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer Discard(dir)
	l := listings.Get().(*listing)
	defer listings.Put(l)
	if err := call("getdents", path, func() error { return l.read(dir.Fd()) }); err != nil {
		return err
	}
	for _, n := range l.names {
		if entry := l.describe(dir.Fd(), n.name); !errors.Is(entry.Err, fs.ErrNotExist) {
			visit(entry)
		}
	}
	return nil
}

func (l *listing) read(dir int) error {
	l.records, l.names = l.records[:0], l.names[:0]
	for {
		l.records = slices.Grow(l.records, 32<<10)
		n, err := unix.Getdents(dir, l.records[len(l.records):cap(l.records)])
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil {
			return err
		}
		if n == 0 {
			break
		}
		l.records = l.records[:len(l.records)+n]
	}
	for rest := l.records; len(rest) > 0; rest = rest[binary.NativeEndian.Uint16(rest[direntLenAt:]):] {
		name := rest[direntNameAt:]
		name = name[:bytes.IndexByte(name, 0)]
		if string(name) != "." && string(name) != ".." {
			l.names = append(l.names, listedName{binary.NativeEndian.Uint64(rest), name})
		}
	}
	slices.SortFunc(l.names, func(a, b listedName) int { return cmp.Compare(a.inode, b.inode) })
	return nil
}

func (l *listing) describe(dir int, name []byte) Entry {
	// The wrappers in unix would copy the name to put a NUL after it.
	_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(dir), uintptr(unsafe.Pointer(&name[0])),
		unix.AT_SYMLINK_NOFOLLOW, unix.STATX_TYPE|unix.STATX_SIZE, uintptr(unsafe.Pointer(&l.stat)), 0)
	if mode := uint32(l.stat.Mode); errno == 0 && !isIrregular(mode) {
		return Entry{Name: name, Size: int64(l.stat.Size), IsDir: mode&unix.S_IFMT == unix.S_IFDIR}
	}
	// Old kernels and some seccomp profiles have no statx.
	var st unix.Stat_t
	stat := func(flags int) error {
		return call("stat", string(name), func() error { return unix.Fstatat(dir, string(name), &st, flags) })
	}
	err := stat(unix.AT_SYMLINK_NOFOLLOW)
	irregular := err == nil && isIrregular(st.Mode)
	if irregular {
		err = stat(0)
	}
	return Entry{Name: name, Size: st.Size, IsDir: infoOf(&st).IsDir, Irregular: irregular, Err: err}
}

func isIrregular(mode uint32) bool {
	return mode&unix.S_IFMT != unix.S_IFREG && mode&unix.S_IFMT != unix.S_IFDIR
}
