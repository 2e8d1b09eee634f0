// Package memfs is a file system in memory, for tests. It knows which of its contents have reached the disk,
// so it can show what a kill or a power cut leaves. The same calls always give the same results.
//
// It has no symbolic links, and it records modes without enforcing them.
package memfs

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"ringnode/internal/vfs"
)

// ErrDead fails every call of a process that has been killed, or has lost its power.
var ErrDead = errors.New("the process is dead")

const umask = 0o022

// Options configure an [FS].
type Options struct {
	Capacity int64 // A TiB if zero.
	// OrderedNames has changes to directories reach the disk in the order in which they were made, as the journals
	// of ext4 and XFS do. Without it, only those that touch the same name or file keep their order.
	OrderedNames bool
}

// FS is one process's view of a disk. It is safe for concurrent use.
type FS struct {
	mu sync.Mutex
	disk
	files map[int]*File // By descriptor.
	dead  bool
}

// disk is what outlives a process.
type disk struct {
	Options
	root    *inode
	pending []*nameChange // Not durable yet, oldest first.
	used    int64
	serial  int64 // Numbers inodes, descriptors and changes.
}

// New returns an empty file system.
func New(opts Options) *FS {
	opts.Capacity = cmp.Or(opts.Capacity, 1<<40)
	d := disk{Options: opts}
	d.root = d.newInode(vfs.DirMode, true)
	d.root.links = 1
	return mount(d)
}

func mount(d disk) *FS { return &FS{disk: d, files: map[int]*File{}} }

func (d *disk) next() int64 {
	d.serial++
	return d.serial
}

// call runs one operation, and names its failure.
func (m *FS) call(op, name string, do func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	err := ErrDead
	if !m.dead {
		err = do()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

// on runs one operation on what is at a path.
func (m *FS) on(op, name string, do func(*inode) error) error {
	return m.call(op, name, func() error {
		n, err := m.find(name)
		if err != nil {
			return err
		}
		return do(n)
	})
}

func (d *disk) find(name string) (*inode, error) {
	n := d.root
	for part := range strings.SplitSeq(path.Clean(name), "/") {
		switch {
		case part == "" || part == ".":
		case !n.isDir():
			return nil, unix.ENOTDIR
		case n.entries[part] == nil:
			return nil, unix.ENOENT
		default:
			n = n.entries[part]
		}
	}
	return n, nil
}

// Stat implements [vfs.FS].
func (m *FS) Stat(name string) (info vfs.Info, err error) {
	err = m.on("stat", name, func(n *inode) error {
		info = n.info()
		return nil
	})
	return info, err
}

// ReadDir implements [vfs.FS]. It visits in the order of names.
func (m *FS) ReadDir(name string, visit func(vfs.Entry)) error {
	var entries []vfs.Entry
	err := m.on("open", name, func(dir *inode) error {
		for _, name := range dir.names() {
			n := dir.entries[name]
			entries = append(entries, vfs.Entry{Name: []byte(name), Size: n.size, IsDir: n.isDir()})
		}
		return wantDir(dir)
	})
	for _, e := range entries {
		visit(e)
	}
	return err
}

func wantDir(n *inode) error {
	if !n.isDir() {
		return unix.ENOTDIR
	}
	return nil
}

func exists(*inode) error { return nil }

// Chmod implements [vfs.FS]. A mode is durable at once.
func (m *FS) Chmod(name string, mode uint32) error {
	return m.on("chmod", name, func(n *inode) error {
		n.mode, n.changed = mode, m.next()
		return nil
	})
}

// RealPath implements [vfs.FS].
func (m *FS) RealPath(name string) (string, error) {
	return path.Join("/", name), m.on("lstat", name, exists)
}

// Space implements [vfs.FS].
func (m *FS) Space(name string) (space vfs.Space, err error) {
	err = m.on("statfs", name, func(*inode) error {
		space = vfs.Space{Total: m.Capacity, Free: m.free(), Available: m.free(), Local: true}
		return nil
	})
	return space, err
}

func (d *disk) free() int64 { return max(d.Capacity-d.used, 0) }

// Access implements [vfs.FS].
func (m *FS) Access(dir string) error { return m.on("access", dir, wantDir) }

// MountPoint implements [vfs.FS].
func (m *FS) MountPoint(name string) (string, error) { return "/", m.on("stat", name, exists) }

// MaxOpenFiles implements [vfs.FS].
func (m *FS) MaxOpenFiles() int { return 1 << 16 }

// SetCapacity changes the size of the disk, as if someone else had filled or freed a part of it.
func (m *FS) SetCapacity(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.Capacity = bytes
}

// Used is the space that files take, in whole pages.
func (m *FS) Used() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.used
}

// OpenFiles lists the paths by which the open files were opened, oldest first.
func (m *FS) OpenFiles() (paths []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, fd := range slices.Sorted(maps.Keys(m.files)) {
		paths = append(paths, m.files[fd].path)
	}
	return paths
}

// Files lists the paths of all but directories, depth first and in the order of names.
func (m *FS) Files() (paths []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var walk func(string, *inode)
	walk = func(at string, n *inode) {
		if !n.isDir() {
			paths = append(paths, at)
		}
		for _, name := range n.names() {
			walk(at+"/"+name, n.entries[name])
		}
	}
	walk("", m.root)
	return paths
}
