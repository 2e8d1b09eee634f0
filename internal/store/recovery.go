package store

import (
	"errors"
	"fmt"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
)

var errLeftOut = errors.New("its files could not be loaded at the start; see the log, and restart")

// InitRecovery stops a replica's writer and puts it under recovery. It returns
// the replica in the state that it had before. It blocks.
func (p *Pool) InitRecovery(b hdfs.Block, recoveryID int64) (_ hdfs.Replica, err error) {
	defer p.describe(&err, "begin recovery of", b)
	if recoveryID <= 0 {
		return hdfs.Replica{}, fmt.Errorf("%w: recovery id %d", ErrGenStamp, recoveryID)
	}
	r, leave, err := p.takeOverForRecovery(b.ID, func(r replica) error {
		stale := wantGenStamp(r, b.GenStamp, recoveryID-1)
		switch {
		case !r.exists() && p.isLeftOut(b.ID): // Not "none": a block that no node has is deleted.
			return errLeftOut
		case !r.exists(), r.state == hdfs.Temporary && stale != nil:
			return ErrNotFound
		case stale == nil && r.state == hdfs.RUR && r.recoveryID >= recoveryID:
			return fmt.Errorf("%w: it has id %d, this one %d", ErrRecoveryInProgress, r.recoveryID, recoveryID)
		}
		return stale // A temporary replica goes with its writer.
	})
	if err != nil {
		return hdfs.Replica{}, err
	}
	defer leave()
	defer p.unlock(b.ID)
	if r, err = p.checkForRecovery(r); err != nil {
		return hdfs.Replica{}, err
	}
	r.state, r.origin, r.recoveryID = hdfs.RUR, r.underlying(), recoveryID
	p.commit(beginRecovery, r)
	return hdfs.Replica{Block: r.Block, State: r.origin}, nil
}

// takeOverForRecovery is takeOver of a replica that exists, and has [Store.Close] wait until leave is called.
// A recovery's leader leaves its calls behind when it stops, and the next process must not find files on the move.
func (p *Pool) takeOverForRecovery(id int64, admit func(replica) error) (r replica, leave func(), err error) {
	if r, err = p.takeOver(id, admit); err != nil {
		return r, nil, err
	}
	leave, ok := p.store.background.enter(r.slice.volume.sealed)
	if !ok {
		p.unlock(id)
		return r, nil, ErrClosed
	}
	return r, leave, nil
}

// checkForRecovery makes sure of the length of an unfinished replica, since the other replicas may be cut to it.
func (p *Pool) checkForRecovery(r replica) (replica, error) {
	switch {
	case r.unchecked:
		before := r.slice.footprint(r.place(), r.NumBytes)
		checked, err := salvage(r)
		if checked.unchecked {
			return r, p.noteFault(r, err)
		}
		r.slice.charge(r.slice.footprint(r.place(), checked.NumBytes) - before)
		return checked, nil
	case r.state != hdfs.RBW:
		return r, nil
	case r.NumBytes < r.acked:
		return r, fmt.Errorf("%w: the replica has %d bytes acknowledged, but %d on disk", ErrLength, r.acked, r.NumBytes)
	}
	files, _, err := r.open(true)
	if err != nil {
		return r, p.noteFault(r, err)
	}
	files.Close()
	return r, nil
}

// UpdateUnderRecovery finalizes a replica of b.NumBytes at newLength, with the
// recovery id as its generation stamp. Given another block's id, it makes that
// block from a copy and leaves this one as it was. It blocks.
func (p *Pool) UpdateUnderRecovery(b hdfs.Block, recoveryID, newBlockID, newLength int64) (_ hdfs.Storage, err error) {
	defer p.store.metrics.ObserveSince(metrics.UpdateReplicaUnderRecoveryOp, time.Now())
	defer p.describe(&err, "end recovery of", b)
	r, leave, err := p.takeOverForRecovery(b.ID, func(r replica) error {
		if err := endRecovery.allows(r); err != nil {
			return err
		}
		if r.recoveryID != recoveryID {
			return fmt.Errorf("%w: the recovery in progress has id %d, this one %d", ErrGenStamp, r.recoveryID, recoveryID)
		}
		if newLength < 0 || newLength > r.NumBytes {
			return fmt.Errorf("%w: cannot cut %d bytes to %d", ErrLength, r.NumBytes, newLength)
		}
		return wantLength(r, b.NumBytes)
	})
	if err != nil {
		return hdfs.Storage{}, err
	}
	defer leave()
	storage := r.slice.volume.storage
	if newBlockID <= 0 || newBlockID == b.ID {
		defer p.unlock(b.ID)
		return storage, p.recoverInPlace(r, newLength)
	}
	r, err = p.complete(endRecovery, r, r.GenStamp)
	p.unlock(b.ID)
	if err != nil {
		return hdfs.Storage{}, err
	}
	return storage, p.copyOnTruncate(r, hdfs.Block{ID: newBlockID, GenStamp: recoveryID, NumBytes: newLength})
}

func (p *Pool) recoverInPlace(r replica, length int64) (err error) {
	if err := p.keepOriginal(r); err != nil {
		return err
	}
	if length < r.NumBytes {
		files, tail, err := p.openAt(r, length)
		if err != nil {
			return err
		}
		next := r
		if r.origin == hdfs.Finalized {
			next.origin, next.acked, next.synced = hdfs.RBW, length, true
		}
		r, err = p.shorten(truncate, r, next, files, tail)
		files.Close()
		if err != nil {
			return err
		}
	}
	if r, err = p.complete(endRecovery, r, r.recoveryID); err != nil {
		return err
	}
	p.tellReceived(r, "")
	return nil
}

// copyOnTruncate makes b from the first bytes of source, which a snapshot still needs whole.
func (p *Pool) copyOnTruncate(source replica, b hdfs.Block) error {
	if err := source.slice.volume.wantRoom(b.NumBytes); err != nil {
		return err
	}
	source.slice.volume.held.Add(b.NumBytes)
	defer source.slice.volume.held.Add(-b.NumBytes)
	draft, err := p.copyToTmp(source, source.slice, b)
	if err != nil {
		return err
	}
	old, err := p.takeOver(b.ID, func(r replica) error {
		if r.GenStamp < b.GenStamp { // From an earlier attempt at this truncation.
			return nil
		}
		return createTemporary.allows(r)
	})
	if err == nil {
		defer p.unlock(b.ID)
		err = p.discard(old)
	}
	if err != nil {
		p.deleteFiles(draft)
		return err
	}
	p.commit(createTemporary, draft)
	done := draft.finalizedAs(b.GenStamp)
	moved, err := p.relocate(finalize, draft, done, true)
	if !moved {
		p.deleteFiles(draft)
		p.commit(drop, draft.gone())
	}
	if err == nil {
		p.tellReceived(done, "")
	}
	return err
}
