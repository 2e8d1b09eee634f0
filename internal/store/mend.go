package store

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// What a comparison does about one block. All of it happens under the block's transition lock.

func (c *comparison) mend(seen layout.Sighting) error {
	r, invalidated := c.purge(seen.ID)
	if invalidated || r.exists() && r.state != hdfs.Finalized || r.stranded() || c.slice.retired() {
		return nil
	}
	if seen.Misplaced {
		if err := c.bringHome(seen); err != nil {
			return err
		}
	}
	if r.slice == c.slice {
		return c.mendKnown(r, seen.GenStamps)
	}
	found, err := c.slice.look(seen.ID, seen.GenStamps...)
	switch {
	case err != nil || !found.hasBlock() && !found.hasMeta():
		return err
	case found.odd():
		return errors.New("its files are not plain files")
	case r.exists():
		return c.mendSecond(r, found)
	case found.whole():
		c.take(r, found)
	case c.isLeftOut(r.ID) || !c.settled(found):
	case found.hasBlock(): // As at a start. The NameNode knows whether it is of use.
		c.take(r, found)
	default:
		return c.deleteOrphan(found)
	}
	return nil
}

// mendKnown checks a replica that the map has on this volume.
func (c *comparison) mendKnown(r replica, genStamps []int64) error {
	found, err := c.slice.look(r.ID, append([]int64{r.GenStamp}, genStamps...)...)
	switch {
	case err != nil:
		return err
	case !found.hasBlock():
		return c.mendVanished(r)
	case found.odd():
		c.condemn(r, "its files are not plain files")
	case found.GenStamp > r.GenStamp && found.whole():
		c.take(r, found)
	case found.NumBytes < r.NumBytes:
		c.condemn(r, fmt.Sprintf("its block file has %d bytes of %d", found.NumBytes, r.NumBytes))
		r.slice.charge(found.NumBytes - r.NumBytes)
		r.NumBytes = found.NumBytes // So that no full report vouches for the rest.
		c.commit(correct, r)
	case found.NumBytes > r.NumBytes: // The map keeps the length that the checksums cover, which can still be read.
		c.condemn(r, fmt.Sprintf("its block file has %d bytes, not %d", found.NumBytes, r.NumBytes))
	case !found.hasMeta() || found.GenStamp != r.GenStamp: // A NameNode must never hear a generation stamp go back.
		c.condemn(r, "its meta file is gone")
	}
	return nil
}

func (c *comparison) condemn(r replica, why string) {
	c.Corrupt++
	c.log().Error("replica is corrupt", "block", r.Block, "dir", r.slice.volume.dir, "error", why)
	c.tellCorrupt(r)
}

// mendVanished forgets a replica whose block file is gone, unless someone has carried it to another volume.
func (c *comparison) mendVanished(r replica) error {
	if err := r.slice.CheckFinalized(); err != nil {
		r.slice.volume.NoteError(err)
		return err
	}
	for _, other := range c.allSlices() {
		if other == r.slice || other.volume.stalled() {
			continue
		}
		if found, err := other.look(r.ID, r.GenStamp); err == nil && found.Block == r.Block && found.whole() {
			c.take(r, found)
			return nil
		}
	}
	c.Forgotten++
	c.log().Error("forgetting a replica whose block file is gone", "block", r.Block, "dir", r.slice.volume.dir)
	r.slice.charge(-r.slice.footprint(r.place(), r.NumBytes))
	c.commit(drop, r.gone())
	if c.MayNotify() {
		c.tellDeleted(r)
	}
	return nil
}

func (c *comparison) take(r replica, found onDisk) {
	c.Adopted++
	c.serveFound(r, found)
}

// serveFound puts found in the map in place of r, whose files it leaves alone.
func (p *Pool) serveFound(r replica, found onDisk) {
	p.log().Warn("adopting a replica that was found on disk", "block", found.Block, "dir", found.slice.volume.dir)
	t := load
	if r.exists() {
		t = correct
		// If its meta file is gone, the one that was found stands in for it.
		r.slice.charge(-r.NumBytes - cmp.Or(r.slice.footprint(r.place(), 0), found.meta.Size))
	}
	found.slice.charge(found.NumBytes + found.meta.Size)
	p.commit(t, found.replica)
	p.tellReceived(found.replica, "")
}

