package layout

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// Prepare makes a settled directory fit to serve ns: it formats a new one with
// the volume's mode, as Java does, and upgrades one that is behind.
func (d *PoolDir) Prepare(ns hdfs.Namespace, mode uint32, now time.Time, log *slog.Logger) error {
	stored, err := readVersion(d.fs, d.current)
	if errors.Is(err, fs.ErrNotExist) {
		return d.format(ns, mode, now)
	}
	if err != nil {
		return err
	}
	if behind, err := stored.needsUpgrade(ns); err != nil || !behind {
		return err
	}
	log.Info("upgrading a block pool's directory; its snapshot stays until the upgrade is finalized", "dir", d.root,
		"fromLayout", stored.layout, "toLayout", Version, "fromCTime", stored.properties["cTime"], "toCTime", ns.CTime)
	return d.upgrade(stored.layout, ns, now)
}

func (d *PoolDir) format(ns hdfs.Namespace, mode uint32, now time.Time) error {
	if err := vfs.MkdirAll(d.fs, d.root, true); err != nil {
		return err
	}
	if err := d.fs.Chmod(d.root, mode); err != nil {
		return err
	}
	return d.writeVersion(ns, now)
}

func (d *PoolDir) upgrade(fromLayout int, ns hdfs.Namespace, now time.Time) error {
	// The snapshot takes the trash's place: Java does not roll back a directory that has both.
	if err := d.restoreTrash(); err != nil {
		return err
	}
	if _, err := d.Finalize(); err != nil {
		return err
	}
	if err := d.Sweep(func() bool { return false }); err != nil {
		return err
	}
	if err := take(d.fs, d.root, step{current, previousTmp}); err != nil {
		return err
	}
	for _, area := range []Area{Finalized, RBW, Saved} {
		to := d.areaDir(area)
		l := linker{fs: d.fs, from: d.root + "/" + previousTmp + strings.TrimPrefix(to, d.current), to: to}
		if err := l.linkAll(area.hashed() && fromLayout != Version); err != nil {
			return err
		}
	}
	if err := d.writeVersion(ns, now); err != nil {
		return err
	}
	return take(d.fs, d.root, step{previousTmp, previous})
}

// linker fills one area of a new current with hard links to the files of the old.
type linker struct {
	fs       vfs.FS
	from, to string
	homes    map[int64]home // Nil unless blocks change directories.
	made     sync.Map       // The directories made below to, by their paths from there.
}

// home is the directory that has the best replica of a block. Old releases could leave several on one volume.
type home struct {
	dir     string
	replica hdfs.Block
}

// linkAll makes the links durable too. With rehash, each block goes to the directory that its id now calls for.
func (l *linker) linkAll(rehash bool) error {
	dirs, err := subdirsOf(l.fs, l.from)
	if err == nil && rehash {
		err = l.findHomes(dirs)
	}
	if err == nil {
		err = inParallel(len(dirs), func(_, i int) error { return l.link(dirs[i]) })
	}
	if err != nil {
		return err
	}
	var made []string
	for dir := range l.made.Range {
		made = append(made, dir.(string))
	}
	return inParallel(len(made), func(_, i int) error { return vfs.SyncDir(l.fs, l.to+made[i]) })
}

func (l *linker) findHomes(dirs []string) error {
	l.homes = map[int64]home{}
	for _, dir := range dirs {
		found, err := contentsOf(l.fs, l.from+dir)
		if err != nil {
			return err
		}
		for _, b := range found.replicas {
			if other, ok := l.homes[b.ID]; !ok || supersedes(b, other.replica) {
				l.homes[b.ID] = home{dir, b}
			}
		}
	}
	return nil
}

func (l *linker) link(dir string) error {
	names, err := vfs.List(l.fs, l.from+dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		id, _, _, ok := parseName(bytes.TrimSuffix([]byte(name), []byte(UnlinkedSuffix)))
		if best, known := l.homes[id]; !ok || known && best.dir != dir {
			continue
		}
		target := dir
		if l.homes != nil {
			target = leafPath(leafOf(id))
		}
		if err := l.makeDir(target); err != nil {
			return err
		}
		// Of a file that several directories have without its partner, any one will do.
		if err := l.fs.Link(l.from+dir+"/"+name, l.to+target+"/"+name); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}

func (l *linker) makeDir(dir string) error {
	if _, ok := l.made.Load(dir); ok {
		return nil
	}
	var err error
	if dir == "" {
		err = vfs.MkdirAll(l.fs, l.to, true)
	} else if err = l.makeDir(dir[:strings.LastIndexByte(dir, '/')]); err == nil {
		err = vfs.MkdirAll(l.fs, l.to+dir, false)
	}
	if err == nil {
		l.made.Store(dir, nil)
	}
	return err
}

// subdirsOf lists dir and every subdir below it, by their paths from dir.
func subdirsOf(fsys vfs.FS, dir string) ([]string, error) {
	dirs := []string{""}
	for i := 0; i < len(dirs); i++ {
		names, err := vfs.List(fsys, dir+dirs[i])
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if strings.HasPrefix(name, "subdir") {
				dirs = append(dirs, dirs[i]+"/"+name)
			}
		}
	}
	slices.Sort(dirs)
	return dirs, nil
}
