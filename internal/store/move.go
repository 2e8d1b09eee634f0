package store

import (
	"cmp"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
)

// Move takes a finalized replica to a volume of another storage type. It blocks.
// The block stays in service during the copy, and the move gives up if it changes meanwhile.
func (p *Pool) Move(b hdfs.Block, to hdfs.StorageType) (err error) {
	defer p.describe(&err, "move", b)
	unchanged := func(r replica) error {
		return cmp.Or(move.allows(r), wantGenStamp(r, b.GenStamp, b.GenStamp), wantLength(r, b.NumBytes))
	}
	source := p.get(b.ID)
	switch err := unchanged(source); {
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
	target, err := p.reserve(to, b.NumBytes)
	if err != nil {
		return err
	}
	defer target.volume.held.Add(-b.NumBytes)
	draft, err := p.copyToTmp(source, target, b)
	if err != nil {
		return err
	}
	_, err = p.takeOver(b.ID, func(r replica) error {
		if err := unchanged(r); err != nil || r.slice == source.slice {
			return err
		}
		return fmt.Errorf("%w: another move came first", ErrExists)
	})
	if err != nil {
		p.deleteFiles(draft)
		return err
	}
	defer p.unlock(b.ID)
	done := draft.finalizedAs(b.GenStamp)
	if err := target.Rename(draft.place(), done.place()); err != nil {
		p.deleteFiles(draft)
		return err
	}
	// The original goes only once a power cut cannot take the copy.
	if err := target.SyncNames(done.place()); err != nil {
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
	var from Reader
	if err := p.Open(source.Block, &from); err != nil {
		return replica{}, err
	}
	defer from.Close()
	if from.Block != source.Block {
		return replica{}, fmt.Errorf("%w: the replica has changed", ErrGenStamp)
	}
	if err := from.open.files.RequireMeta(); err != nil {
		return replica{}, err
	}
	draft := replica{Block: b, state: hdfs.Temporary, slice: target}
	block, meta := target.Paths(draft.place())
	files, err := blockfile.Create(target.volume.fs, block, meta, from.Checksum)
	if err != nil {
		return replica{}, err
	}
	defer files.Close()
	if err := files.CopyFrom(from.open.files, b.NumBytes, from.Tail); err != nil {
		if isDamage(err) {
			p.Suspect(source.Block)
		}
		if err := target.Remove(draft.place()); err != nil {
			p.log().Warn("cannot delete a failed copy", "error", err)
		}
		return replica{}, err
	}
	target.charge(b.NumBytes + blockfile.MetaLen(from.Checksum, b.NumBytes))
	return draft, nil
}
