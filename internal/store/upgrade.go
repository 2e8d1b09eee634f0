package store

import (
	"errors"
	"sync"
	"sync/atomic"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// UpgradeOptions say what a start does with an upgrade that is not finalized.
type UpgradeOptions struct {
	// Rollback takes each pool back to its state before the upgrade, when it is first added.
	Rollback bool
	// StillUpgrading reports whether a pool's NameNode knows of a rolling upgrade, and so was not
	// rolled back. A rollback then undoes no change to a replica. It may be nil.
	StillUpgrading func(pool string) bool
}

// upgradeState is a pool's part in an upgrade.
type upgradeState struct {
	phase atomic.Pointer[upgradePhase] // Nil until a NameNode has been heard.
}

// upgradePhase is a spell of one status. Its address tells one rolling upgrade from the next.
type upgradePhase struct{ status hdfs.RollingUpgrade }

func (ph *upgradePhase) inProgress() bool {
	return ph != nil && ph.status == hdfs.RollingUpgradeInProgress
}

// sliceUpgrade is how far one volume has followed its pool. Each goes at its own pace, so that none waits for a slow disk.
type sliceUpgrade struct {
	resumed                  bool // The last process was using the trash. Fixed at the start.
	finalize, sweep, working atomic.Bool
	failing                  bool // Belongs to whoever set working.

	mu       sync.Mutex // Held for all work on the trash. Taken after a transition lock.
	phase    atomic.Pointer[upgradePhase]
	trashing bool
}

// SetRollingUpgrade takes the status from each heartbeat reply of the active NameNode. It never blocks.
// From the moment that it hears of one in progress, whatever is deleted or changed can be rolled back.
func (p *Pool) SetRollingUpgrade(status hdfs.RollingUpgrade) {
	if last := p.upgrade.phase.Load(); last == nil || last.status != status {
		p.upgrade.phase.CompareAndSwap(last, &upgradePhase{status})
	}
	for _, s := range p.allSlices() {
		p.followUpgradeSoon(s)
	}
}

// FinalizeUpgrade deletes the snapshots of an upgrade, if there are any, in the background. It never blocks.
func (p *Pool) FinalizeUpgrade() {
	for _, s := range p.allSlices() {
		s.upgrade.finalize.Store(true)
		p.followUpgradeSoon(s)
	}
}

// followUpgradeSoon has a volume do what it has not done yet. What fails is tried again at the next call.
func (p *Pool) followUpgradeSoon(s *poolSlice) {
	u := &s.upgrade
	behind := u.finalize.Load() || u.sweep.Load() || u.phase.Load() != p.upgrade.phase.Load()
	if !behind || s.retired() || u.working.Swap(true) {
		return
	}
	s.volume.start(func() {
		err := p.followUpgrade(s)
		if err != nil && !u.failing && !errors.Is(err, vfs.ErrStopped) {
			p.log().Error("cannot keep up with an upgrade, and will try again", "dir", s.volume.dir, "error", err)
		}
		u.failing = err != nil
		if u.working.Store(false); err == nil {
			p.followUpgradeSoon(s)
		}
	})
}

func (p *Pool) followUpgrade(s *poolSlice) error {
	u := &s.upgrade
	u.mu.Lock()
	err := errors.Join(p.finalizeIfOrdered(s), p.followPhase(s))
	u.mu.Unlock()
	if u.sweep.Swap(false) { // Even after a failure, which may have been for want of room.
		if failure := s.Sweep(s.unwanted); failure != nil {
			u.sweep.Store(true)
			return errors.Join(err, failure)
		}
	}
	return err
}

// unwanted reports whether long work on the slice should end.
func (s *poolSlice) unwanted() bool { return s.retired() || s.volume.store.background.stopped.Load() }

// finalizeIfOrdered needs s.upgrade.mu.
func (p *Pool) finalizeIfOrdered(s *poolSlice) error {
	u := &s.upgrade
	if !u.finalize.Swap(false) {
		return nil
	}
	hadSnapshot, err := s.Finalize()
	if err == nil && !hadSnapshot {
		return nil
	}
	u.sweep.Store(true)
	if err == nil {
		p.log().Info("finalized an upgrade", "dir", s.volume.dir)
		u.trashing, err = s.NeedsTrash()
	}
	if err != nil {
		u.finalize.Store(true)
	}
	return err
}

// followPhase needs s.upgrade.mu.
func (p *Pool) followPhase(s *poolSlice) (err error) {
	u := &s.upgrade
	last, phase := u.phase.Load(), p.upgrade.phase.Load()
	if phase == last {
		return nil
	}
	log := p.log().With("dir", s.volume.dir)
	switch u.sweep.Store(true); phase.status {
	case hdfs.RollingUpgradeInProgress:
		if last.inProgress() { // That was another one, whose end this volume was too slow to see.
			_, err = s.LeaveRollingUpgrade()
		}
		if err == nil {
			err = s.BeginRollingUpgrade(p.namespace)
		}
		if err == nil {
			u.trashing, err = s.NeedsTrash()
			log.Info("a rolling upgrade is in progress: deleted replicas keep their space until it is finalized")
		}
	case hdfs.RollingUpgradeFinalized:
		u.trashing, err = false, s.FinalizeRollingUpgrade(p.namespace, s.unwanted)
	default:
		var hasTrash bool
		u.trashing = false
		if hasTrash, err = s.LeaveRollingUpgrade(); hasTrash {
			log.Warn("the NameNode knows of no rolling upgrade, but the pool's directory has a trash: " +
				"restart with -rollback if the upgrade was rolled back, or delete the trash if it was finalized")
		}
	}
	if err == nil {
		u.phase.Store(phase)
	}
	return err
}

// ifTrashing calls use if a rolling upgrade needs the slice's trash, and reports whether it did.
func (p *Pool) ifTrashing(s *poolSlice, use func(layout.Place) error, at layout.Place) (bool, error) {
	u := &s.upgrade
	// Clients come back to a restarted node before its first heartbeat, so until then the marker on disk decides.
	if phase := p.upgrade.phase.Load(); at.Area == layout.Tmp || !phase.inProgress() && (phase != nil || !u.resumed) {
		return false, nil
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if err := p.followPhase(s); err != nil || !u.trashing {
		return false, err
	}
	return true, use(at)
}

// scrap deletes a replica's files or, during a rolling upgrade, moves them to the trash, where they count as non-DFS.
func (p *Pool) scrap(s *poolSlice, at layout.Place, length int64) error {
	trashed, err := p.ifTrashing(s, func(at layout.Place) error {
		bytes := s.footprint(at, length)
		if err := s.Trash(at); err != nil {
			return err
		}
		s.charge(-bytes)
		return nil
	}, at)
	if trashed || err != nil {
		return err
	}
	return s.delete(at, length)
}

// keepOriginal lets a rollback undo a change to r's bytes or generation stamp.
// It must come before the files are opened for the change, since it gives them hard links.
func (p *Pool) keepOriginal(r replica) error {
	// A rolling upgrade breaks every pipeline in turn. That costs no copy where no rollback could want one.
	if r.born.inProgress() && r.born == p.upgrade.phase.Load() {
		return nil
	}
	_, err := p.ifTrashing(r.slice, r.slice.KeepOriginal, r.place())
	return err
}
