package layout

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"ringnode/internal/vfs"
)

// The probe's file lies in tmp, which either make of DataNode empties at its start.
const probeName, probeText = "disk-check", "ringnode disk check, version 1\n"

// MakeAreas makes the directories for replicas that are missing.
func (d *PoolDir) MakeAreas() error {
	for _, dir := range d.areas {
		if err := vfs.MkdirAll(d.fs, dir, true); err != nil {
			return err
		}
	}
	return nil
}

// Probe fails unless the directory could take a replica now.
func (d *PoolDir) Probe() error {
	// First, so that nothing is made on the disk below one that has been unmounted.
	if _, err := d.fs.Stat(versionPath(d.current)); err != nil {
		return err
	}
	if err := d.MakeAreas(); err != nil {
		return err
	}
	for _, dir := range d.areas {
		if err := d.fs.Access(dir); err != nil {
			return err
		}
	}
	// The kernel's caches can answer all of the above for a disk that is dead.
	path := filepath.Join(d.areas[Tmp], probeName)
	return cmp.Or(vfs.WriteFile(d.fs, path, []byte(probeText)), vfs.RemoveIfPresent(d.fs, path))
}

// RequireEmpty fails if the directory holds replicas, those of a snapshot or in the trash included.
func (d *PoolDir) RequireEmpty() error { return d.requireNoFiles(d.root) }

func (d *PoolDir) requireNoFiles(dir string) error {
	var subdirs []string
	var found error
	bookkeeping := dir == d.root || dir == d.current
	err := d.fs.ReadDir(dir, func(e vfs.Entry) {
		switch path := filepath.Join(dir, string(e.Name)); {
		case e.Err != nil:
			found = e.Err
		case e.IsDir && path != d.areas[Tmp]:
			subdirs = append(subdirs, path)
		case !bookkeeping:
			found = fmt.Errorf("it contains some block files, such as %s: force would delete them", path)
		}
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for err = cmp.Or(err, found); err == nil && len(subdirs) > 0; subdirs = subdirs[1:] {
		err = d.requireNoFiles(subdirs[0])
	}
	return err
}

// Delete removes the directory. Its VERSION file goes last, so that what a crash leaves can be loaded, or deleted again.
func (d *PoolDir) Delete() error {
	for _, level := range [][2]string{{d.root, "current"}, {d.current, "VERSION"}} {
		dir, spared := level[0], level[1]
		names, err := vfs.List(d.fs, dir)
		for _, name := range names {
			if name != spared {
				err = errors.Join(err, vfs.RemoveAll(d.fs, filepath.Join(dir, name)))
			}
		}
		if err == nil && len(names) > 0 {
			err = vfs.SyncDir(d.fs, dir)
		}
		if err != nil {
			return err
		}
	}
	return vfs.RemoveAll(d.fs, d.root)
}
