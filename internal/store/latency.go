package store

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"ringnode/internal/metrics"
	"ringnode/internal/vfs"
)

// IOKind is a class of disk operation, as in Hadoop's reports of slow disks.
type IOKind uint8

// The kinds.
const (
	MetadataIO IOKind = iota
	ReadIO
	WriteIO
)

// Latencies are a volume's mean times for each kind of operation. One with no samples is zero.
type Latencies struct{ Metadata, Read, Write time.Duration }

type latencies [WriteIO + 1]meanTime

// meanTime keeps a sum of microseconds above a count, in one word, so that neither is ever seen without the other.
type meanTime struct{ word atomic.Uint64 }

const (
	countBits = 22
	maxCount  = 1<<countBits - 1
	maxSum    = 1<<(64-countBits) - 1 // 50 days.
)

func (m *meanTime) add(took time.Duration) {
	micros := min(uint64(max(took.Round(time.Microsecond).Microseconds(), 0)), maxSum/2)
	for {
		old := m.word.Load()
		sum, count := old>>countBits, old&maxCount
		if count == maxCount || sum+micros > maxSum { // Halving both keeps the mean.
			sum, count = sum/2, count/2
		}
		if m.word.CompareAndSwap(old, (sum+micros)<<countBits|(count+1)) {
			return
		}
	}
}

func (m *meanTime) take() time.Duration {
	word := m.word.Swap(0)
	return time.Duration(word>>countBits) * time.Microsecond / time.Duration(max(word&maxCount, 1))
}

// SetProfiling has percent of all reads and writes timed and, unless that is zero, every metadata operation.
func (s *Store) SetProfiling(percent int) { s.profiling.Store(int32(min(max(percent, 0), 100))) }

// Sampling decides whether to time one read or write. It takes no lock.
func (v *Volume) Sampling() bool {
	percent := v.store.profiling.Load()
	return percent > 0 && rand.Int32N(100) < percent
}

// ObserveIO records how long an operation took. It takes no lock.
func (v *Volume) ObserveIO(kind IOKind, took time.Duration) { v.latencies[kind].add(took) }

// record counts one of the store's own operations. As in Hadoop, a sync has no part in finding slow disks.
func (v *Volume) record(op vfs.Op, err error, took time.Duration) {
	class, kind, timed := metrics.MetadataIO, MetadataIO, v.store.profiling.Load() > 0
	switch op.Kind {
	case vfs.OpRead:
		class, kind, timed = metrics.ReadIO, ReadIO, v.Sampling()
	case vfs.OpWrite:
		class, kind, timed = metrics.WriteIO, WriteIO, v.Sampling()
	case vfs.OpSync:
		class, timed = metrics.SyncIO, false
	}
	if err != nil && !isRoutine(op, err) {
		class = metrics.FailedIO
	}
	v.metrics.Observe(class, took)
	if timed {
		v.ObserveIO(kind, took)
	}
}

// TakeLatencies returns each volume's means since the last call, by directory. It never blocks.
func (s *Store) TakeLatencies() map[string]Latencies {
	means := map[string]Latencies{}
	for _, v := range s.Volumes() {
		l := &v.latencies
		means[v.dir] = Latencies{l[MetadataIO].take(), l[ReadIO].take(), l[WriteIO].take()}
	}
	return means
}

// AvoidVolumes names the slow disks, which get a new replica only if no other has room. It never blocks.
func (s *Store) AvoidVolumes(dirs []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.avoided = slices.Clone(dirs)
}
