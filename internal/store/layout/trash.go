package layout

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// During a rolling upgrade the trash takes deleted replicas, under their paths
// from current. It also takes the original of each replica that is changed in
// place, which Java does not keep. Only an original may displace a replica at a
// rollback: a deleted one may have been stale or corrupt.
const (
	rollingUpgradeMarker = "/RollingUpgradeInProgress"
	trash                = "/trash"
	// originals has an empty directory for each original. Java's rollback would move files into current, but drops these.
	originals = trash + "/originals.v1"
)

func (d *PoolDir) inTrash(path string) string {
	return d.root + trash + strings.TrimPrefix(path, d.current)
}

func (d *PoolDir) trashPaths(p Place) (block, meta string) {
	if p.Area == Saved {
		p.Area = Finalized
	}
	block, meta = d.Paths(p)
	return d.inTrash(block), d.inTrash(meta)
}

func (d *PoolDir) originalMark(id int64) string { return d.root + originals + "/" + blockName(id) }

// NeedsTrash reports whether a rolling upgrade is marked as under way, and no snapshot keeps the replicas from before it.
func (d *PoolDir) NeedsTrash() (bool, error) {
	if marked, err := vfs.Exists(d.fs, d.root+rollingUpgradeMarker); !marked {
		return false, err
	}
	hasSnapshot, err := vfs.Exists(d.fs, d.root+"/"+previous)
	return !hasSnapshot && err == nil, err
}

// BeginRollingUpgrade marks one as under way, unless it is already.
func (d *PoolDir) BeginRollingUpgrade(ns hdfs.Namespace) error {
	// A NameNode begins none before its last regular upgrade is finalized, but tells of that only
	// after a block report. A rollback to that upgrade's snapshot would lose all that was written since.
	regular, err := d.HasRegularSnapshot(ns)
	if regular {
		_, err = d.Finalize()
	}
	if err != nil {
		return err
	}
	if marked, err := vfs.Exists(d.fs, d.root+rollingUpgradeMarker); err != nil {
		return err
	} else if marked { // Perhaps by a try whose sync failed.
		return vfs.SyncDir(d.fs, d.root)
	}
	// The originals of an earlier upgrade are not what a rollback of this one needs.
	if err := vfs.RemoveAll(d.fs, d.root+originals); err != nil {
		return err
	}
	if err := vfs.WriteFile(d.fs, d.root+rollingUpgradeMarker, nil); err != nil {
		return err
	}
	return vfs.SyncDir(d.fs, d.root)
}

// LeaveRollingUpgrade removes the marker, and reports whether there is a trash, which it leaves for a rollback.
func (d *PoolDir) LeaveRollingUpgrade() (hasTrash bool, err error) {
	marked, err := vfs.Exists(d.fs, d.root+rollingUpgradeMarker)
	if marked {
		err = take(d.fs, d.root, step{from: rollingUpgradeMarker[1:]})
	}
	if err != nil {
		return false, err
	}
	return vfs.Exists(d.fs, d.root+trash)
}

// FinalizeRollingUpgrade empties the trash, and gives up a snapshot that a change of layout took on the way.
// It keeps that of a regular upgrade: a NameNode goes on telling of the end of a rolling upgrade for as long as its edits have it.
func (d *PoolDir) FinalizeRollingUpgrade(ns hdfs.Namespace, stop func() bool) error {
	regular, err := d.HasRegularSnapshot(ns)
	if err != nil {
		return err
	}
	marked, err := vfs.Exists(d.fs, d.root+rollingUpgradeMarker)
	if marked && !regular {
		_, err = giveUpSnapshot(d.fs, d.root)
	}
	if err != nil {
		return err
	}
	if hasTrash, err := d.LeaveRollingUpgrade(); !hasTrash {
		return err
	}
	if err := vfs.RemoveAllUntil(d.fs, d.root+originals, stop); err != nil {
		return err
	}
	return vfs.RemoveAllUntil(d.fs, d.root+trash, stop)
}