// mendSecond deals with the files of a block that the map has on another volume, as r.
func (c *comparison) mendSecond(r replica, found onDisk) error {
	first, err := r.slice.look(r.ID, r.GenStamp)
	switch {
	case err != nil:
		return err
	case !first.hasBlock(): // If found will not do, the other volume's comparison forgets r.
		if (found.Block == r.Block || supersedes(found.replica, r)) && found.whole() {
			c.take(r, found)
		}
	case found.hasBlock() && c.store.opts.KeepDuplicates, !c.settled(found):
	case found.hasBlock():
		return c.resolveDuplicate(r, found)
	case first.whole():
		return c.deleteOrphan(found)
	}
	return nil
}

// resolveDuplicate deletes the lesser of two replicas, once the other has proved sound.
func (c *comparison) resolveDuplicate(r replica, found onDisk) error {
	if err := wantApart(r, found.replica); err != nil {
		return err
	}
	better, lesser := r, found.replica
	if supersedes(lesser, better) {
		better, lesser = lesser, better
	}
	err := c.secure(better)
	if isDamage(err) && better.Block == lesser.Block {
		better, lesser = lesser, better
		err = c.secure(better)
	}
	if err != nil {
		c.Suspect(r.Block)
		return fmt.Errorf("keeping both replicas: %w", err)
	}
	if better.slice.retired() {
		return nil
	}
	if better.slice == found.slice {
		c.take(r, found)
	}
	c.log().Warn("deleting a duplicate replica", "block", lesser.Block, "dir", lesser.slice.volume.dir)
	if err := lesser.slice.Remove(lesser.place()); err != nil {
		return err
	}
	c.takeSpare(r.ID)
	c.Duplicates++
	return nil
}

// wantApart fails if links or mounts lead two replicas' paths to one directory: to delete either would delete both.
func wantApart(a, b replica) error {
	var dirs [2]vfs.Inode
	for i, r := range []replica{a, b} {
		path, _ := r.slice.Paths(r.place())
		var err error
		if dirs[i], err = vfs.Examine(r.slice.volume.fs, filepath.Dir(path)+"/."); err != nil {
			return err
		}
	}
	if dirs[0].Device == dirs[1].Device && dirs[0].Number == dirs[1].Number {
		return fmt.Errorf("%s and %s share its directory", a.slice.volume.dir, b.slice.volume.dir)
	}
	return nil
}

// secure makes sure that r can be a block's only replica here: its files are its own, sound and durable.
func (c *comparison) secure(r replica) error {
	switch found, err := r.slice.look(r.ID, r.GenStamp); {
	case err != nil:
		return err
	case found.odd():
		return errors.New("its files are not plain files")
	}
	files, tail, err := r.openThrough(vfs.Background(r.slice.volume.fs, unpaced), false)
	if err != nil {
		return err
	}
	defer files.Close()
	if err := c.readThrough(files, tail); err != nil {
		return err
	}
	return cmp.Or(files.Sync(), r.slice.SyncNames(r.place()))
}

func (c *comparison) deleteOrphan(found onDisk) error {
	_, meta := found.slice.Paths(found.place())
	c.log().Warn("deleting a meta file that has no block file", "file", meta)
	if err := found.slice.volume.fs.Remove(meta); err != nil {
		return err
	}
	c.Orphans++
	return nil
}

// bringHome moves a whole replica from the wrong directory to the right one, if that has none of its files.
func (c *comparison) bringHome(seen layout.Sighting) error {
	fsys := c.slice.volume.fs
	home := layout.Place{ID: seen.ID}
	if len(seen.GenStamps) > 0 {
		home.GenStamp = seen.GenStamps[0]
	}
	block, meta := layout.PathsIn(seen.Dir, home)
	if seen.Odd || !blockfile.Match(fsys, block, meta) {
		return fmt.Errorf("it is in the wrong directory, %s, and incomplete", seen.Dir)
	}
	// By way of links, since a start would delete a meta file that a kill had parted from its block file.
	if err := c.slice.Link(block, meta, home); err != nil {
		return fmt.Errorf("it is in the wrong directory: %w", err)
	}
	c.log().Warn("moving a replica out of the wrong directory", "file", block)
	if err := c.slice.SyncNames(home); err != nil {
		return err
	}
	return errors.Join(fsys.Remove(block), fsys.Remove(meta))
}
