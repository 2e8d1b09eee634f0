package store

import (
	"cmp"
	"sync/atomic"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
	"ringnode/internal/store/space"
	"ringnode/internal/vfs"
)

// Volume is one data directory.
type Volume struct {
	store   *Store
	index   int
	dir     string
	storage hdfs.Storage
	reserve space.Reserve
	lock    *layout.Lock

	fs         vfs.FS // The store's, by way of admit.
	operations *operations

	deletions, suspects blockQueue
	scan                scanState

	used, held, blocks atomic.Int64 // Bytes in replicas, bytes promised to writers, and replicas.
	disk               atomic.Pointer[diskSample]
	sampling           atomic.Bool
}

func (s *Store) newVolume(index int) *Volume {
	opts := s.opts.Volumes[index]
	v := &Volume{
		store: s, index: index, dir: opts.Dir, reserve: opts.Reserved,
		storage:    hdfs.Storage{Type: cmp.Or(opts.Type, hdfs.Disk)},
		operations: newOperations(),
		deletions:  blockQueue{background: &s.background, work: (*Pool).deleteInvalidated},
		suspects:   blockQueue{background: &s.background, work: (*Pool).verify},
	}
	v.fs = vfs.Intercept(s.opts.FS, v.admit)
	return v
}

// Index is the volume's position in the configuration.
func (v *Volume) Index() int { return v.index }

// Storage is the volume as the NameNode knows it.
func (v *Volume) Storage() hdfs.Storage { return v.storage }

// Dir is the volume's directory.
func (v *Volume) Dir() string { return v.dir }

// CachedReadsBlock reports whether even a read from the page cache may wait, as it does on FUSE or NFS.
func (v *Volume) CachedReadsBlock() bool { return !v.disk.Load().Local }

// poolSlice is the part of a block pool that lies on one volume.
type poolSlice struct {
	*layout.PoolDir
	volume *Volume
	used   atomic.Int64
}

// charge accounts for bytes that the pool's replicas have gained or, if negative, lost.
func (s *poolSlice) charge(bytes int64) {
	s.used.Add(bytes)
	s.volume.used.Add(bytes)
}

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
