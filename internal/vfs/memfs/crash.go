package memfs

import (
	"slices"

	"golang.org/x/sys/unix"
)

// sectorLen is what a disk writes whole or not at all.
const sectorLen = 512

// Chance decides what a power cut leaves. A [math/rand/v2.Rand] is one.
type Chance interface{ IntN(n int) int }

// LoseAll is the [Chance] by which nothing survives that was not synced.
type LoseAll struct{}

// IntN implements [Chance].
func (LoseAll) IntN(int) int { return 0 }

// Clone returns what another process would find if this one were killed now, and leaves this one running.
// The two share no changes from then on. It copies no file's content.
func (m *FS) Clone() *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	return mount(m.clone())
}

// Kill ends the process: all its calls fail with [ErrDead] from now on. It returns the next process's view,
// with no open file or lock, and with the page cache as it was.
func (m *FS) Kill() *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.dead = true
	return mount(m.clone())
}

// PowerCut is a [FS.Kill] after which each length, page and name that was not synced is in any
// of the states that it has had since it was. A page may be torn between two of them.
func (m *FS) PowerCut(chance Chance) *FS {
	next := m.Kill()
	// Were each change kept at even odds, those that later ones need would hardly ever be lost.
	odds := chance.IntN(4)
	next.persist(func(*nameChange) bool { return chance.IntN(4) >= 4-odds })
	next.pending, next.used = nil, 0
	next.reboot(next.root, chance, map[*inode]bool{})
	return next
}

// SyncAll makes everything durable, as the kernel does by itself in time.
func (m *FS) SyncAll() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.persist(func(*nameChange) bool { return true })
	var walk func(*inode)
	walk = func(n *inode) {
		n.syncContent()
		for _, child := range n.entries {
			walk(child)
		}
	}
	walk(m.root)
}

// DropDirty does to the file at a path what [File.FailSync] does.
func (m *FS) DropDirty(name string) error {
	return m.on("fsync", name, func(n *inode) error {
		n.dropDirty()
		return nil
	})
}

// FlipBit changes the byte at offset behind everyone's back, in the cache and on the disk.
func (m *FS) FlipBit(name string, offset int64) error {
	return m.on("flip", name, func(n *inode) error {
		if offset < 0 || offset >= n.size {
			return unix.EINVAL
		}
		flipped := func(content []byte) []byte {
			content = padded(content)
			content[offset%PageLen] ^= 1
			return content
		}
		pg := &n.pages[offset/PageLen]
		pg.cached, pg.durable = flipped(pg.cached), flipped(pg.durable)
		for i, version := range pg.dirty {
			pg.dirty[i] = flipped(version)
		}
		return nil
	})
}

// padded returns a copy of a page with its zeros written out.
func padded(content []byte) []byte {
	whole := make([]byte, PageLen)
	copy(whole, content)
	return whole
}

// reboot leaves in n, and all below it, only what reached the disk.
func (d *disk) reboot(n *inode, chance Chance, seen map[*inode]bool) {
	if seen[n] {
		n.links++
		return
	}
	seen[n], n.links, n.allocated = true, 1, 0
	clear(n.entries)
	for name, child := range n.durableEntries {
		n.entries[name] = child
	}
	for _, name := range n.names() {
		d.reboot(n.entries[name], chance, seen)
	}
	n.size = anyOf(chance, n.durableSize, n.pendingSizes)
	n.durableSize, n.pendingSizes = n.size, nil
	d.allocate(n, n.size)
	n.pages = n.pages[:n.allocated/PageLen]
	for i, pg := range n.pages {
		content := pg.survivor(chance)
		content = content[:min(int64(len(content)), n.size-int64(i)*PageLen)]
		n.pages[i] = page{cached: content, durable: content}
	}
}

func (pg *page) survivor(chance Chance) []byte {
	content := anyOf(chance, pg.durable, pg.dirty)
	if len(pg.dirty) > 0 && chance.IntN(4) == 3 {
		content = padded(content)
		other := padded(anyOf(chance, pg.durable, pg.dirty))
		for at := 0; at < PageLen; at += sectorLen {
			if chance.IntN(2) == 1 {
				copy(content[at:at+sectorLen], other[at:])
			}
		}
	}
	return content
}

// anyOf picks the durable state, the latest, or any that was pending.
func anyOf[T any](chance Chance, durable T, pending []T) T {
	if len(pending) == 0 {
		return durable
	}
	switch chance.IntN(3) {
	case 0:
		return durable
	case 1:
		return pending[len(pending)-1]
	}
	return pending[chance.IntN(len(pending))]
}

func (d *disk) clone() disk {
	c, twin := *d, cloner{}
	c.root, c.pending, c.used = twin.of(d.root), nil, 0
	for _, change := range d.pending {
		copied := &nameChange{inode: twin.of(change.inode), from: twin.entry(change.from), to: twin.entry(change.to)}
		for _, dir := range change.above {
			copied.above = append(copied.above, twin.of(dir))
		}
		c.pending = append(c.pending, copied)
	}
	for _, n := range twin {
		c.used += n.allocated
		c.reclaim(n)
	}
	return c
}

// cloner copies each inode once.
type cloner map[*inode]*inode

func (c cloner) of(n *inode) *inode {
	if n == nil || c[n] != nil {
		return c[n]
	}
	twin := new(*n)
	c[n] = twin
	twin.opened, twin.lockedBy = 0, nil
	twin.pages, twin.pendingSizes = slices.Clone(n.pages), slices.Clone(n.pendingSizes)
	for i, pg := range n.pages {
		twin.pages[i].dirty = slices.Clone(pg.dirty)
	}
	if n.isDir() {
		twin.entries, twin.durableEntries = c.entries(n.entries), c.entries(n.durableEntries)
	}
	return twin
}

func (c cloner) entry(e entry) entry { return entry{c.of(e.dir), e.name} }

func (c cloner) entries(entries map[string]*inode) map[string]*inode {
	twins := make(map[string]*inode, len(entries))
	for name, n := range entries {
		twins[name] = c.of(n)
	}
	return twins
}
