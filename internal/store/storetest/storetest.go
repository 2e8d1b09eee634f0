// Package storetest gives tests of the store's users a store on real directories, with replicas planted in them.
package storetest

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

// GenStamp is that of every planted replica.
const GenStamp = 1000

// Rig is a store, and what it has told the NameNodes.
type Rig struct {
	*store.Store
	Disk *faultfs.FS
	Dirs []string

	t     testing.TB
	opts  store.Options
	pools []string

	mu     sync.Mutex
	events []string
}

// New starts a store with a volume of each type, which serves the pools.
func New(t testing.TB, pools []string, types ...hdfs.StorageType) *Rig {
	withoutSyncs := vfs.Intercept(vfs.OS{}, func(op vfs.Op, do func() error) error {
		if op.Kind == vfs.OpSync {
			return nil
		}
		return do()
	})
	r := &Rig{Disk: faultfs.New(withoutSyncs), t: t, pools: pools}
	r.opts = store.Options{FS: r.Disk, Events: r}
	for _, storageType := range types {
		r.Dirs = append(r.Dirs, t.TempDir())
		r.opts.Volumes = append(r.opts.Volumes, store.VolumeOptions{Dir: r.Dirs[len(r.Dirs)-1], Type: storageType})
	}
	r.Restart()
	t.Cleanup(func() { r.Disk.Shut(func() { r.Must(r.Close()) }) })
	return r
}

// Must ends the test if err is not nil.
func (r *Rig) Must(err error) {
	r.t.Helper()
	expect.OK(r.t, err)
}

// Restart makes a new store, which loads what has been planted.
func (r *Rig) Restart() {
	if r.Store != nil {
		r.Must(r.Close())
	}
	var err error
	r.Store, err = store.New(r.opts)
	r.Must(err)
	for _, pool := range r.pools {
		r.Load(pool)
	}
}

// Load adds a pool.
func (r *Rig) Load(pool string) {
	_, err := r.AddPool(hdfs.Namespace{ClusterID: "CID-test", Pool: pool, NamespaceID: 1})
	r.Must(err)
}

// BlockPath is where a finalized replica's block file belongs.
func (r *Rig) BlockPath(volume int, pool string, id int64) string {
	return fmt.Sprintf("%s/current/%s/current/finalized/subdir%d/subdir%d/blk_%d", r.Dirs[volume], pool, id>>16&31, id>>8&31, id)
}

// Plant writes the files of finalized replicas behind the store's back.
func (r *Rig) Plant(volume int, pool string, length int, ids ...int64) {
	scheme := checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}
	data := make([]byte, length)
	meta := binary.BigEndian.AppendUint32([]byte{0, 1, byte(scheme.Type)}, uint32(scheme.BytesPerChecksum))
	meta = append(meta, make([]byte, scheme.SumsLen(int64(length)))...)
	scheme.Sum(meta[store.MetaHeaderLen:], data)
	for _, id := range ids {
		path := r.BlockPath(volume, pool, id)
		r.Must(os.MkdirAll(filepath.Dir(path), 0o755))
		r.Must(os.WriteFile(path, data, 0o644))
		r.Must(os.WriteFile(fmt.Sprintf("%s_%d.meta", path, GenStamp), meta, 0o644))
	}
}

// Rot changes the first byte of a planted replica.
func (r *Rig) Rot(volume int, pool string, id int64) {
	f, err := os.OpenFile(r.BlockPath(volume, pool, id), os.O_WRONLY, 0)
	r.Must(err)
	_, err = f.Write([]byte{1})
	r.Must(err)
	r.Must(f.Close())
}

// TakeEvents returns the events since the last call, sorted, each such as "corrupt 17".
func (r *Rig) TakeEvents() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	events := r.events
	r.events = nil
	slices.Sort(events)
	return events
}

// WantEvents checks what TakeEvents returns.
func (r *Rig) WantEvents(want ...string) {
	r.t.Helper()
	if got := r.TakeEvents(); !slices.Equal(got, want) {
		r.t.Fatalf("events are %q, want %q", got, want)
	}
}

func (r *Rig) note(kind string, b hdfs.ExtendedBlock) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, fmt.Sprint(kind, " ", b.ID))
}

// ReplicaReceiving implements [store.Events].
func (r *Rig) ReplicaReceiving(b hdfs.ExtendedBlock, _ hdfs.Storage) { r.note("receiving", b) }

// ReplicaReceived implements [store.Events].
func (r *Rig) ReplicaReceived(b hdfs.ExtendedBlock, _ hdfs.Storage, _ string) { r.note("received", b) }

// ReplicaDeleted implements [store.Events].
func (r *Rig) ReplicaDeleted(b hdfs.ExtendedBlock, _ hdfs.Storage) { r.note("deleted", b) }

// ReplicaCorrupt implements [store.Events].
func (r *Rig) ReplicaCorrupt(b hdfs.ExtendedBlock, _ hdfs.Storage) { r.note("corrupt", b) }

// IDs returns n block ids from first on.
func IDs(first int64, n int) []int64 {
	ids := make([]int64, n)
	for i := range ids {
		ids[i] = first + int64(i)
	}
	return ids
}
