// Package store keeps a DataNode's replicas on its volumes, in Hadoop's layout.
//
// A method that "blocks" may wait for a disk or a lock. One that "never blocks"
// does no I/O, and takes only mutexes that nobody holds across I/O.
//
// There are two kinds of lock. A shard's mutex guards a part of the replica
// map, for an instant. A block's transition lock is held for as long as its
// files are being opened, moved or cut. Nobody holds two transition locks, and
// nobody waits for a writer while holding one, since the writer needs it to finish.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store/space"
	"ringnode/internal/vfs"
)

// Options configure a [Store].
type Options struct {
	Volumes []VolumeOptions
	// FailedVolumesTolerated is how many volumes may be unusable; -1 is all but one.
	FailedVolumesTolerated int
	DirMode                fs.FileMode // Of each volume's directory; 0700 if zero.
	Choosing               space.Policy
	WriterStopTimeout      time.Duration // How long a recovery waits for a writer; a minute if zero.
	ReplicaCacheRoot       string        // Where else a Java DataNode may have left its list of replicas.
	KeepDuplicates         bool          // Leave the lesser of two replicas of a block on disk.

	DiskCheck DiskCheck
	// SameDiskTiering has a DISK and an ARCHIVE volume on one file system divide its capacity.
	SameDiskTiering bool
	// ReserveForArchive is the ARCHIVE volume's share, from 0 to 1, if neither has a CapacityRatio.
	ReserveForArchive float64

	Upgrade     UpgradeOptions
	LazyPersist LazyPersistOptions
	Local       LocalOptions

	FS           vfs.FS      // The machine's if nil.
	Clock        clock.Clock // The machine's if nil.
	Scheduler    Scheduler   // Go's if nil.
	Events       Events
	VolumeEvents VolumeEvents
	Metrics      *metrics.Registry
	Log          *slog.Logger
}

// VolumeOptions describe one data directory.
type VolumeOptions struct {
	Dir      string
	Type     hdfs.StorageType // DISK if zero.
	Reserved space.Reserve
	// CapacityRatio, unless nil, is the volume's share of its file system under same-disk tiering.
	CapacityRatio *float64
}

// Events receives what the NameNodes must be told. Its methods must never
// block. They are called under the block's transition lock, so in order.
type Events interface {
	ReplicaReceiving(b hdfs.ExtendedBlock, s hdfs.Storage)
	ReplicaReceived(b hdfs.ExtendedBlock, s hdfs.Storage, deleteHint string)
	ReplicaDeleted(b hdfs.ExtendedBlock, s hdfs.Storage)
	ReplicaCorrupt(b hdfs.ExtendedBlock, s hdfs.Storage)
}

// VolumeEvents hears of the volumes that come and go after the first pool has been added. Its methods must never block.
type VolumeEvents interface {
	// VolumeAdded is called once the volume's replicas are listed, and again whenever it takes up a pool that it lacked.
	VolumeAdded(v *Volume)
	// VolumeRemoved is called once they no longer are, for whatever reason. Whoever has files open there should close them.
	VolumeRemoved(v *Volume)
	// VolumeFailed follows VolumeRemoved. Unless the failure is tolerated, the DataNode must stop.
	VolumeFailed(v *Volume, cause error, tolerated bool)
}

type noEvents struct{}

func (noEvents) VolumeAdded(*Volume)               {}
func (noEvents) VolumeRemoved(*Volume)             {}
func (noEvents) VolumeFailed(*Volume, error, bool) {}

func (noEvents) ReplicaReceiving(hdfs.ExtendedBlock, hdfs.Storage)        {}
func (noEvents) ReplicaReceived(hdfs.ExtendedBlock, hdfs.Storage, string) {}
func (noEvents) ReplicaDeleted(hdfs.ExtendedBlock, hdfs.Storage)          {}
func (noEvents) ReplicaCorrupt(hdfs.ExtendedBlock, hdfs.Storage)          {}

// Store is the volumes of a DataNode, and the block pools on them.
type Store struct {
	opts       Options
	metrics    *metrics.Shard
	cache      fileCache
	background background
	lazy       lazyState
	local      localState

	started   time.Time
	profiling atomic.Int32 // The percentage of reads and writes that are timed.
	closing   atomic.Bool

	adding    sync.Mutex   // Held, across I/O, while a pool or a volume is added or a pool removed, and by Close.
	served    []string     // Under adding: the pools that have been added, and must not be rolled back again.
	nextRetry atomic.Int64 // The uptime at which volumes that were full are tried again.

	mu                      sync.Mutex // Guards the fields below. The slices are replaced, never changed.
	datanodeUUID, clusterID string
	volumes                 []*Volume // In service.
	waiting                 []*Volume // For room to be formatted, or for a pool.
	parting                 []*Volume // Out of service, but still locked.
	nextIndex               int
	pools                   []*Pool
	failures                map[string]failure // By directory.
	avoided                 []string           // The directories of slow disks.
	choosers                map[hdfs.StorageType]*space.Chooser

	pendingDeletions, removed, verified, verificationFailures, volumeFailures atomic.Int64
}

