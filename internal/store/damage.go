package store

import (
	"errors"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/vfs"
)

// noteFault acts on what err says about a replica's files, and returns it. The caller holds the transition lock.
func (p *Pool) noteFault(r replica, err error) error {
	switch {
	case errors.Is(err, blockfile.ErrMissing) && r.writer == nil:
		p.log().Error("forgetting a replica whose block file is gone", "block", r.Block, "error", err)
		r.slice.charge(-r.slice.footprint(r.place(), r.NumBytes))
		p.commit(drop, r.gone())
		p.tellDeleted(r)
	case isDamage(err):
		r.slice.volume.suspects.add(p, r.ID)
	}
	return err
}

// judge reads the whole of a replica that may be damaged, and reports it if it is. It holds no lock
// meanwhile, so a failure counts only if the replica has stayed the same. Unless judged, err says why not.
func (p *Pool) judge(suspect replica, fsys vfs.FS) (judged bool, err error) {
	p.lock(suspect.ID)
	r := p.get(suspect.ID)
	if r.slice != suspect.slice || r.state == hdfs.Temporary || r.unchecked {
		p.unlock(r.ID)
		return false, ErrChanged
	}
	inode := r.inodeNumber()
	files, tail, err := r.openThrough(fsys, false)
	if errors.Is(err, blockfile.ErrMissing) {
		err = p.noteFault(r, err)
	}
	p.unlock(r.ID)
	if err == nil {
		defer files.Close() // Only after the verdict, so that no new file gets the inode's number.
		err = p.readThrough(files, tail)
	}
	switch {
	case err == nil:
		p.store.verified.Add(1)
		return true, nil
	case !isDamage(err):
		return false, err
	case vfs.IsDamage(err) && persistent(r.slice.Probe) != nil:
		// Every replica of a disk that is away for a while would be written off, one by one.
		return false, fmt.Errorf("the whole disk fails: %w", err)
	}
	if !p.reportIfUnchanged(r, inode, err) {
		return false, ErrChanged
	}
	return true, err
}

// reportIfUnchanged spares a replica that has been cut, moved or replaced by a good copy since it was r.
func (p *Pool) reportIfUnchanged(r replica, inode uint64, damage error) (reported bool) {
	p.lock(r.ID)
	defer p.unlock(r.ID)
	now := p.get(r.ID)
	if now.slice != r.slice || now.GenStamp != r.GenStamp || now.NumBytes < r.NumBytes || now.inodeNumber() != inode {
		return false
	}
	p.log().Error("replica is corrupt", "block", r.Block, "dir", r.slice.volume.dir, "error", damage)
	p.store.verified.Add(1)
	p.store.verificationFailures.Add(1)
	p.tellCorrupt(now)
	return true
}

// inodeNumber is that of the block file, or zero if that cannot be examined.
func (r replica) inodeNumber() uint64 {
	path, _ := r.slice.Paths(r.place())
	inode, _ := vfs.Examine(r.slice.volume.fs, path)
	return inode.Number
}

func (p *Pool) readWhole(r replica, fsys vfs.FS) error {
	files, tail, err := r.openThrough(fsys, false)
	if err != nil {
		return err
	}
	defer files.Close()
	return p.readThrough(files, tail)
}

func (p *Pool) readThrough(files *blockfile.Pair, tail Tail) error {
	if err := files.RequireMeta(); err != nil {
		return err
	}
	return files.Scan(tail.Length, tail, func(int64, []byte, []byte) error {
		if p.store.background.stopped.Load() {
			return ErrClosed
		}
		return nil
	})
}

// CheckTransferable makes the checks of a NameNode's order to copy b elsewhere.
// It blocks. If it fails with [ErrCorrupt], it has reported the replica.
func (p *Pool) CheckTransferable(b hdfs.Block) (_ ReplicaInfo, err error) {
	defer p.describe(&err, "transfer", b)
	p.lock(b.ID)
	defer p.unlock(b.ID)
	r := p.get(b.ID)
	if err := move.allows(r); err != nil {
		return ReplicaInfo{}, err
	}
	if err := wantGenStamp(r, b.GenStamp, b.GenStamp); err != nil {
		return ReplicaInfo{}, err
	}
	files, _, err := r.open(false)
	if err == nil {
		err = files.RequireMeta()
		files.Close()
	}
	switch {
	case err == nil && r.NumBytes >= b.NumBytes:
		return r.info(), nil
	case err == nil:
		err = fmt.Errorf("%w: it has %d bytes, the NameNode knows of %d", ErrCorrupt, r.NumBytes, b.NumBytes)
	case errors.Is(err, blockfile.ErrMissing):
		err = fmt.Errorf("%w: %w", ErrCorrupt, err)
	case !errors.Is(err, ErrCorrupt):
		return ReplicaInfo{}, p.noteFault(r, err)
	}
	p.tellCorrupt(r)
	return ReplicaInfo{}, err
}
