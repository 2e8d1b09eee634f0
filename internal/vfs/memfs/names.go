package memfs

import (
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// entry is a name in a directory, in use or not.
type entry struct {
	dir  *inode
	name string
}

func (e entry) inode() *inode { return e.dir.entries[e.name] }

func (d *disk) entry(name string) (entry, error) {
	parent, base := path.Split(path.Join("/", name))
	if base == "" { // The root.
		return entry{}, unix.EEXIST
	}
	dir, err := d.find(parent)
	if err == nil {
		err = wantDir(dir)
	}
	return entry{dir, base}, err
}

// nameChange takes one name from an inode, gives it one, or both. It reaches the disk whole or not at all.
type nameChange struct {
	inode    *inode
	from, to entry
	// above are the directories that lead to a rename's target. Were one of them lost, both names would be.
	above []*inode
}

// needs reports whether c can be on the disk only if an earlier change is.
func (d *disk) needs(c, earlier *nameChange) bool {
	touches := func(e entry) bool { return e.dir != nil && (e == earlier.from || e == earlier.to) }
	emptiedIt := c.to.dir == nil && earlier.from.dir == c.inode
	return d.OrderedNames || c.inode == earlier.inode || touches(c.from) || touches(c.to) || emptiedIt ||
		slices.Contains(c.above, earlier.inode)
}

func (d *disk) change(c *nameChange) {
	if c.to.dir != nil {
		if replaced := c.to.inode(); replaced != nil {
			replaced.links--
			d.reclaim(replaced)
		}
		c.to.dir.entries[c.to.name] = c.inode
		c.inode.links++
	}
	if c.from.dir != nil {
		delete(c.from.dir.entries, c.from.name)
		c.inode.links--
		d.reclaim(c.inode)
	}
	c.inode.changed = d.next()
	d.pending = append(d.pending, c)
}

// persist makes durable the pending changes that are picked, and those that they need.
func (d *disk) persist(picked func(*nameChange) bool) {
	var durable, rest []*nameChange
	for _, c := range slices.Backward(d.pending) {
		if picked(c) || slices.ContainsFunc(durable, func(later *nameChange) bool { return d.needs(later, c) }) {
			durable = append(durable, c)
		} else {
			rest = append(rest, c)
		}
	}
	for _, c := range slices.Backward(durable) {
		if c.from.dir != nil {
			delete(c.from.dir.durableEntries, c.from.name)
		}
		if c.to.dir != nil {
			c.to.dir.durableEntries[c.to.name] = c.inode
		}
	}
	slices.Reverse(rest)
	d.pending = rest
}

// add gives n a name that is not in use.
func (d *disk) add(name string, n *inode) error {
	to, err := d.entry(name)
	switch {
	case err != nil:
		return err
	case to.inode() != nil:
		return unix.EEXIST
	case d.free() == 0:
		return unix.ENOSPC
	}
	d.change(&nameChange{inode: n, to: to})
	return nil
}

// Mkdir implements [vfs.FS].
func (m *FS) Mkdir(name string, mode uint32) error {
	return m.call("mkdir", name, func() error { return m.add(name, m.newInode(mode, true)) })
}

// Link implements [vfs.FS].
func (m *FS) Link(from, to string) error {
	return m.on("link", from, func(n *inode) error {
		if n.isDir() {
			return unix.EPERM
		}
		return m.add(to, n)
	})
}

// Remove implements [vfs.FS].
func (m *FS) Remove(name string) error {
	return m.on("remove", name, func(n *inode) error {
		if len(n.entries) > 0 {
			return unix.ENOTEMPTY
		}
		from, err := m.entry(name)
		if err == nil {
			m.change(&nameChange{inode: n, from: from})
		}
		return err
	})
}

// Rename implements [vfs.FS].
func (m *FS) Rename(from, to string) error {
	from, to = path.Join("/", from), path.Join("/", to)
	return m.on("rename", from, func(n *inode) (err error) {
		c := &nameChange{inode: n}
		if c.from, err = m.entry(from); err != nil {
			return err
		}
		if c.to, err = m.entry(to); err != nil {
			return err
		}
		switch replaced := c.to.inode(); {
		case replaced == n:
			return nil
		case strings.HasPrefix(to, from+"/"):
			return unix.EINVAL
		case replaced == nil:
		case replaced.isDir() && !n.isDir():
			return unix.EISDIR
		case !replaced.isDir() && n.isDir():
			return unix.ENOTDIR
		case len(replaced.entries) > 0:
			return unix.ENOTEMPTY
		}
		for dir := path.Dir(to); !strings.HasPrefix(from, dir+"/") && dir != "/"; dir = path.Dir(dir) {
			above, _ := m.find(dir) // It leads to an entry that was found.
			c.above = append(c.above, above)
		}
		m.change(c)
		return nil
	})
}
