package store

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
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
		shares[target] = append(shares[target], u)
	}
	for target, share := range shares {
		target.volume.start(func() {
			var failure error
			for _, u := range share {
				err := u.pool.save(u, target)
				target.volume.held.Add(-u.version.replica.NumBytes)
				s.endSave(u, err)
				failure = cmp.Or(failure, err)
			}
			if failure == nil { // Under steady writing, memory comes free as fast as the disks allow.
				s.saveResidents()
			}
		})
	}
}

// takeUnsaved returns the oldest first.
func (s *Store) takeUnsaved() (taken []unsaved) {
	s.lazy.mu.Lock()
	defer s.lazy.mu.Unlock()
	for _, res := range s.lazy.residents {
		v := res.version
		if v != nil && v.copyOn != nil && v.copyOn.retired() {
			s.disownCopy(res, false)
		}
		if v != nil && v.copyOn == nil && !v.saving && !s.background.stopped.Load() {
			v.saving = true
			taken = append(taken, unsaved{res, v})
		}
	}
	slices.SortFunc(taken, func(a, b unsaved) int {
		return cmp.Or(a.version.finalized.Compare(b.version.finalized), cmp.Compare(a.id, b.id))
	})
	return taken
}

func (s *Store) endSave(u unsaved, err error) {
	s.lazy.mu.Lock()
	u.version.saving = false
	wanted := u.resident.version == u.version
	s.lazy.mu.Unlock()
	if err != nil && wanted && !s.background.stopped.Load() {
		u.pool.log().Warn("cannot save a replica that is only in memory, and will try again", "block", u.version.replica.Block, "error", err)
	}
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
		return ErrNotFound
	}
	r := u.version.replica
	draft := replica{Block: r.Block, state: hdfs.Temporary, slice: target}
	if err := copyOutOfMemory(r, draft); err != nil {
		if isDamage(err) || errors.Is(err, blockfile.ErrMissing) {
			p.Suspect(r.Block)
		}
		return err
	}
	p.lock(r.ID)
	defer p.unlock(r.ID)
	p.settleOrphan(r.ID)
	err := ErrNotFound
	if p.stillWanted(u) {
		err = target.Rename(draft.place(), savedPlace(r.Block))
	}
	if err != nil {
		p.deleteFiles(draft)
		return err
	}
	if err := target.SyncNames(savedPlace(r.Block)); err != nil {
		p.deleteCopy(target, r.Block)
		return err
	}
	l, now := &p.store.lazy, p.store.opts.Clock.Now()
	l.count(func(stats *LazyPersistStats) {
		u.version.copyOn, u.version.turn = target, l.saved.PushBack(u.resident)
		stats.BlocksPersisted++
		stats.BytesPersisted += r.NumBytes
		stats.PersistWindows += now.Sub(u.version.finalized)
	})
	return nil
}

func savedPlace(b hdfs.Block) layout.Place {
	return layout.Place{Area: layout.Saved, ID: b.ID, GenStamp: b.GenStamp}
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
