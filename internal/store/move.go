package store

import (
	"cmp"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/vfs"
)

// Move takes a finalized replica to a volume of another storage type: by hard link to the other tier of its
// disk if that has room, or else by a copy. It blocks. The block stays in service, and the move gives up if it changes.
func (p *Pool) Move(b hdfs.Block, to hdfs.StorageType) (err error) {
	defer p.describe(&err, "move", b)
	source := p.get(b.ID)
	switch err := movable(source, b); {
	case err != nil:
		return err
	case source.slice.volume.storage.Type == to:
		return fmt.Errorf("%w on %v storage", ErrExists, to)
	case source.inMemory():
		return fmt.Errorf("%w: it is on a RAM disk", ErrWrongState)
	}
	// A lost file only fails the move. Forgotten, the replica would look to the mover like a move well done.
	path, _ := source.slice.Paths(source.place())
	if _, err := source.slice.volume.fs.Stat(path); err != nil {
		return err
	}
	for _, tier := range p.allSlices() {
		if v := tier.volume; v.storage.Type == to && v.SharesDiskWith(source.slice.volume) && v.wantRoom(b.NumBytes) == nil {
			if linked, err := p.moveByLink(source, tier); linked {
				if err == nil {
					p.store.metrics.Add(metrics.ReplaceBlockOpOnSameMount, 1)
				}
				return err
			}
		}
	}
	target, err := p.reserve(to, b.NumBytes)
	if err != nil {
		return err
	}
	defer target.volume.held.Add(-b.NumBytes)
	return p.moveByCopy(source, target, unpaced)
}

// MoveTo takes a replica that the walk has returned to another volume, as [Pool.Move] does by a copy. It blocks.
func (w *Walk) MoveTo(b hdfs.Block, to *Volume, pace Pace) (err error) {
	p := w.pool
	defer p.describe(&err, "move", b)
	source, target := p.get(b.ID), p.sliceOn(to)
	switch {
	case movable(source, b) != nil || source.slice != w.slice:
		return ErrChanged
	case target == nil || target == source.slice:
		return fmt.Errorf("%s cannot take it", to.dir)
	}
	if err := to.wantRoom(b.NumBytes); err != nil {
		return err
	}
	to.held.Add(b.NumBytes)
	defer to.held.Add(-b.NumBytes)
	return p.moveByCopy(source, target, pace)
}

func movable(r replica, b hdfs.Block) error {
	return cmp.Or(move.allows(r), wantGenStamp(r, b.GenStamp, b.GenStamp), wantLength(r, b.NumBytes))
}

// wantUnchanged fails unless now is still the replica that a move began with.
func (source replica) wantUnchanged(now replica) error {
	err := movable(now, source.Block)
	if err == nil && now.slice != source.slice {
		err = fmt.Errorf("%w: another move came first", ErrExists)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrChanged, err)
	}
	return nil
}

func (p *Pool) moveByCopy(source replica, target *poolSlice, pace Pace) error {
	draft, copyErr := p.copyThrough(source, target, source.Block, func(v *Volume) vfs.FS { return vfs.Background(v.fs, pace) })
	_, err := p.takeOver(source.ID, source.wantUnchanged)
	if err != nil { // Which also explains a copy that failed.
		if copyErr == nil {
			p.deleteFiles(draft)
		}
		return err
	}
	defer p.unlock(source.ID)
	if copyErr != nil {
		return copyErr
	}
	return p.completeMove(source, draft)
}

// moveByLink reports false, and has changed nothing, if no link can be made, as between two mounts of one disk.
func (p *Pool) moveByLink(source replica, target *poolSlice) (linked bool, err error) {
	if _, err := p.takeOver(source.ID, source.wantUnchanged); err != nil {
		return true, err
	}
	defer p.unlock(source.ID)
	draft := replica{Block: source.Block, state: hdfs.Temporary, slice: target}
	block, meta := source.slice.Paths(source.place())
	if err := target.Link(block, meta, draft.place()); err != nil {
		p.log().Warn("cannot link a replica to the other tier of its disk", "block", source.Block, "error", err)
		return false, nil
	}
	target.charge(target.footprint(draft.place(), draft.NumBytes))
	return true, p.completeMove(source, draft)
}

// completeMove puts draft, which is in tmp, in source's place. The caller holds the transition lock.
func (p *Pool) completeMove(source, draft replica) error {
	done, target := draft.finalizedAs(draft.GenStamp), draft.slice
	if err := target.Rename(draft.place(), done.place()); err != nil {
		p.deleteFiles(draft)
		return err
	}
	// The original goes only once a power cut cannot take the copy.
	err := target.SyncNames(done.place())
	if err == nil && target.retired() {
		err = ErrVolumeRemoved
	}
	if err != nil {
		p.deleteFiles(done)
		return err
	}
	p.commit(move, done)
	p.tellReceived(done, "")
	p.deleteFiles(source)
	return nil
}

// copyToTmp makes b in target's tmp from the first bytes of source, verified
// and synced. The copy is not in the map, and no lock is held while it is made.
func (p *Pool) copyToTmp(source replica, target *poolSlice, b hdfs.Block) (replica, error) {
	return p.copyThrough(source, target, b, func(v *Volume) vfs.FS { return v.fs })
}

func (p *Pool) copyThrough(source replica, target *poolSlice, b hdfs.Block, fsOf func(*Volume) vfs.FS) (_ replica, err error) {
	defer func() {
		if isDamage(err) {
			p.Suspect(source.Block)
		}
	}()
	from, tail, err := source.openThrough(fsOf(source.slice.volume), false)
	if err != nil {
		return replica{}, err
	}
	defer from.Close()
	if err := from.RequireMeta(); err != nil {
		return replica{}, err
	}
	draft := replica{Block: b, state: hdfs.Temporary, slice: target}
	block, meta := target.Paths(draft.place())
	files, err := blockfile.Create(fsOf(target.volume), block, meta, from.Checksum)
	if err != nil {
		return replica{}, err
	}
	defer files.Close()
	if err := files.CopyFrom(from, b.NumBytes, tail); err != nil {
		if err := target.Remove(draft.place()); err != nil {
			p.log().Warn("cannot delete a failed copy", "error", err)
		}
		return replica{}, err
	}
	target.charge(b.NumBytes + blockfile.MetaLen(from.Checksum, b.NumBytes))
	return draft, nil
}
