package store

import (
	"cmp"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// rollBack returns a pool's inspected volumes to their snapshots, or takes back their trash.
//
// A block may have moved since its original was kept, so every volume makes way
// before any restores. In that order a rollback that is cut short can be run again.
func (s *Store) rollBack(mounts []*mount, ns hdfs.Namespace) error {
	upgrading := s.opts.Upgrade.StillUpgrading != nil && s.opts.Upgrade.StillUpgrading(ns.Pool)
	forEachUsable(mounts, func(m *mount) error {
		if err := m.settle(ns); err != nil {
			return err
		}
		spared, err := m.slice.HasRegularSnapshot(ns)
		switch {
		case err != nil:
		case spared || upgrading:
			s.opts.Log.Warn("keeping what was written since the upgrade, because the NameNode was not rolled back", "dir", m.slice.volume.dir, "pool", ns.Pool)
		default:
			m.originals, err = m.slice.Originals()
		}
		return err
	})
	if err := s.tolerateInRollback(mounts); err != nil {
		return err
	}
	oldest, keepers := map[int64]hdfs.Block{}, map[int64]*layout.PoolDir{}
	for _, m := range mounts {
		for _, b := range m.originals {
			other, ok := oldest[b.ID]
			if !ok || cmp.Or(cmp.Compare(b.GenStamp, other.GenStamp), cmp.Compare(b.NumBytes, other.NumBytes)) < 0 {
				oldest[b.ID], keepers[b.ID] = b, m.slice.PoolDir
			}
		}
	}
	forEachUsable(mounts, func(m *mount) error { return m.slice.MakeWayFor(keepers) })
	if err := s.tolerateInRollback(mounts); err != nil {
		return err
	}
	forEachUsable(mounts, func(m *mount) error {
		s.opts.Log.Info("rolling back", "dir", m.slice.volume.dir, "changedReplicas", len(m.originals))
		return m.slice.RollBackRollingUpgrade()
	})
	return s.tolerateInRollback(mounts)
}

// tolerateInRollback lets no full volume wait for room: it would join with the replicas that the others have given up.
func (s *Store) tolerateInRollback(mounts []*mount) error {
	for _, m := range mounts {
		if vfs.IsFull(m.err) {
			return fmt.Errorf("make room on %s, and roll back again: %w", m.slice.volume.dir, m.err)
		}
	}
	return s.tolerate(mounts)
}