// New checks the options. It touches no disk: that waits for the first [Store.AddPool].
func New(opts Options) (*Store, error) {
	n := len(opts.Volumes)
	if n == 0 || n > math.MaxUint16 {
		return nil, fmt.Errorf("%d data directories: want 1 to %d", n, math.MaxUint16)
	}
	if opts.FailedVolumesTolerated < -1 || opts.FailedVolumesTolerated >= n {
		return nil, fmt.Errorf("%d failed volumes tolerated out of %d: want -1 to %d", opts.FailedVolumesTolerated, n, n-1)
	}
	opts.DirMode = cmp.Or(opts.DirMode, 0o700)
	opts.WriterStopTimeout = cmp.Or(opts.WriterStopTimeout, time.Minute)
	opts.FS = cmp.Or[vfs.FS](opts.FS, vfs.OS{})
	opts.Clock = cmp.Or[clock.Clock](opts.Clock, clock.System{})
	opts.Scheduler = cmp.Or[Scheduler](opts.Scheduler, goroutines{})
	opts.Events = cmp.Or[Events](opts.Events, noEvents{})
	opts.VolumeEvents = cmp.Or[VolumeEvents](opts.VolumeEvents, noEvents{})
	opts.Metrics = cmp.Or(opts.Metrics, new(metrics.Registry))
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	s := &Store{
		opts: opts, metrics: opts.Metrics.NewShard(), started: opts.Clock.Now(), nextIndex: n,
		failures: map[string]failure{}, choosers: map[hdfs.StorageType]*space.Chooser{},
	}
	s.background.scheduler = opts.Scheduler
	s.cache = fileCache{store: s, limit: min(opts.FS.MaxOpenFiles()/descriptorsPerCacheEntry, maxCacheEntries)}
	if err := s.openLocal(); err != nil {
		return nil, err
	}
	return s, nil
}

// DatanodeUUID is empty until a pool has been added. It never blocks.
func (s *Store) DatanodeUUID() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.datanodeUUID
}

// ClusterID is empty until a pool has been added. It never blocks.
func (s *Store) ClusterID() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.clusterID
}

// Volumes lists the volumes in service. The caller must not change the slice. It never blocks.
func (s *Store) Volumes() []*Volume {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.volumes
}

// Pools lists the pools that are loaded. The caller must not change the slice. It never blocks.
func (s *Store) Pools() []*Pool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.pools
}

func (s *Store) pool(id string) *Pool {
	for _, p := range s.Pools() {
		if p.ID() == id {
			return p
		}
	}
	return nil
}

// Stats are the store's counters, over all pools.
type Stats struct {
	PendingDeletions     int64 // Invalidated replicas whose files are still there.
	BlocksRemoved        int64 // By order of a NameNode.
	BlocksVerified       int64
	VerificationFailures int64
	VolumeFailures       int64 // Of volumes that were in service, those that are back included.
}

// Stats never blocks.
func (s *Store) Stats() Stats {
	return Stats{s.pendingDeletions.Load(), s.removed.Load(), s.verified.Load(), s.verificationFailures.Load(), s.volumeFailures.Load()}
}

// Close unlocks the volumes. Writers must have been closed. Deletions that
// have not begun are dropped: those replicas are reported again at the next start.
func (s *Store) Close() error {
	s.closing.Store(true)
	s.adding.Lock()
	defer s.adding.Unlock()
	if s.background.stopped.Load() {
		return nil
	}
	stopped := s.background.stop()
	s.closeLocal()
	if !s.await(stopped, s.opts.WriterStopTimeout) {
		return errors.New("close storage: a disk does not answer, so the volumes stay locked")
	}
	s.await(s.cache.drop(), s.opts.WriterStopTimeout)
	return s.unlockAll()
}

func (s *Store) unlockAll() error {
	volumes := s.knownVolumes()
	failures := make([]error, len(volumes))
	var unlocking sync.WaitGroup
	for i, v := range volumes {
		v.cancelChecks()
		unlocking.Go(func() {
			v.watched.Wait()
			failures[i] = v.unlock()
		})
	}
	if !s.await(whenDone(&unlocking), partingTime) {
		return errors.New("close storage: a disk does not answer, so its volume stays locked")
	}
	return errors.Join(failures...)
}

// uptime is never zero, and does not follow changes to the time of day.
func (s *Store) uptime() time.Duration { return s.opts.Clock.Now().Sub(s.started) + 1 }

// await reports whether done was closed within limit.
func (s *Store) await(done <-chan struct{}, limit time.Duration) bool {
	expired, cancel := clock.After(s.opts.Clock, limit)
	defer cancel()
	return s.opts.Scheduler.Await(done, expired)
}
