package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"ringnode/checksum"
	"ringnode/internal/clock"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	namespace = hdfs.Namespace{ClusterID: "CID-test", Pool: "BP-1-127.0.0.1-1", NamespaceID: 42, CTime: 7}
	scheme    = checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}
	// content is what every replica in these tests is a prefix of.
	content = func() []byte {
		data := make([]byte, 3<<20)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		return data
	}()
)

const (
	blockID   = 0x40010203
	leaf      = "current/finalized/subdir1/subdir2"
	blockFile = "blk_1073807875"
	genStamp  = 1000
	blockSize = 1 << 20
)

func block(genStamp, length int64) hdfs.Block {
	return hdfs.Block{ID: blockID, GenStamp: genStamp, NumBytes: length}
}

func metaFile(genStamp int64) string { return fmt.Sprintf("%s_%d.meta", blockFile, genStamp) }

func crcOf(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

func tailOf(length int64) Tail {
	return Tail{Length: length, CRC: crcOf(content[length/512*512 : length])}
}

// metaOf is the meta file for length bytes.
func metaOf(length int64) []byte {
	meta := []byte{0, 1, 2, 0, 0, 2, 0}
	for chunk := range slices.Chunk(content[:length], 512) {
		meta = binary.BigEndian.AppendUint32(meta, crcOf(chunk))
	}
	return meta
}

// quickFS leaves out the syncs, which only cost time here. The fault layer above it still sees them.
var quickFS = vfs.Intercept(vfs.OS{}, func(op vfs.Op, do func() error) error {
	if op.Kind == vfs.OpSync {
		return nil
	}
	return do()
})

// rig is a store on real directories, or in memory.
type rig struct {
	*Pool
	t     testing.TB
	opts  Options
	files vfs.FS      // For the test's own use, behind the store's back.
	disk  *faultfs.FS // The same, as the store sees them.
	clock *clock.Manual

	mu     sync.Mutex
	events []string
}

// newRig sets up a volume of each type, without starting.
func newRig(t testing.TB, types ...hdfs.StorageType) *rig {
	r := newRigIn(t, quickFS, t.TempDir(), types)
	t.Cleanup(func() { r.disk.Shut(r.stop) })
	return r
}

func newRigIn(t testing.TB, files vfs.FS, root string, types []hdfs.StorageType) *rig {
	r := &rig{t: t, files: files, disk: faultfs.New(files), clock: clock.NewManual(time.UnixMilli(1_700_000_000_000))}
	r.opts = Options{FS: r.disk, Clock: r.clock, Events: r}
	if len(types) == 0 {
		types = []hdfs.StorageType{hdfs.Disk}
	}
	for i, storageType := range types {
		r.opts.Volumes = append(r.opts.Volumes, VolumeOptions{Dir: fmt.Sprintf("%s/volume%d", root, i), Type: storageType})
	}
	return r
}

func started(t testing.TB, types ...hdfs.StorageType) *rig {
	r := newRig(t, types...)
	r.restart()
	return r
}

func (r *rig) tryStart(ns hdfs.Namespace) error {
	r.stop()
	s, err := New(r.opts)
	r.must(err)
	r.Pool, err = s.AddPool(ns)
	return err
}

func (r *rig) restart() {
	r.t.Helper()
	r.must(r.tryStart(namespace))
}

func (r *rig) stop() {
	if r.Pool != nil {
		r.must(r.store.Close())
		r.Pool = nil
	}
}

func (r *rig) must(err error) {
	r.t.Helper()
	expect.OK(r.t, err)
}

func (r *rig) wantErr(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Fatalf("got error %v, want %v", err, want)
	}
}

func (r *rig) note(kind string, b hdfs.ExtendedBlock, extra string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, strings.TrimSpace(fmt.Sprint(kind, " ", b.GenStamp, " ", extra)))
}

func (r *rig) ReplicaReceiving(b hdfs.ExtendedBlock, _ hdfs.Storage) { r.note("receiving", b, "") }
func (r *rig) ReplicaDeleted(b hdfs.ExtendedBlock, _ hdfs.Storage)   { r.note("deleted", b, "") }
func (r *rig) ReplicaCorrupt(b hdfs.ExtendedBlock, _ hdfs.Storage)   { r.note("corrupt", b, "") }
func (r *rig) ReplicaReceived(b hdfs.ExtendedBlock, s hdfs.Storage, hint string) {
	r.note("received", b, fmt.Sprint(b.NumBytes, " ", s.Type, " ", hint))
}

