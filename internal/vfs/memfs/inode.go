package memfs

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"ringnode/internal/vfs"
)

// PageLen is the unit of space, and of writing back.
const PageLen = 4096

// inode is a file or a directory.
type inode struct {
	number, changed int64
	mode            uint32
	links, opened   int
	lockedBy        *File

	// Of a directory: what it holds, and what it would hold if every pending change were lost.
	entries, durableEntries map[string]*inode

	// Of a file.
	pages             []page
	size, durableSize int64
	pendingSizes      []int64 // What the size has been since it was durable.
	allocated         int64
}

// page is a part of a file. Its slices are never changed, so that clones can share them. Zeros follow each.
type page struct {
	cached, durable []byte
	dirty           [][]byte // What it has held since it was clean. The kernel may have written back any of these.
}

func (d *disk) newInode(mode uint32, isDir bool) *inode {
	n := &inode{number: d.next(), mode: mode &^ umask}
	if isDir {
		n.entries, n.durableEntries = map[string]*inode{}, map[string]*inode{}
	}
	return n
}

func (n *inode) isDir() bool { return n.entries != nil }

func (n *inode) names() []string { return slices.Sorted(maps.Keys(n.entries)) }

func (n *inode) info() vfs.Info {
	return vfs.Info{
		Size: n.size, Allocated: n.allocated, Mode: n.mode, Links: n.links, IsDir: n.isDir(),
		Inode: vfs.Inode{Number: uint64(n.number), Size: n.size, Regular: !n.isDir(), Changed: unix.NsecToTimespec(n.changed)},
	}
}

func wholePages(bytes int64) int64 { return (bytes + PageLen - 1) / PageLen * PageLen }

// allocate has a file take the space for so many bytes.
func (d *disk) allocate(n *inode, bytes int64) {
	d.used += wholePages(bytes) - n.allocated
	n.allocated = wholePages(bytes)
}

// room is the size that a file may grow to.
func (d *disk) room(n *inode) int64 { return n.allocated + d.free()/PageLen*PageLen }

// reclaim frees the space of a file that nothing refers to.
func (d *disk) reclaim(n *inode) {
	if n.links == 0 && n.opened == 0 {
		d.allocate(n, 0)
	}
}

func (n *inode) read(p []byte, offset int64) int {
	p = p[:max(min(int64(len(p)), n.size-offset), 0)]
	for done := 0; done < len(p); {
		at := offset + int64(done)
		cached, skip := n.pages[at/PageLen].cached, int(at%PageLen)
		part := p[done:min(len(p), done+PageLen-skip)]
		clear(part[copy(part, cached[min(skip, len(cached)):]):])
		done += len(part)
	}
	return len(p)
}

// write stores as much of p as there is room for.
func (d *disk) write(n *inode, p []byte, offset int64) int {
	p = p[:max(min(int64(len(p)), d.room(n)-offset), 0)]
	for done := 0; done < len(p); {
		at := offset + int64(done)
		skip := int(at % PageLen)
		part := p[done:min(len(p), done+PageLen-skip)]
		if end := at + int64(len(part)); end > n.size {
			n.resize(end)
			d.allocate(n, max(end, n.allocated))
		}
		pg := &n.pages[at/PageLen]
		content := make([]byte, max(len(pg.cached), skip+len(part)))
		copy(content, pg.cached)
		done += copy(content[skip:], part)
		pg.set(content)
		n.changed = d.next()
	}
	return len(p)
}

func (pg *page) set(content []byte) { pg.cached, pg.dirty = content, append(pg.dirty, content) }

func (n *inode) resize(size int64) {
	for int64(len(n.pages))*PageLen < size {
		n.pages = append(n.pages, page{})
	}
	n.size, n.pendingSizes = size, append(n.pendingSizes, size)
}

func (d *disk) truncate(n *inode, size int64) {
	n.resize(size)
	for i := size / PageLen; i < int64(len(n.pages)); i++ {
		if pg, keep := &n.pages[i], max(size-i*PageLen, 0); int64(len(pg.cached)) > keep {
			pg.set(pg.cached[:keep])
		}
	}
	d.allocate(n, size)
	n.changed = d.next()
}

func (n *inode) syncContent() {
	for i := range n.pages {
		if pg := &n.pages[i]; pg.dirty != nil {
			pg.durable, pg.dirty = pg.cached, nil
		}
	}
	n.durableSize, n.pendingSizes = n.size, nil
}

func (n *inode) dropDirty() {
	for i := range n.pages {
		n.pages[i].dirty = nil
	}
}