// Trash moves a replica to the trash, or deletes it if its original is there.
func (d *PoolDir) Trash(p Place) error {
	if kept, err := vfs.Exists(d.fs, d.originalMark(p.ID)); err != nil {
		return err
	} else if kept {
		return d.Remove(p)
	}
	block, meta := d.Paths(p)
	trashedBlock, trashedMeta := d.trashPaths(p)
	dir := filepath.Dir(trashedBlock)
	occupied, err := vfs.Exists(d.fs, trashedBlock)
	if occupied {
		err = removeBlocks(d.fs, dir, map[int64]bool{p.ID: true})
	} else if err == nil {
		err = vfs.MkdirAll(d.fs, dir, true)
	}
	if err != nil {
		return err
	}
	// If only the block file gets there, [PoolDir.Load] sends the meta file after it.
	if err := d.fs.Rename(block, trashedBlock); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := d.fs.Rename(meta, trashedMeta); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// KeepOriginal gives the trash durable hard links to a replica that is about to change, unless it has an earlier original.
func (d *PoolDir) KeepOriginal(p Place) error {
	if kept, err := vfs.Exists(d.fs, d.originalMark(p.ID)); err != nil {
		return err
	} else if kept { // Perhaps by a try that did not get to its sync.
		return d.syncPath(d.root + originals)
	}
	if err := d.removeEverywhere(map[int64]bool{p.ID: true}, d.inTrash); err != nil {
		return err
	}
	block, meta := d.Paths(p)
	trashedBlock, trashedMeta := d.trashPaths(p)
	dir := filepath.Dir(trashedBlock)
	if err := vfs.MkdirAll(d.fs, dir, false); err != nil {
		return err
	}
	err := d.fs.Link(block, trashedBlock)
	if err == nil {
		err = d.fs.Link(meta, trashedMeta)
	}
	if errors.Is(err, fs.ErrNotExist) { // The change will find that too, and knows what to do about it.
		return nil
	}
	if err == nil {
		err = d.syncPath(dir)
	}
	if err == nil {
		err = vfs.MkdirAll(d.fs, d.originalMark(p.ID), false)
	}
	if err != nil {
		return err
	}
	return d.syncPath(d.root + originals)
}

// dirsOf lists the directories of current that may have files of some blocks.
func (d *PoolDir) dirsOf(ids map[int64]bool) map[string]bool {
	dirs := map[string]bool{}
	for id := range ids {
		for _, area := range []Area{Finalized, RBW, Saved} {
			dirs[d.dirOf(Place{Area: area, ID: id})] = true
		}
	}
	return dirs
}

// removeEverywhere durably deletes some blocks from current, or from where within maps its directories to.
func (d *PoolDir) removeEverywhere(ids map[int64]bool, within func(dir string) string) error {
	for dir := range d.dirsOf(ids) {
		err := removeBlocks(d.fs, within(dir), ids)
		if err == nil { // Even if it had none: they may have gone just before a kill.
			err = vfs.SyncDir(d.fs, within(dir))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Originals lists the replicas that [PoolDir.KeepOriginal] has put in the trash.
func (d *PoolDir) Originals() ([]hdfs.Block, error) {
	names, err := vfs.List(d.fs, d.root+originals)
	if err != nil {
		return nil, err
	}
	marked := map[int64]bool{}
	for _, name := range names {
		if id, _, _, ok := parseName([]byte(name)); ok {
			marked[id] = true
		}
	}
	var kept []hdfs.Block
	for dir := range d.dirsOf(marked) {
		found, err := contentsOf(d.fs, d.inTrash(dir))
		if err != nil {
			return nil, err
		}
		for _, b := range found.replicas {
			if marked[b.ID] {
				kept = append(kept, b)
			}
		}
	}
	return kept, nil
}

// MakeWayFor deletes all that would compete with some originals, given the directory that keeps each.
func (d *PoolDir) MakeWayFor(keepers map[int64]*PoolDir) error {
	all, elsewhere := map[int64]bool{}, map[int64]bool{}
	for id, keeper := range keepers {
		if all[id] = true; keeper != d {
			elsewhere[id] = true
		}
	}
	if err := d.removeEverywhere(elsewhere, d.inTrash); err != nil {
		return err
	}
	return d.removeEverywhere(all, filepath.Clean)
}

// RollBackRollingUpgrade takes back from the trash each replica that has no equal in current.
func (d *PoolDir) RollBackRollingUpgrade() error {
	if err := d.restoreTrash(); err != nil {
		return err
	}
	_, err := d.LeaveRollingUpgrade()
	return err
}

func (d *PoolDir) restoreTrash() error {
	if exists, err := vfs.Exists(d.fs, d.root+trash); !exists {
		return err
	}
	if err := vfs.RemoveAll(d.fs, d.root+originals); err != nil {
		return err
	}
	for _, area := range []Area{Finalized, RBW} {
		if err := mergeTree(d.fs, d.inTrash(d.areas[area]), d.areas[area]); err != nil {
			return err
		}
	}
	return take(d.fs, d.root, step{from: trash[1:]})
}

// dropStrayMeta deletes a meta file that has no block file, unless that went ahead of it to the trash.
func (d *PoolDir) dropStrayMeta(p Place) error {
	_, meta := d.Paths(p)
	trashedBlock, trashedMeta := d.trashPaths(p)
	awaited, err := vfs.Exists(d.fs, trashedBlock)
	if awaited {
		var found contents
		found, err = contentsOf(d.fs, filepath.Dir(trashedBlock))
		awaited = slices.ContainsFunc(found.strays, func(f file) bool { return f.id == p.ID })
	}
	switch {
	case err != nil:
		return err
	case awaited:
		return d.fs.Rename(meta, trashedMeta)
	}
	return d.fs.Remove(meta)
}
