package layout

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"ringnode/internal/vfs"
)

// PoolDir is the directory of one block pool on one volume.
type PoolDir struct {
	fs                    vfs.FS
	volume, root, current string
	areas                 [Tmp + 1]string
	// rooted marks the directories under finalized whose own names are known to be durable.
	rooted [leafCount]atomic.Bool
}

// NewPoolDir names a pool's directory on the volume at volumeDir. It touches no disk.
func NewPoolDir(fsys vfs.FS, volumeDir, pool string) *PoolDir {
	root := filepath.Join(volumeDir, "current", pool)
	current := root + "/current"
	return &PoolDir{fs: fsys, volume: volumeDir, root: root, current: current,
		areas: [...]string{Finalized: current + "/finalized", RBW: current + "/rbw", Tmp: root + "/tmp"}}
}

func (d *PoolDir) areaDir(a Area) string {
	if a == Saved { // Unlike the others, it is made only when it is needed.
		return d.current + "/lazypersist"
	}
	return d.areas[a]
}

func (d *PoolDir) dirOf(p Place) string {
	if p.Area.hashed() {
		return d.areaDir(p.Area) + leafPath(leafOf(p.ID))
	}
	return d.areas[p.Area]
}

// Paths returns the paths of a replica's block file and meta file.
func (d *PoolDir) Paths(p Place) (block, meta string) {
	dir := d.dirOf(p) + "/"
	return dir + blockName(p.ID), dir + metaName(p.ID, p.GenStamp)
}

// PathsInArea is [PoolDir.Paths], relative to the directory of the replica's area.
func (d *PoolDir) PathsInArea(p Place) (area, block, meta string) {
	area = d.areaDir(p.Area)
	block, meta = d.Paths(p)
	return area, block[len(area)+1:], meta[len(area)+1:]
}

// Rename moves a replica to another area or generation stamp. If it fails,
// the replica is where it was. If it is cut short, [PoolDir.Load] reunites the files.
func (d *PoolDir) Rename(from, to Place) error {
	if from == to {
		return nil
	}
	oldBlock, oldMeta := d.Paths(from)
	newBlock, newMeta := d.Paths(to)
	if err := d.renameInto(to, oldMeta, newMeta); err != nil || oldBlock == newBlock {
		return err
	}
	var err error
	if from.GenStamp != to.GenStamp { // Or a power cut could leave the block file there under the old one.
		err = vfs.SyncDir(d.fs, d.dirOf(to))
	}
	if err == nil {
		err = d.fs.Rename(oldBlock, newBlock)
	}
	if err != nil {
		return errors.Join(err, d.fs.Rename(newMeta, oldMeta))
	}
	return nil
}

// renameInto renames one file, and makes the hashed directories when they are first needed.
func (d *PoolDir) renameInto(to Place, oldPath, newPath string) error {
	err := d.fs.Rename(oldPath, newPath)
	if !to.Area.hashed() || !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	d.rooted[leafOf(to.ID)].Store(false)
	if err := vfs.MkdirAll(d.fs, d.dirOf(to), to.Area == Saved); err != nil {
		return err
	}
	return d.fs.Rename(oldPath, newPath)
}

// SyncNames makes the names of a replica's files durable, and the directories that lead to them.
func (d *PoolDir) SyncNames(p Place) error {
	dir, rooted := d.dirOf(p), &d.rooted[leafOf(p.ID)]
	if err := vfs.SyncDir(d.fs, dir); err != nil || p.Area != Finalized || rooted.Load() {
		return err
	}
	// An earlier replica that asked for no sync may have made these.
	for _, parent := range []string{filepath.Dir(dir), d.areas[Finalized]} {
		if err := vfs.SyncDir(d.fs, parent); err != nil {
			return err
		}
	}
	rooted.Store(true)
	return nil
}

// SyncRename makes a [PoolDir.Rename] durable: the new names first, so that there is never neither.
func (d *PoolDir) SyncRename(from, to Place) error {
	if err := d.SyncNames(to); err != nil || from.Area == to.Area {
		return err
	}
	return vfs.SyncDir(d.fs, d.dirOf(from))
}

// SyncFound makes durable the directories as a start finds them. The last
// process may have been killed before a sync that nobody would repeat, since its change can be seen.
func (d *PoolDir) SyncFound() error {
	_ = vfs.SyncDir(d.fs, filepath.Dir(d.volume)) // It is not ours: it may be unreadable, or read-only.
	for _, dir := range []string{d.volume, filepath.Dir(d.root), d.root, d.current, d.areas[RBW]} {
		if err := vfs.SyncDir(d.fs, dir); err != nil && !errors.Is(err, fs.ErrNotExist) && !vfs.IsFull(err) {
			return err
		}
	}
	return nil
}

// syncPath makes a directory's names durable, and those that lead to it from the pool's.
func (d *PoolDir) syncPath(dir string) error {
	for ; len(dir) >= len(d.root); dir = filepath.Dir(dir) {
		if err := vfs.SyncDir(d.fs, dir); err != nil {
			return err
		}
	}
	return nil
}

// Remove deletes a replica's files. The block file goes first: alone, it would load as a replica.
func (d *PoolDir) Remove(p Place) error {
	block, meta := d.Paths(p)
	if err := vfs.RemoveIfPresent(d.fs, block); err != nil {
		return err
	}
	return vfs.RemoveIfPresent(d.fs, meta)
}

// A restart file lies beside rbw and not in it: Hadoop joins the two names with a colon.
const restartPrefix, restartSuffix = "rbw:.", ".restart"

// WriteRestartFile records that a replica's writer may come back for it until deadline.
func (d *PoolDir) WriteRestartFile(id int64, deadline time.Time) error {
	path := d.current + "/" + restartPrefix + blockName(id) + restartSuffix
	return vfs.WriteFile(d.fs, path, strconv.AppendInt(nil, deadline.UnixMilli(), 10))
}
