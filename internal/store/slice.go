package store

import (
	"slices"
	"sync"
	"sync/atomic"

	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
)

// poolSlice is the part of a block pool that lies on one volume.
type poolSlice struct {
	*layout.PoolDir
	volume  *Volume
	upgrade sliceUpgrade
	used    atomic.Int64
	leftOut []int64 // Blocks that have files here, but no replica. Fixed when it is loaded.

	users     lastUsers
	unwritten sync.Map // The ids of replicas whose write-back has failed.

	ready    atomic.Bool // Its replicas are all in the map.
	cramped  atomic.Bool // The disk was too full for the directories that new replicas need.
	unloaded atomic.Bool // Its pool has been removed.
}

// retired reports whether the slice has left service, with its volume or with its pool.
func (s *poolSlice) retired() bool { return s.volume.left.Load() || s.unloaded.Load() }

// charge accounts for bytes that the pool's replicas have gained or, if negative, lost.
func (s *poolSlice) charge(bytes int64) { s.used.Add(bytes) }

func (s *poolSlice) open(at layout.Place, writable bool) (*blockfile.Pair, error) {
	block, meta := s.Paths(at)
	return blockfile.Open(s.volume.fs, block, meta, writable)
}

// footprint is what has been charged for a replica of the given length.
func (s *poolSlice) footprint(at layout.Place, length int64) int64 {
	_, meta := s.Paths(at)
	info, _ := s.volume.fs.Stat(meta) // One that cannot be examined counts as empty.
	return length + info.Size
}

// delete removes a replica's files, and gives back their space.
func (s *poolSlice) delete(at layout.Place, length int64) error {
	bytes := s.footprint(at, length)
	if err := s.Remove(at); err != nil {
		return err
	}
	s.charge(-bytes)
	return nil
}

// sharedList is a list that is read without a lock. It is replaced and never changed, by one writer at a time.
type sharedList[T any] struct{ items atomic.Pointer[[]T] }

func (l *sharedList[T]) all() []T {
	if items := l.items.Load(); items != nil {
		return *items
	}
	return nil
}

func (l *sharedList[T]) set(items []T) { l.items.Store(&items) }

func (l *sharedList[T]) add(item T) { l.set(append(slices.Clip(l.all()), item)) }

// addSlice makes a loaded slice one that the map can refer to. The caller holds the store's adding mutex.
func (p *Pool) addSlice(slice *poolSlice) {
	table := make([]*poolSlice, max(len(p.byVolume.all()), slice.volume.index+1))
	copy(table, p.byVolume.all())
	table[slice.volume.index] = slice
	p.byVolume.set(table)
	slice.volume.slices.add(slice)
}

// sliceOn returns the pool's part of a volume, or nil if the volume does not serve the pool. It never blocks.
func (p *Pool) sliceOn(v *Volume) *poolSlice {
	if table := p.byVolume.all(); v.index < len(table) && table[v.index].serving() {
		return table[v.index]
	}
	return nil
}

// allSlices lists the pool's parts that are in service. It never blocks.
func (p *Pool) allSlices() []*poolSlice {
	return slices.DeleteFunc(slices.Clone(p.byVolume.all()), func(s *poolSlice) bool { return !s.serving() })
}

func (s *poolSlice) serving() bool { return s != nil && s.ready.Load() && !s.retired() }

// isLeftOut reports whether a block has files here that could not be loaded.
func (p *Pool) isLeftOut(id int64) bool {
	return slices.ContainsFunc(p.allSlices(), func(s *poolSlice) bool { return slices.Contains(s.leftOut, id) })
}
