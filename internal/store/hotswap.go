package store

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"slices"
)

var errNotLoaded = errors.New("the storage is not loaded yet, since no NameNode has answered")

// AddVolume puts a directory in service for every pool, with the replicas that it holds. It blocks.
// A directory that cannot be used is recorded as failed. One that is full joins when it has room.
// For a volume that is in service, it tries again the pools that the volume lacks.
func (s *Store) AddVolume(opts VolumeOptions) error {
	opts.Dir = filepath.Clean(opts.Dir)
	s.adding.Lock()
	defer s.adding.Unlock()
	v, err := s.volumeFor(opts)
	if err == nil {
		err = s.join(v)
	}
	if err != nil {
		return fmt.Errorf("add volume %s: %w", opts.Dir, err)
	}
	if !v.admitted.Load() {
		s.opts.Log.Warn("a volume waits for room, or for a block pool", "dir", v.dir)
	}
	return nil
}

// volumeFor finds the directory's volume, or makes one that waits.
func (s *Store) volumeFor(opts VolumeOptions) (*Volume, error) {
	s.mu.Lock()
	parting := s.parting
	s.mu.Unlock()
	for _, v := range parting {
		if v.dir == opts.Dir && !v.disowned.Load() {
			s.await(v.unlocked, 2*partingTime)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closing.Load():
		return nil, ErrClosed
	case s.clusterID == "":
		return nil, errNotLoaded
	}
	v := s.newVolume(s.nextIndex, opts)
	switch known := s.volumeAt(opts.Dir); {
	case known != nil && known.storage.Type != v.storage.Type:
		return nil, fmt.Errorf("it is %v storage, and cannot be changed to %v", known.storage.Type, v.storage.Type)
	case known != nil:
		return known, nil
	case v.index > math.MaxUint16:
		return nil, fmt.Errorf("%d volumes have been added since the start: restart the DataNode", v.index)
	}
	s.nextIndex++
	s.waiting = append(slices.Clip(s.waiting), v)
	return v, nil
}

// Dirs lists, in order, the directories that are in service, wait for room or have failed. It never blocks.
func (s *Store) Dirs() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	dirs := slices.Collect(maps.Keys(s.failures))
	for _, v := range slices.Concat(s.volumes, s.waiting) {
		dirs = append(dirs, v.dir)
	}
	slices.Sort(dirs)
	return slices.Compact(dirs)
}

// volumeAt finds a volume that is in service or waits to be. The caller holds s.mu.
func (s *Store) volumeAt(dir string) *Volume {
	for _, v := range slices.Concat(s.volumes, s.waiting) {
		if v.dir == dir {
			return v
		}
	}
	return nil
}

// join has a volume serve each pool that it lacks and has room for. The caller holds s.adding.
func (s *Store) join(v *Volume) error {
	var pools []*Pool
	var mounts []*mount
	for _, p := range s.Pools() {
		if p.sliceOn(v) == nil {
			pools, mounts = append(pools, p), append(mounts, v.newMount(p.namespace))
		}
	}
	if err := s.mountBesideOthers(pools, mounts); err != nil {
		s.exclude(v, err)
		return err
	}
	joined := false
	for i, m := range mounts {
		if m.err == nil {
			pools[i].merge(m)
			joined = true
		}
	}
	s.mu.Lock()
	if joined {
		joined = s.enterService(v)
	}
	if !v.left.Load() {
		delete(s.failures, v.dir)
	}
	s.mu.Unlock()
	if joined {
		s.opts.VolumeEvents.VolumeAdded(v)
	}
	return nil
}

// mountBesideOthers looks at every pool's directory before it changes any. A mount that finds no room is no error.
func (s *Store) mountBesideOthers(pools []*Pool, mounts []*mount) error {
	datanodeUUID := s.DatanodeUUID()
	for _, change := range []bool{false, true} {
		for i, m := range mounts {
			ns := pools[i].namespace
			m.run(func(m *mount) error { return m.inspect(ns) }) // Again, since another pool's mount may have formatted the volume.
			s.ruleOutMisfits(mounts[i : i+1])
			if change {
				m.run(func(m *mount) error { return m.format(ns, datanodeUUID) })
				m.run((*mount).load)
			}
			if m.failed() {
				return m.err
			}
		}
	}
	return nil
}

// RemoveVolume takes a directory out of service, and forgets that it has failed. Its files stay.
// It blocks for some seconds at most, even if the disk hangs.
func (s *Store) RemoveVolume(dir string) error {
	dir = filepath.Clean(dir)
	v, err := s.withdrawAt(dir)
	if err != nil {
		return fmt.Errorf("remove volume %s: %w", dir, err)
	}
	if v != nil {
		s.release(v, s.vacate(v))
		s.opts.Log.Info("removed a volume", "dir", dir)
	}
	return nil
}

// withdrawAt returns no volume for a directory that had failed.
func (s *Store) withdrawAt(dir string) (*Volume, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.volumeAt(dir)
	switch _, failed := s.failures[dir]; {
	case s.closing.Load():
		return nil, ErrClosed
	case s.clusterID == "":
		return nil, errNotLoaded
	case v == nil && !failed:
		return nil, errors.New("it is not a data directory")
	case len(s.volumes) == 1 && s.volumes[0] == v:
		return nil, errors.New("it is the last volume in service")
	}
	delete(s.failures, dir)
	if v != nil {
		s.withdraw(v)
	}
	return v, nil
}
