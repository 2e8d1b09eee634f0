package sim

import (
	"io/fs"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/vfs"
	"ringnode/internal/vfs/memfs"
)

const (
	maxDisks     = 2
	diskCapacity = 1 << 30
)

// disk holds one volume.
type disk struct {
	*memfs.FS
	node         *node
	index        int
	dir          string
	stalledUntil time.Duration
}

func (n *node) newDisk(index int) *disk {
	d := &disk{node: n, index: index, dir: "/disk" + string(rune('0'+index))}
	d.FS = memfs.New(memfs.Options{Capacity: diskCapacity, OrderedNames: n.w.oneIn(2)})
	if err := vfs.MkdirAll(d, d.dir, true); err != nil {
		panic(err)
	}
	return d
}

// lag is how long the next operation takes. It is also the disk's chance to stall, fill up or rot.
func (d *disk) lag() time.Duration {
	w, name := d.node.w, d.node.name
	switch {
	case w.strikes(name, diskStall):
		d.stalledUntil = w.now + w.outage()
	case w.strikes(name, diskFull):
		d.node.noteDiskError()
		d.SetCapacity(d.Used() + int64(w.random.IntN(3))*memfs.PageLen)
		w.after(w.outside, w.outage(), func() { d.SetCapacity(diskCapacity) })
	default:
		w.mayRot(d.node)
	}
	return max(d.stalledUntil-w.now, 0) + w.latency()
}

// mayFail gives the error of an operation that fails and changes nothing.
func (d *disk) mayFail(needsSpace bool) error {
	w := d.node.w
	if !w.strikes(d.node.name, diskError) {
		return nil
	}
	if d.node.noteDiskError(); needsSpace && w.oneIn(2) {
		return unix.ENOSPC
	}
	return unix.EIO
}

func (n *node) noteDiskError() {
	n.diskErrors++
	n.daemon.metErrors = true
}

// intercept stands before each of the store's file operations, which are where its tasks take turns.
func (d *daemon) intercept(op vfs.Op, do func() error) error {
	switch {
	case d.dead:
		return memfs.ErrDead
	case d.loading:
		return do()
	}
	disk := d.node.diskOf(op.Path)
	d.w.tempt(d.node)
	d.w.sleep(disk.lag())
	if d.w.note(d.name, string(op.Kind), len(op.Path), len(op.To)); d.w.out != nil {
		d.w.say(d.name, "  %s %s", op.Path, op.To)
	}
	if op.Kind != vfs.OpClose && op.Kind != vfs.OpSync {
		if err := disk.mayFail(op.Kind == vfs.OpWrite || op.Kind == vfs.OpRename || op.Kind == vfs.OpMkdir); err != nil {
			return &fs.PathError{Op: string(op.Kind), Path: op.Path, Err: err}
		}
	}
	return do()
}

func (n *node) diskOf(path string) *disk {
	for _, d := range n.disks {
		if strings.HasPrefix(path, d.dir) {
			return d
		}
	}
	return n.disks[0]
}

// mounts is a node's disks as one file system.
type mounts struct {
	vfs.FS // The first, for what is the same on all.
	node   *node
}

func (m mounts) Open(path string, flags int, mode uint32) (vfs.File, error) {
	d := m.node.diskOf(path)
	f, err := d.Open(path, flags, mode)
	if err != nil {
		return nil, err
	}
	return file{f.(*memfs.File), d}, nil
}

func (m mounts) ReadDir(path string, visit func(vfs.Entry)) error {
	return m.node.diskOf(path).ReadDir(path, visit)
}

func (m mounts) Stat(path string) (vfs.Info, error)   { return m.node.diskOf(path).Stat(path) }
func (m mounts) Mkdir(path string, mode uint32) error { return m.node.diskOf(path).Mkdir(path, mode) }
func (m mounts) Chmod(path string, mode uint32) error { return m.node.diskOf(path).Chmod(path, mode) }
func (m mounts) Rename(from, to string) error         { return m.node.diskOf(from).Rename(from, to) }
func (m mounts) Link(from, to string) error           { return m.node.diskOf(from).Link(from, to) }
func (m mounts) Remove(path string) error             { return m.node.diskOf(path).Remove(path) }
func (m mounts) RealPath(path string) (string, error) { return m.node.diskOf(path).RealPath(path) }
func (m mounts) Space(path string) (vfs.Space, error) { return m.node.diskOf(path).Space(path) }
func (m mounts) Access(dir string) error              { return m.node.diskOf(dir).Access(dir) }

// file is an open file whose descriptor and device tell its disk.
type file struct {
	*memfs.File
	disk *disk
}

func (f file) Fd() int { return f.File.Fd()*maxDisks + f.disk.index }

func (d *daemon) diskOfFd(fd int) *disk { return d.node.disks[fd%maxDisks] }

func (d *daemon) file(fd int) (f file, open bool) {
	f.disk = d.diskOfFd(fd)
	f.File = f.disk.File(fd / maxDisks)
	return f, f.File != nil
}

func (f file) Stat() (vfs.Info, error) {
	info, err := f.File.Stat()
	info.Inode.Device = uint64(f.disk.index)
	return info, err
}

func (f file) Sync() error {
	if d := f.disk.node.daemon; !d.loading && d.w.strikes(d.name, failedSync) {
		d.node.noteDiskError()
		return f.FailSync()
	}
	return f.File.Sync()
}
