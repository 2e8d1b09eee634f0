package dataplane

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"ringnode/checksum"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/vfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	testPool = "BP-1-127.0.0.1-1"
	// patience only keeps a broken test from hanging.
	patience = time.Minute
)

var crc32c = checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}

// node is a data plane on a real store, with a record of what it would tell a NameNode.
type node struct {
	t *testing.T
	*Plane
	settings
	store *store.Store
	pool  *store.Pool
	id    hdfs.DatanodeID

	mu     sync.Mutex
	events []string
}

type settings struct {
	Options
	volumes      []store.VolumeOptions
	lockedMemory int64
	diskCheck    store.DiskCheck
	fs           vfs.FS
	newEngine    func(engine.Options) (engine.Engine, error)
}

// newTestEngine makes the engine that RINGNODE_TEST_ENGINE names, as ringnode.engine would.
func newTestEngine(options engine.Options) (engine.Engine, error) {
	newEngine, err := testEngineMaker()
	if err != nil {
		return nil, err
	}
	return newEngine(options)
}

var testEngineMaker = sync.OnceValues(func() (func(engine.Options) (engine.Engine, error), error) {
	return engineMaker(os.Getenv("RINGNODE_TEST_ENGINE"), slog.Default())
})

func startNode(t *testing.T, changes ...func(*settings)) *node {
	t.Helper()
	n := &node{t: t}
	n.settings = settings{
		Options: Options{
			Address: "127.0.0.1:0", Backlog: 256, Loops: 2, Limits: Limits{MaxConnections: 4096, MaxMovers: 10}, MaxPacketSize: 16 << 20,
			NoDelay: true, ReadTimeout: patience, WriteTimeout: patience, KeepAlive: patience, PoolReadyTimeout: patience,
			RestartExpiry: time.Hour, BufferMemory: 1 << 40, BlockSize: 64 << 20, ZeroCopy: true, Readahead: 4 << 20,
			Metrics: new(metrics.Registry), Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
			SourceCorrupt: func(b hdfs.ExtendedBlock, source hdfs.DatanodeID) {
				n.note("source %s has %v corrupt", source.UUID, b.Block)
			},
		},
		volumes:   []store.VolumeOptions{{Dir: t.TempDir()}},
		newEngine: newTestEngine,
	}
	for _, change := range changes {
		change(&n.settings)
	}
	n.run()
	t.Cleanup(func() { n.stop(false) })
	return n
}

func startNodes(t *testing.T, count int, changes ...func(*settings)) (nodes []*node) {
	t.Helper()
	for range count {
		nodes = append(nodes, startNode(t, changes...))
	}
	return nodes
}

func (n *node) run() {
	var err error
	n.store, err = store.New(store.Options{
		FS: n.fs, Volumes: n.volumes, Events: n, Log: n.Log,
		DiskCheck: n.diskCheck, Local: store.LocalOptions{MaxLockedMemory: n.lockedMemory},
	})
	expect.OK(n.t, err)
	n.pool, err = n.store.AddPool(hdfs.Namespace{ClusterID: "CID-1", Pool: testPool, NamespaceID: 1, CTime: 1})
	expect.OK(n.t, err)
	n.Plane, err = start(n.Options, n.newEngine)
	expect.OK(n.t, err)
	n.id = hdfs.DatanodeID{IP: "127.0.0.1", HostName: "localhost", UUID: n.store.DatanodeUUID(), XferPort: int(n.Addr().Port())}
	n.ServePool(n.pool, n.id)
}

