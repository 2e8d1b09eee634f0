package store

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
)

// scheduleLazyWriter needs s.lazy.mu. The wait spares the disks a replica that is soon deleted.
func (s *Store) scheduleLazyWriter() {
	l := &s.lazy
	if l.due || s.background.stopped.Load() {
		return
	}
	l.due = true
	s.opts.Clock.AfterFunc(cmp.Or(s.opts.LazyPersist.Interval, time.Minute), func() {
		l.mu.Lock()
		// For as long as there are residents: a save may fail, and a disk may leave with its copies.
		if l.due = false; len(l.residents) > 0 {
			s.scheduleLazyWriter()
		}
		l.mu.Unlock()
		s.saveResidents()
	})
}

// unsaved is a resident that the lazy writer has taken on.
type unsaved struct {
	*resident
	version *residentVersion
}

// saveResidents deals the unsaved residents out to the disks, each of which saves its share in the background. It never blocks.
func (s *Store) saveResidents() {
	shares := map[*poolSlice][]unsaved{}
	for _, u := range s.takeUnsaved() {
		target, err := u.pool.reserve(hdfs.Disk, u.version.replica.NumBytes)
		if err != nil {
			s.endSave(u, err)
			continue
		}
		s.lazy.mu.Lock()
		u.version.savingTo = target
		s.lazy.mu.Unlock()
		shares[target] = append(shares[target], u)
	}
	for target, share := range shares {
		target.volume.start(func() { s.saveShare(share, target) })
	}
}

func (s *Store) saveShare(share []unsaved, target *poolSlice) {
	allSettled := true
	for _, u := range share {
		err := u.pool.save(u, target)
		target.volume.held.Add(-u.version.replica.NumBytes)
		allSettled = s.endSave(u, err) && allSettled
	}
	if allSettled { // Under steady writing, memory comes free as fast as the disks allow.
		s.saveResidents()
	}
}

// takeUnsaved returns the oldest first.
func (s *Store) takeUnsaved() (taken []unsaved) {
	s.lazy.mu.Lock()
	defer s.lazy.mu.Unlock()
	if s.background.stopped.Load() {
		return nil
	}
	for _, res := range s.lazy.residents {
		v := res.version
		if v == nil {
			continue
		}
		if v.copyOn != nil && v.copyOn.retired() {
			v.copyOn = nil
		}
		if v.savingTo != nil && v.savingTo.retired() { // That save may hang for good. A new version disowns it.
			v = &residentVersion{replica: v.replica, finalized: v.finalized}
			res.version = v
		}
		if v.copyOn == nil && !v.taken {
			v.taken = true
			taken = append(taken, unsaved{res, v})
		}
	}
	slices.SortFunc(taken, func(a, b unsaved) int {
		return cmp.Or(a.version.finalized.Compare(b.version.finalized), cmp.Compare(a.id, b.id))
	})
	return taken
}

// endSave reports whether the replica is now saved, or no longer needs to be.
func (s *Store) endSave(u unsaved, err error) (settled bool) {
	l, v, now := &s.lazy, u.version, s.opts.Clock.Now()
	l.mu.Lock()
	v.taken, v.savingTo = false, nil
	wanted := u.resident.version == v
	switch {
	case !wanted:
	case err != nil:
		s.disownCopy(u.resident, false)
	default:
		l.stats.BlocksPersisted++
		l.stats.BytesPersisted += v.replica.NumBytes
		l.stats.PersistWindows += now.Sub(v.finalized)
	}
	l.mu.Unlock()
	if err == nil || !wanted {
		return true
	}
	if !s.background.stopped.Load() && !errors.Is(err, ErrChanged) {
		u.pool.log().Warn("cannot save a replica that is only in memory, and will try again", "block", v.replica.Block, "error", err)
	}
	return false
}

// stillWanted reports whether the replica is as it was when it was taken on.
func (p *Pool) stillWanted(u unsaved) bool {
	visible := p.get(u.id).exists()
	p.store.lazy.mu.Lock()
	defer p.store.lazy.mu.Unlock()
	return visible && u.resident.version == u.version
}

// save makes a durable copy of a resident in target's lazypersist. The copy goes by way of tmp, so that a start finds it whole or not at all.
func (p *Pool) save(u unsaved, target *poolSlice) error {
	if target.unwanted() {
		return ErrClosed
	}
	if !p.stillWanted(u) {
		return ErrChanged
	}
	r := u.version.replica
	draft := replica{Block: r.Block, state: hdfs.Temporary, slice: target}
	if err := copyOutOfMemory(r, draft); err != nil {
		if (isDamage(err) || errors.Is(err, blockfile.ErrMissing)) && p.stillWanted(u) {
			p.Suspect(r.Block)
		}
		return err
	}
	if err := p.keepDraft(u, draft); err != nil {
		p.deleteFiles(draft)
		return err
	}
	return target.SyncNames(savedPlace(r.Block)) // With no lock held: a read from memory must not wait for a disk's sync.
}

var errBlockBusy = errors.New("another operation on the block is waiting for its disk")

// keepDraft moves a draft to lazypersist, as the resident's copy.
func (p *Pool) keepDraft(u unsaved, draft replica) error {
	if !p.lockPatiently(u.id) {
		return errBlockBusy
	}
	defer p.unlock(u.id)
	p.settleOrphan(u.id)
	if !p.stillWanted(u) {
		return ErrChanged
	}
	if err := draft.slice.Rename(draft.place(), savedPlace(draft.Block)); err != nil {
		return err
	}
	p.store.lazy.mu.Lock()
	defer p.store.lazy.mu.Unlock()
	u.version.copyOn = draft.slice
	return nil
}

// copyOutOfMemory makes draft's files from r's, verified and synced.
func copyOutOfMemory(r, draft replica) error {
	source, err := r.slice.open(r.place(), false)
	if err != nil {
		return err
	}
	defer source.Close()
	scheme := source.Checksum
	if _, meta := source.Sizes(); meta == MetaHeaderLen {
		source.Checksum.Type = checksum.Null // Java writes none to a RAM disk. The copy gets those that the header names.
	}
	tail, err := source.StoredTail(r.NumBytes)
	if err = cmp.Or(err, source.RequireMeta()); err != nil {
		return err
	}
	block, meta := draft.slice.Paths(draft.place())
	files, err := blockfile.Create(draft.slice.volume.fs, block, meta, scheme)
	if err != nil {
		return err
	}
	defer files.Close()
	if err := files.CopyFrom(source, r.NumBytes, tail); err != nil {
		return errors.Join(err, draft.slice.Remove(draft.place()))
	}
	draft.slice.charge(r.NumBytes + blockfile.MetaLen(scheme, r.NumBytes))
	return nil
}
