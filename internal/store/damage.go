package store

import (
	"errors"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
)

// Suspect has a replica verified in the background, and reported if it is corrupt. It never blocks.
func (p *Pool) Suspect(b hdfs.Block) {
	sh := p.shardOf(b.ID)
	sh.mu.Lock()
	r := p.find(sh, b.ID)
	p.store.cache.evict(sh, b.ID)
	sh.mu.Unlock()
	if r.exists() {
		r.slice.volume.suspects.add(p, b.ID)
	}
}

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

// verify reads a whole replica. It holds no lock meanwhile, so a failure counts only if the replica has stayed the same.
func (p *Pool) verify(id int64) {
	p.lock(id)
	r := p.get(id)
	if !r.exists() || r.state == hdfs.Temporary || r.unchecked {
		p.unlock(id)
		return
	}
	files, tail, err := r.open(false)
	if errors.Is(err, blockfile.ErrMissing) {
		err = p.noteFault(r, err)
	}
	p.unlock(id)
	if err == nil {
		err = p.readThrough(files, tail)
		files.Close()
	}
	if err != nil && !isDamage(err) {
		p.log().Warn("cannot verify a replica", "block", r.Block, "error", err)
		return
	}
	defer p.store.verified.Add(1)
	if err == nil {
		return
	}
	p.lock(id)
	defer p.unlock(id)
	if now := p.get(id); now.slice == r.slice && now.GenStamp == r.GenStamp && now.NumBytes >= r.NumBytes {
		p.log().Error("replica is corrupt", "block", r.Block, "error", err)
		p.store.verificationFailures.Add(1)
		p.tellCorrupt(now)
	}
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