func (r *rig) takeEvents() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	events := r.events
	r.events = nil
	return events
}

// wantEvents checks the events since the last check, once the background is idle.
func (r *rig) wantEvents(want ...string) {
	r.t.Helper()
	r.settle()
	if got := r.takeEvents(); !slices.Equal(got, want) {
		r.t.Fatalf("events are %q, want %q", got, want)
	}
}

func (r *rig) settle() { r.store.background.running.Wait() }

// path is within the pool's directory on a volume.
func (r *rig) path(volume int, parts ...string) string {
	return filepath.Join(append([]string{r.opts.Volumes[volume].Dir, "current", namespace.Pool}, parts...)...)
}

func (r *rig) put(path string, data []byte) {
	r.t.Helper()
	r.must(vfs.MkdirAll(r.files, filepath.Dir(path), false))
	r.must(vfs.WriteFile(r.files, path, data))
}

func (r *rig) read(path string) string {
	r.t.Helper()
	info, err := r.files.Stat(path)
	r.must(err)
	data, err := vfs.ReadFile(r.files, path, int(info.Size))
	r.must(err)
	return string(data)
}

// eachFile visits all files below dir.
func (r *rig) eachFile(dir string, visit func(path string, size int64)) {
	var entries []vfs.Entry
	r.must(r.files.ReadDir(dir, func(e vfs.Entry) {
		e.Name = slices.Clone(e.Name)
		entries = append(entries, e)
	}))
	slices.SortFunc(entries, func(a, b vfs.Entry) int { return bytes.Compare(a.Name, b.Name) })
	for _, e := range entries {
		if path := dir + "/" + string(e.Name); !e.IsDir {
			visit(path, e.Size)
		} else if !e.Irregular {
			r.eachFile(path, visit)
		}
	}
}

func (r *rig) root() string { return filepath.Dir(r.opts.Volumes[0].Dir) }

func (r *rig) plant(volume int, dir string, genStamp, length int64) {
	r.put(r.path(volume, dir, blockFile), content[:length])
	r.put(r.path(volume, dir, metaFile(genStamp)), metaOf(length))
}

func (r *rig) wantFile(path string, want []byte) {
	r.t.Helper()
	if got := r.read(path); got != string(want) {
		r.t.Fatalf("%s has %d bytes, which are not the %d expected", path, len(got), len(want))
	}
}

// replicaFiles lists the files of blocks on all volumes, and adds up their sizes.
func (r *rig) replicaFiles() (paths []string, size int64) {
	r.eachFile(r.root(), func(path string, length int64) {
		if strings.HasPrefix(filepath.Base(path), "blk_") && !strings.Contains(path, "/previous/") {
			paths, size = append(paths, path), size+length
		}
	})
	return paths, size
}

// wantAtRest checks that the accounts agree with the disks.
func (r *rig) wantAtRest() {
	r.t.Helper()
	r.settle()
	paths, size := r.replicaFiles()
	var used, poolUsed, held, blocks int64
	for _, u := range r.store.Usage(namespace.Pool) {
		used, poolUsed, held, blocks = used+u.DfsUsed, poolUsed+u.PoolUsed, held+u.ReservedForReplicas, blocks+u.NumBlocks
	}
	if used != size || poolUsed != size || held != 0 || 2*int(blocks) != len(paths) {
		r.t.Fatalf("used %d, by the pool %d, held %d, %d blocks; the disks have %d bytes in %q", used, poolUsed, held, blocks, size, paths)
	}
}

// wantReplica checks the map, and both files byte for byte.
func (r *rig) wantReplica(state hdfs.ReplicaState, b hdfs.Block) {
	r.t.Helper()
	if info, ok := r.Lookup(b.ID); !ok || info.Replica != (hdfs.Replica{Block: b, State: state}) {
		r.t.Fatalf("replica is %v of %d bytes, %v (found: %v); want %v of %d, %v", info.Block, info.NumBytes, info.State, ok, b, b.NumBytes, state)
	}
	stored := r.get(b.ID)
	data, meta := stored.slice.Paths(stored.place())
	r.wantFile(data, content[:b.NumBytes])
	r.wantFile(meta, metaOf(b.NumBytes))
}

