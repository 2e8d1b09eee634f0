package store

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"path/filepath"
	"sync"
	"sync/atomic"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store/layout"
	"ringnode/internal/store/space"
	"ringnode/internal/vfs"
)

// Volume is one data directory, for as long as it stays. One that comes back is a new Volume.
type Volume struct {
	store   *Store
	index   int
	dir     string
	storage hdfs.Storage
	reserve space.Reserve
	lock    *layout.Lock
	tier    tier

	fs         vfs.FS // The store's, by way of admit.
	operations *operations
	metrics    *metrics.Volume
	latencies  latencies
	checks     checkSchedule

	deletions, suspects, recalls blockQueue
	scan                         scanState

	slices       sharedList[*poolSlice] // Of the pools that are loaded.
	held, blocks atomic.Int64           // Bytes promised to writers, and replicas.
	disk         atomic.Pointer[diskSample]
	sampling     atomic.Bool

	// The stages of its life, in order.
	watched  sync.WaitGroup  // Work that may outlast its caller's patience.
	admitted atomic.Bool     // It has entered service.
	left     atomic.Bool     // It has left service.
	removed  chan struct{}   // Says the same to those who wait.
	sealed   context.Context // Once done, no file operation begins.
	seal     func()
	disowned atomic.Bool   // The directory may be another Volume's by now.
	unlocked chan struct{} // Closed when the directory has been given up.
}

func (s *Store) newVolume(index int, opts VolumeOptions) *Volume {
	v := &Volume{
		store: s, index: index, dir: filepath.Clean(opts.Dir), reserve: opts.Reserved,
		storage:    hdfs.Storage{Type: cmp.Or(opts.Type, hdfs.Disk)},
		tier:       tier{ratio: opts.CapacityRatio},
		operations: newOperations(),
		removed:    make(chan struct{}), unlocked: make(chan struct{}),
	}
	v.metrics = s.opts.Metrics.Volume(v.dir)
	v.sealed, v.seal = context.WithCancel(context.Background())
	v.deletions = blockQueue{background: v, work: (*Pool).deleteInvalidated}
	v.suspects = blockQueue{background: v, work: (*Pool).verify}
	v.recalls = blockQueue{background: v, work: (*Pool).recall}
	v.fs = vfs.Intercept(s.opts.FS, v.admit)
	return v
}

// Index is the volume's position in the configuration, or the next free number if it was added later. None is used twice.
func (v *Volume) Index() int { return v.index }

// Storage is the volume as the NameNode knows it.
func (v *Volume) Storage() hdfs.Storage { return v.storage }

// Dir is the volume's directory.
func (v *Volume) Dir() string { return v.dir }

// Location is the volume as Hadoop's reports name it, such as [DISK]file:/data/1.
func (v *Volume) Location() string {
	return fmt.Sprintf("[%v]%v", v.storage.Type, &url.URL{Scheme: "file", Path: v.dir, OmitHost: true})
}

// Removed is closed when the volume leaves service, by an order or by failing.
func (v *Volume) Removed() <-chan struct{} { return v.removed }

// CachedReadsBlock reports whether even a read from the page cache may wait, as it does on FUSE or NFS.
func (v *Volume) CachedReadsBlock() bool { return !v.disk.Load().Local }

// start runs work in the background. Close does not wait for it once the volume has left, since its disk may hang for good.
func (v *Volume) start(work func()) { v.store.background.startUntil(v.sealed, work) }

func (v *Volume) ended() bool { return v.left.Load() || v.store.background.ended() }
