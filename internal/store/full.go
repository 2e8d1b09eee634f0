package store

import (
	"math"
	"slices"
	"time"
)

const (
	// minRetryGap is the least time between two tries of the volumes that were too full for a pool.
	minRetryGap = time.Second
	// retryRest is how many times as long as a try took the disks are then left alone.
	retryRest = 20
)

// retryFullSoon has the volumes that were too full for a pool tried again, if it is time. It never blocks.
func (s *Store) retryFullSoon() {
	due := s.nextRetry.Load()
	if int64(s.uptime()) < due || len(s.heldBack()) == 0 || !s.nextRetry.CompareAndSwap(due, math.MaxInt64) {
		return
	}
	s.background.start(func() {
		began := s.uptime()
		if s.adding.TryLock() { // Close holds it while it waits for us.
			for _, v := range s.heldBack() {
				s.retryFull(v)
			}
			s.adding.Unlock()
		}
		now := s.uptime()
		s.nextRetry.Store(int64(now + max(minRetryGap, retryRest*(now-began))))
	})
}

// heldBack lists the volumes that have not failed, and yet cannot take the replicas of some pool.
func (s *Store) heldBack() (volumes []*Volume) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range slices.Concat(s.volumes, s.waiting) {
		lacks := func(p *Pool) bool {
			slice := p.sliceOn(v)
			return slice == nil || slice.cramped.Load()
		}
		if _, failed := s.failures[v.dir]; !failed && slices.ContainsFunc(s.pools, lacks) {
			volumes = append(volumes, v)
		}
	}
	return volumes
}

func (s *Store) retryFull(v *Volume) {
	for _, slice := range v.slices.all() {
		if slice.cramped.Load() && v.watch(slice.MakeAreas) == nil {
			slice.cramped.Store(false)
		}
	}
	_ = s.join(v) // It has logged and recorded the failure.
}