func (r *rig) wantNoReplica() {
	r.t.Helper()
	if info, ok := r.Lookup(blockID); ok {
		r.t.Fatalf("found %+v", info)
	}
}

func (r *rig) report() (replicas []hdfs.Replica) {
	r.Report(func(_ *Volume, replica hdfs.Replica) { replicas = append(replicas, replica) })
	return replicas
}

func request(genStamp, newGenStamp, minBytes int64) WriteRequest {
	return WriteRequest{
		Block: block(genStamp, blockSize), NewGenStamp: newGenStamp, MinBytes: minBytes, MaxBytes: math.MaxInt64, Checksum: scheme,
	}
}

func (r *rig) writer(w *Writer, err error) *Writer {
	r.t.Helper()
	r.must(err)
	return w
}

// fill writes up to length as the dataplane does, but does not say so.
func (r *rig) fill(w *Writer, length int64) {
	r.t.Helper()
	r.must(r.tryFill(w, length))
}

func (r *rig) tryFill(w *Writer, length int64) error {
	from := w.Tail().Length
	if err := r.pwrite(w.Data(), content[from:length], from); err != nil {
		return err
	}
	at := MetaHeaderLen + from/512*4
	return r.pwrite(w.Meta(), metaOf(length)[at:], at)
}

func (r *rig) pwrite(fd int, data []byte, offset int64) (err error) {
	if disk, ok := r.files.(*doomedDisk); ok {
		_, err = disk.file(fd).WriteAt(data, offset)
	} else {
		_, err = unix.Pwrite(fd, data, offset)
	}
	return err
}

func (r *rig) write(w *Writer, length, acked int64) {
	r.t.Helper()
	r.fill(w, length)
	w.Stored(tailOf(length))
	w.Acked(acked)
}

func (r *rig) finalized(id, length int64) {
	r.t.Helper()
	req := request(genStamp, 0, 0)
	req.Block.ID = id
	w := r.writer(r.CreateRBW(req))
	r.write(w, length, length)
	r.must(w.Finalize(FinalizeOptions{}))
	w.Close()
	r.takeEvents()
}

// enter leaves the block in a state, with no writer unless it is temporary.
func (r *rig) enter(state hdfs.ReplicaState, length int64) {
	r.t.Helper()
	switch state {
	case hdfs.Finalized:
		r.finalized(blockID, length)
	case hdfs.RBW:
		w := r.writer(r.CreateRBW(request(genStamp, 0, 0)))
		r.write(w, length, length)
		w.Close()
	case hdfs.RWR:
		r.enter(hdfs.RBW, length)
		r.restart()
	case hdfs.RUR:
		r.enter(hdfs.RBW, length)
		_, err := r.InitRecovery(block(genStamp, 0), genStamp+1)
		r.must(err)
	case hdfs.Temporary:
		var w *Writer
		req := request(genStamp, 0, 0)
		leave := sync.OnceFunc(func() { w.Close() })
		req.Stop = func() { go leave() }
		w = r.writer(r.CreateTemporary(req, false))
		r.t.Cleanup(leave)
		r.write(w, length, 0)
	}
	r.takeEvents()
}

func (r *rig) truncate(from hdfs.Block, recoveryID, newID, length int64) error {
	if _, err := r.InitRecovery(from, recoveryID); err != nil {
		return err
	}
	_, err := r.UpdateUnderRecovery(from, recoveryID, newID, length)
	return err
}

func closing(w *Writer, err error) error {
	if err == nil {
		w.Close()
	}
	return err
}

func finishing(w *Writer, err error) error {
	if err != nil {
		return err
	}
	defer w.Close()
	return w.Finalize(FinalizeOptions{Sync: true})
}

func inBackground(call func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return result
}

// openFiles counts the descriptors of replicas' files.
func (r *rig) openFiles() (n int) {
	entries, err := os.ReadDir("/proc/self/fd")
	r.must(err)
	for _, e := range entries {
		target, _ := os.Readlink("/proc/self/fd/" + e.Name())
		if strings.HasPrefix(target, r.root()) && strings.Contains(target, "blk_") {
			n++
		}
	}
	return n
}
