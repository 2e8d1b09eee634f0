package store

import (
	"maps"
	"slices"
	"time"
)

// Failures describes the volumes that could not be used.
type Failures struct {
	Dirs         []string // In order.
	Locations    []string // The same, each as its [Volume.Location].
	Last         time.Time
	LostCapacity int64 // As in Hadoop, a volume that never served counts for nothing.
}

// failure is the record of one directory. It lasts until the directory is added again or removed.
type failure struct {
	location string
	at       time.Time
	capacity int64
}

// Failures never blocks.
func (s *Store) Failures() (all Failures) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all.Dirs = slices.Sorted(maps.Keys(s.failures))
	for _, dir := range all.Dirs {
		f := s.failures[dir]
		all.Locations = append(all.Locations, f.location)
		all.LostCapacity += f.capacity
		if f.at.After(all.Last) {
			all.Last = f.at
		}
	}
	return all
}

// recordUnusable notes a volume that could not be loaded. An earlier record stands, since it knows what was lost. The caller holds s.mu.
func (s *Store) recordUnusable(v *Volume) {
	if _, known := s.failures[v.dir]; !known {
		s.failures[v.dir] = failure{location: v.Location(), at: s.opts.Clock.Now()}
	}
}

// tolerates reports whether the node may go on with so many volumes failed, and so many left.
func (s *Store) tolerates(failed, left int) bool {
	limit := s.opts.FailedVolumesTolerated
	return left > 0 && (limit == -1 || failed <= limit)
}

// fail takes a volume out of service for cause. It blocks, for a bounded time.
func (s *Store) fail(v *Volume, cause error) {
	s.mu.Lock()
	if !slices.Contains(s.volumes, v) {
		s.mu.Unlock()
		return
	}
	// In one step: a NameNode looks for the missing storage only in the heartbeat that first shows the failure.
	s.failures[v.dir] = failure{v.Location(), s.opts.Clock.Now(), v.figures().Capacity}
	s.volumeFailures.Add(1)
	s.withdraw(v)
	tolerated := s.tolerates(len(s.failures), len(s.volumes))
	s.mu.Unlock()

	s.opts.Log.Error("a volume has failed", "dir", v.dir, "storage", v.storage.ID, "tolerated", tolerated, "error", cause)
	users := s.vacate(v)
	s.opts.VolumeEvents.VolumeFailed(v, cause, tolerated)
	s.release(v, users)
}
