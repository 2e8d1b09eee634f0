package store

import (
	"fmt"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/space"
	"ringnode/internal/vfs"
)

// maxSampleAge is how old a disk's figures may be before a new replica has them refreshed.
const maxSampleAge = time.Second

// VolumeUsage is a volume's space, in bytes.
type VolumeUsage struct {
	Storage                                            hdfs.Storage
	Dir                                                string
	Capacity, DfsUsed, Remaining, PoolUsed, NonDfsUsed int64
	Reserved, ReservedForReplicas                      int64
	NumBlocks                                          int64 // Of all pools.
}

// Usage describes each volume, with the share of the given pool. It never
// blocks: what others have done to a disk shows from the next call on.
func (s *Store) Usage(pool string) []VolumeUsage {
	p := s.pool(pool)
	var usage []VolumeUsage
	for _, v := range s.Volumes() {
		f := v.figures()
		u := VolumeUsage{
			Storage: v.storage, Dir: v.dir, Capacity: f.Capacity, DfsUsed: f.DfsUsed, Remaining: f.Remaining,
			NonDfsUsed: f.NonDfsUsed, Reserved: f.Reserved, ReservedForReplicas: f.ReservedForReplicas, NumBlocks: v.blocks.Load(),
		}
		if p != nil {
			if slice := p.slices[v.index]; slice != nil {
				u.PoolUsed = max(slice.used.Load(), 0)
			} else {
				u.Remaining = 0
			}
		}
		usage = append(usage, u)
		v.sampleSoon()
	}
	return usage
}

// diskSample is the state of a volume's file system at one time.
type diskSample struct {
	vfs.Space
	used int64 // By replicas.
	at   time.Time
}

func (v *Volume) sample() error {
	disk, err := v.fs.Space(v.dir)
	if err == nil {
		v.disk.Store(&diskSample{disk, v.used.Load(), v.store.opts.Clock.Now()})
	}
	return err
}

func (v *Volume) sampleSoon() {
	if v.sampling.Swap(true) {
		return
	}
	v.store.background.start(func() {
		defer v.sampling.Store(false)
		if err := v.sample(); err != nil {
			v.store.opts.Log.Warn("cannot measure free space", "error", err)
		}
	})
}

// figures brings the last sample up to date with what replicas have taken since.
func (v *Volume) figures() space.Figures {
	sample, used := v.disk.Load(), v.used.Load()
	disk := sample.Space
	disk.Free -= used - sample.used
	disk.Available -= used - sample.used
	return space.Account(disk, v.reserve, max(used, 0), v.held.Load())
}

// reserve picks a volume for a new replica, and holds size bytes on it.
func (p *Pool) reserve(storageType hdfs.StorageType, size int64) (*poolSlice, error) {
	s := p.store
	if storageType == 0 {
		storageType = hdfs.Disk
	}
	now := s.opts.Clock.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	var candidates []*poolSlice
	var available, answering []int64 // The second counts a stalled volume as full.
	for _, slice := range p.slices {
		if slice == nil || slice.volume.storage.Type != storageType {
			continue
		}
		remaining := slice.volume.figures().Remaining
		candidates, available = append(candidates, slice), append(available, remaining)
		if slice.volume.stalled(now) {
			remaining = 0
		}
		answering = append(answering, remaining)
		if now.Sub(slice.volume.disk.Load().at) > maxSampleAge {
			slice.volume.sampleSoon()
		}
	}
	if s.choosers[storageType] == nil {
		s.choosers[storageType] = &space.Chooser{Policy: s.opts.Choosing}
	}
	i := s.choosers[storageType].Choose(answering, size)
	if i < 0 {
		i = s.choosers[storageType].Choose(available, size)
	}
	if i < 0 {
		return nil, fmt.Errorf("%w: no %v volume has room for %d bytes and the choosing policy's margin (1 GiB by default); they have %v left",
			ErrNoSpace, storageType, size, available)
	}
	candidates[i].volume.held.Add(size)
	return candidates[i], nil
}

// wantRoom fails unless the volume can take size more bytes.
func (v *Volume) wantRoom(size int64) error {
	if left := v.figures().Remaining; left < size {
		return fmt.Errorf("%w: %s has %d bytes left, want %d", ErrNoSpace, v.dir, left, size)
	}
	return nil
}
