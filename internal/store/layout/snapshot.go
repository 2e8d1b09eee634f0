package layout

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// A volume's directory and a pool's both hold a current, and may hold its
// snapshot from before an upgrade. Every change goes by way of a third name, which
// tells the next start, of either make of DataNode, how far it got:
//
//	upgrade   current -> previous.tmp, build current with VERSION last, previous.tmp -> previous
//	rollback  current -> removed.tmp, previous -> current, delete removed.tmp
//	finalize  previous -> finalized.tmp, delete it
const (
	current      = "current"
	previous     = "previous"
	previousTmp  = "previous.tmp"
	removedTmp   = "removed.tmp"
	finalizedTmp = "finalized.tmp"
)

// garbage is what nothing needs any more. The last two are Java's names for what it deletes in the background.
var garbage = []string{finalizedTmp, "finalized.tmp.tmp", "current.tmp"}

// step renames a directory, or deletes it if to is empty.
type step struct{ from, to string }

// course is the way from the state in which a directory was found to one that can be used.
type course struct {
	steps     []step
	rollsBack bool
	current   string       // The present name of what will be current.
	version   *versionFile // Its VERSION file; nil if the directory is not formatted.
}

// plot plans the end of whatever a crash cut short, and then a rollback if one is wanted. It changes nothing.
func plot(fsys vfs.FS, dir string, rollback bool) (course, error) {
	names, err := vfs.List(fsys, dir)
	if err != nil {
		return course{}, err
	}
	hasVersion, err := vfs.Exists(fsys, versionPath(dir+"/"+current))
	if err != nil {
		return course{}, err
	}
	c, snapshot, ok := planRecovery(names, hasVersion)
	if !ok {
		names = slices.DeleteFunc(names, func(name string) bool {
			return !slices.Contains([]string{current, previous, previousTmp, removedTmp, finalizedTmp}, name)
		})
		return course{}, fmt.Errorf("%s holds %q, which no upgrade or rollback leaves (current has a VERSION file: %t)",
			dir, slices.Sorted(slices.Values(names)), hasVersion)
	}
	if c.current == current && !hasVersion {
		held, err := vfs.List(fsys, dir+"/"+current)
		if err == nil && (len(held) > 0 || snapshot != "") {
			err = fmt.Errorf("%s is missing, but the directory holds data and will not be formatted", versionPath(dir+"/"+current))
		}
		return c, err
	}
	if c.rollsBack = rollback && snapshot != ""; c.rollsBack {
		c.steps = append(c.steps, step{current, removedTmp}, step{previous, current}, step{from: removedTmp})
		c.current = snapshot
	}
	c.version, err = readVersion(fsys, dir+"/"+c.current)
	return c, err
}

// plotPool is plot for a pool's directory. It passes over a rollback that the NameNode has not
// made: that would discard blocks which the namespace has, only to upgrade again.
func plotPool(fsys vfs.FS, dir string, ns hdfs.Namespace, rollback bool) (course, error) {
	back, err := plot(fsys, dir, rollback)
	if err != nil || !back.rollsBack || !back.version.predates(ns) {
		return back, err
	}
	switch stay, err := plot(fsys, dir, false); {
	case isDiskFault(err):
		return course{}, err
	case err == nil:
		if behind, err := stay.version.needsUpgrade(ns); err == nil && !behind {
			return stay, nil
		}
	}
	return back, nil
}

// isDiskFault tells a file that could not be read from one that is missing or makes no sense.
func isDiskFault(err error) bool {
	_, ofDisk := errors.AsType[*fs.PathError](err)
	return ofDisk && !errors.Is(err, fs.ErrNotExist)
}

