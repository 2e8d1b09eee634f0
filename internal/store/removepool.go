package store

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"ringnode/internal/store/layout"
)

// RemovePool unloads a pool, if it is loaded, and stops its writers. The files stay. It blocks.
func (s *Store) RemovePool(id string) {
	s.adding.Lock()
	defer s.adding.Unlock()
	p := s.pool(id)
	if p == nil {
		return
	}
	s.mu.Lock()
	s.pools = slices.DeleteFunc(slices.Clone(s.pools), func(other *Pool) bool { return other == p })
	s.mu.Unlock()
	parts := slices.DeleteFunc(slices.Clone(p.byVolume.all()), func(slice *poolSlice) bool { return slice == nil })
	for _, slice := range parts {
		slice.unloaded.Store(true)
	}
	p.shedAll()
	var users []<-chan struct{}
	for _, slice := range parts {
		users = append(users, slice.users.list()...)
	}
	s.await(whenAllClosed(users), partingTime)
	for _, slice := range parts {
		v := slice.volume
		v.slices.set(slices.DeleteFunc(slices.Clone(v.slices.all()), func(other *poolSlice) bool { return other == slice }))
		v.reclassify(-slice.used.Load())
	}
	p.log().Info("unloaded a block pool")
}

// DeletePool deletes the directories of a pool that is not loaded. Unless
// forced, it deletes nothing if any volume holds replicas of it. It blocks.
func (s *Store) DeletePool(id string, force bool) error {
	s.adding.Lock()
	defer s.adding.Unlock()
	if err := s.deletePool(id, force); err != nil {
		return fmt.Errorf("delete block pool %q: %w", id, err)
	}
	s.opts.Log.Info("deleted a block pool", "pool", id)
	return nil
}

func (s *Store) deletePool(id string, force bool) error {
	switch {
	case !isPoolID(id):
		return errors.New("that is no block pool's id")
	case s.closing.Load():
		return ErrClosed
	case s.ClusterID() == "":
		return errNotLoaded
	case s.pool(id) != nil:
		return errors.New("the block pool is still running: take its nameservice out of the configuration, and run refreshNamenodes")
	}
	// A volume that waits for room may be full of this very pool.
	volumes := slices.DeleteFunc(s.knownVolumes(), func(v *Volume) bool { return v.storage.ID == "" })
	onEach := func(step func(*layout.PoolDir) error) error {
		failures := make([]error, len(volumes))
		var steps sync.WaitGroup
		for i, v := range volumes {
			steps.Go(func() { failures[i] = v.watch(func() error { return step(layout.NewPoolDir(v.fs, v.dir, id)) }) })
		}
		steps.Wait()
		return errors.Join(failures...)
	}
	if !force {
		if err := onEach((*layout.PoolDir).RequireEmpty); err != nil {
			return err
		}
	}
	return onEach((*layout.PoolDir).Delete)
}