// stop shuts the node down, which also proves that every scope comes to its release with nothing lent.
func (n *node) stop(forRestart bool) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	expect.OK(n.t, n.Shutdown(ctx, forRestart))
	for _, l := range n.allLoops() {
		if l.arena.Lent() != 0 || l.pipes.open != 0 {
			n.t.Errorf("a loop ended with %d buffers and %d pipes out", l.arena.Lent(), l.pipes.open)
		}
	}
	if load := n.Load(); load != (Load{}) {
		n.t.Errorf("a stopped node has the load %+v", load)
	}
	for what, held := range map[string]int64{
		"movers": n.movers.Load(), "readers": n.readers.Load(), "writers": n.writers.Load(), "descriptors of writes": n.writeDescriptors.Load(),
		"bytes of buffers": n.buffers.Used(), "bytes of messages": n.largeMessages.Used(), "checksum rebuilds": n.erasure.checksumRebuilds.Load(),
	} {
		if held != 0 {
			n.t.Errorf("a stopped node still counts %d %s", held, what)
		}
	}
	expect.OK(n.t, n.store.Close())
	expect.OK(n.t, n.Close())
}

func (n *node) info() *pb.DatanodeInfoProto { return nodeInfo(n.id) }

func nodeInfo(id hdfs.DatanodeID) *pb.DatanodeInfoProto {
	return &pb.DatanodeInfoProto{Id: wire.DatanodeIDProto(id)}
}

func (n *node) note(format string, args ...any) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.events = append(n.events, fmt.Sprintf(format, args...))
}

func (n *node) ReplicaReceiving(b hdfs.ExtendedBlock, _ hdfs.Storage) {
	n.note("receiving %v", b.Block)
}
func (n *node) ReplicaDeleted(b hdfs.ExtendedBlock, _ hdfs.Storage) { n.note("deleted %v", b.Block) }
func (n *node) ReplicaCorrupt(b hdfs.ExtendedBlock, _ hdfs.Storage) { n.note("corrupt %v", b.Block) }

func (n *node) ReplicaReceived(b hdfs.ExtendedBlock, s hdfs.Storage, deleteHint string) {
	n.note("received %v of %d on %v%s", b.Block, b.NumBytes, s.Type, deleteHint)
}

func (n *node) told(format string, args ...any) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Contains(n.events, fmt.Sprintf(format, args...))
}

func (n *node) awaitEvent(format string, args ...any) {
	n.t.Helper()
	expect.Eventually(n.t, fmt.Sprintf(format, args...), func() bool { return n.told(format, args...) })
}

// paths finds a replica's block file and meta file.
func (n *node) paths(b hdfs.Block) (data, meta string) {
	n.t.Helper()
	for _, v := range n.volumes {
		expect.OK(n.t, filepath.WalkDir(v.Dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Name() == b.String()+".meta" {
				data, meta = filepath.Join(filepath.Dir(path), fmt.Sprint("blk_", b.ID)), path
			}
			return err
		}))
	}
	if meta == "" {
		n.t.Fatalf("no files of %v", b)
	}
	return data, meta
}

// wantReplica checks a replica's state, and every byte of its two files.
func (n *node) wantReplica(b hdfs.Block, state hdfs.ReplicaState, scheme checksum.Scheme, data []byte) {
	n.t.Helper()
	b.NumBytes = int64(len(data))
	if got, _ := n.pool.Lookup(b.ID); got.Replica != (hdfs.Replica{Block: b, State: state}) {
		n.t.Fatalf("the replica is %v %v of %d bytes, want %v %v of %d", got.State, got.Block, got.NumBytes, state, b, len(data))
	}
	size := scheme.BytesPerChecksum
	header := []byte{0, 1, byte(scheme.Type), byte(size >> 24), byte(size >> 16), byte(size >> 8), byte(size)}
	dataPath, metaPath := n.paths(b)
	for path, want := range map[string][]byte{dataPath: data, metaPath: append(header, sumsOf(scheme, data)...)} {
		got, err := os.ReadFile(path)
		if expect.OK(n.t, err); !bytes.Equal(got, want) {
			n.t.Fatalf("%s: its %d bytes differ from the %d wanted", filepath.Base(path), len(got), len(want))
		}
	}
}

func flipBitIn(t *testing.T, path string, offset int) {
	t.Helper()
	content, err := os.ReadFile(path)
	expect.OK(t, err)
	content[offset] ^= 1
	expect.OK(t, os.WriteFile(path, content, 0o600))
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(data)
	return data
}

func block(id int64) hdfs.Block { return hdfs.Block{ID: id, GenStamp: 1000} }