// planRecovery also returns the present name of what will be previous, if anything will.
func planRecovery(names []string, hasVersion bool) (c course, snapshot string, ok bool) {
	has := func(name string) bool { return slices.Contains(names, name) }
	if has(previous) {
		snapshot = previous
	}
	switch {
	case has(previousTmp) && (has(previous) || has(removedTmp) || has(finalizedTmp)),
		has(finalizedTmp) && (has(previous) || has(removedTmp)),
		has(removedTmp) && hasVersion == has(previous):
		return course{}, "", false
	case has(previousTmp) && hasVersion:
		return course{steps: []step{{previousTmp, previous}}, current: current}, previousTmp, true
	case has(previousTmp):
		return course{steps: []step{{from: current}, {previousTmp, current}}, current: previousTmp}, "", true
	case has(removedTmp) && hasVersion:
		return course{steps: []step{{from: removedTmp}}, current: current}, "", true
	case has(removedTmp):
		return course{steps: []step{{removedTmp, current}}, current: removedTmp}, previous, true
	}
	return course{current: current}, snapshot, true
}

// take makes each step durable before the next.
func take(fsys vfs.FS, dir string, steps ...step) error {
	for _, s := range steps {
		var err error
		if s.to == "" {
			err = vfs.RemoveAll(fsys, dir+"/"+s.from)
		} else {
			err = fsys.Rename(dir+"/"+s.from, dir+"/"+s.to)
		}
		if err == nil {
			err = vfs.SyncDir(fsys, dir)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Settle ends what a crash cut short, on the volume and then in the pool's
// directory, and rolls them back to their snapshots as asked. It reports whether there was anything to do.
func (d *PoolDir) Settle(ns hdfs.Namespace, rollback Rollback) (changed bool, err error) {
	if err := d.SyncFound(); err != nil {
		return false, err
	}
	volume, err := plot(d.fs, d.volume, rollback.Volume)
	if err == nil {
		err = take(d.fs, d.volume, volume.steps...)
	}
	if err != nil {
		return false, err
	}
	pool, err := plotPool(d.fs, d.root, ns, rollback.Pool)
	if err == nil {
		err = take(d.fs, d.root, pool.steps...)
	}
	return len(volume.steps)+len(pool.steps) > 0, err
}

// HasRegularSnapshot reports whether the pool has a snapshot from before the NameNode's
// last regular upgrade. One that only a change of layout took has the NameNode's cTime.
func (d *PoolDir) HasRegularSnapshot(ns hdfs.Namespace) (bool, error) {
	snapshot, err := readVersion(d.fs, d.root+"/"+previous)
	if isDiskFault(err) {
		return false, err
	}
	return err == nil && snapshot.predates(ns), nil
}

// Finalize gives up the snapshots of the pool and of the whole volume, and
// reports whether there was one. Their space comes back with [PoolDir.Sweep].
func (d *PoolDir) Finalize() (bool, error) {
	ofVolume, err := giveUpSnapshot(d.fs, d.volume)
	if err != nil {
		return false, err
	}
	ofPool, err := giveUpSnapshot(d.fs, d.root)
	return ofVolume || ofPool, err
}

func giveUpSnapshot(fsys vfs.FS, dir string) (bool, error) {
	if exists, err := vfs.Exists(fsys, dir+"/"+previous); !exists {
		return false, err
	}
	err := take(fsys, dir, step{previous, finalizedTmp})
	if errors.Is(err, fs.ErrNotExist) { // Another pool was quicker with the volume's.
		return false, nil
	}
	return err == nil, err
}

// Sweep deletes the snapshots that have been given up. It may take minutes, so it ends early once stop says so.
func (d *PoolDir) Sweep(stop func() bool) error {
	for _, dir := range []string{d.volume, d.root} {
		for _, name := range garbage {
			if exists, err := vfs.Exists(d.fs, dir+"/"+name); err != nil {
				return err
			} else if !exists {
				continue
			}
			if err := vfs.SyncDir(d.fs, dir); err != nil { // Or half of it could come back as a snapshot.
				return err
			}
			if err := vfs.RemoveAllUntil(d.fs, dir+"/"+name, stop); err != nil {
				return err
			}
		}
	}
	return nil
}
