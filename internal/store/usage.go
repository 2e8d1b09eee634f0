package store

import (
	"cmp"
	"fmt"
	"slices"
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
	Mount                                              string // Of its file system; empty without same-disk tiering.
	Capacity, DfsUsed, Remaining, PoolUsed, NonDfsUsed int64
	Reserved, ReservedForReplicas                      int64
	NumBlocks                                          int64 // Of all pools.
}

// Usage describes each volume, with the share of the given pool. It never blocks.
//
// Heartbeats call it, which sets the pace for looking at the disks: what others have
// done to one shows from the next call on, and so does a full one that has room again.
func (s *Store) Usage(pool string) []VolumeUsage {
	p := s.pool(pool)
	var usage []VolumeUsage
	for _, v := range s.Volumes() {
		f := v.figures()
		u := VolumeUsage{
			Storage: v.storage, Dir: v.dir, Mount: v.tier.mount, Capacity: f.Capacity, DfsUsed: f.DfsUsed, Remaining: f.Remaining,
			NonDfsUsed: f.NonDfsUsed, Reserved: f.Reserved, ReservedForReplicas: f.ReservedForReplicas, NumBlocks: v.blocks.Load(),
		}
		if p != nil {
			slice := p.sliceOn(v)
			if slice != nil {
				u.PoolUsed = max(slice.used.Load(), 0)
			}
			if slice == nil || slice.cramped.Load() {
				u.Remaining = 0
			}
		}
		usage = append(usage, u)
		v.sampleSoon()
		v.noticeHang()
	}
	s.retryFullSoon()
	return usage
}

// diskSample is the state of a volume's file system at one time.
type diskSample struct {
	vfs.Space
	used int64 // By the replicas of the volume and of its sibling, if it has one.
	at   time.Time
}

// dfsUsed is the bytes in the volume's replicas. It is zero for no volume.
func (v *Volume) dfsUsed() (bytes int64) {
	if v != nil {
		for _, slice := range v.slices.all() {
			bytes += slice.used.Load()
		}
	}
	return bytes
}

func (v *Volume) sample() error {
	disk, err := v.fs.Space(v.dir)
	if err == nil {
		v.disk.Store(&diskSample{disk, v.dfsUsed() + v.tier.sibling.Load().dfsUsed(), v.store.opts.Clock.Now()})
	}
	return err
}

// reclassify tells the last sample that bytes which were on the disk all along now count as replicas or, if negative, no longer do.
func (v *Volume) reclassify(bytes int64) {
	for _, v := range []*Volume{v, v.tier.sibling.Load()} {
		if v != nil {
			sample := *v.disk.Load()
			sample.used += bytes
			v.disk.Store(&sample)
		}
	}
}

func (v *Volume) sampleSoon() {
	if v.sampling.Swap(true) {
		return
	}
	v.start(func() {
		defer v.sampling.Store(false)
		if err := v.sample(); err != nil {
			v.store.opts.Log.Warn("cannot measure free space", "error", err)
		}
	})
}

// figures brings the last sample up to date with what replicas have taken since.
func (v *Volume) figures() space.Figures {
	sample, sibling := v.disk.Load(), v.tier.sibling.Load()
	used, siblingUsed := v.dfsUsed(), sibling.dfsUsed()
	taken := used + siblingUsed - sample.used
	disk := sample.Space
	disk.Free -= taken
	disk.Available -= taken
	return space.Account(disk, v.reserve, space.Holdings{
		Used: max(used, 0), Held: v.held.Load(), Ceded: 1 - v.share(sibling), SiblingUsed: max(siblingUsed, 0),
	})
}

// fitness ranks the volumes for a new replica. A worse one gets it only if no better one has room.
type fitness uint8

const (
	sound fitness = iota
	slow
	stalled
)

// fitness needs the store's mutex.
func (v *Volume) fitness() fitness {
	switch {
	case v.stalled():
		return stalled
	case slices.Contains(v.store.avoided, v.dir):
		return slow
	default:
		return sound
	}
}

// reserve picks a volume for a new replica, and holds size bytes on it.
func (p *Pool) reserve(storageType hdfs.StorageType, size int64) (*poolSlice, error) {
	s := p.store
	storageType = cmp.Or(storageType, hdfs.Disk)
	now := s.opts.Clock.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.choosers[storageType] == nil {
		s.choosers[storageType] = &space.Chooser{Policy: s.opts.Choosing}
	}
	candidates, available := make([]*poolSlice, 0, len(s.volumes)), make([]int64, 0, len(s.volumes))
	for worst := sound; worst <= stalled; worst++ {
		candidates, available = candidates[:0], available[:0]
		for _, v := range s.volumes {
			slice := p.sliceOn(v)
			if slice == nil || slice.cramped.Load() || v.storage.Type != storageType || v.fitness() > worst {
				continue
			}
			candidates, available = append(candidates, slice), append(available, v.figures().Remaining)
			if now.Sub(v.disk.Load().at) > maxSampleAge {
				v.sampleSoon()
			}
		}
		if i := s.choosers[storageType].Choose(available, size); i >= 0 {
			candidates[i].volume.held.Add(size)
			return candidates[i], nil
		}
	}
	return nil, fmt.Errorf("%w: no %v volume has room for %d bytes and the choosing policy's margin (1 GiB by default); they have %v left",
		ErrNoSpace, storageType, size, available)
}

// wantRoom fails unless the volume can take size more bytes.
func (v *Volume) wantRoom(size int64) error {
	if left := v.figures().Remaining; left < size {
		return fmt.Errorf("%w: %s has %d bytes left, want %d", ErrNoSpace, v.dir, left, size)
	}
	return nil
}
