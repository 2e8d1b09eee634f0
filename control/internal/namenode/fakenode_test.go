package namenode

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/control/internal/outlier"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// fakeNode is a node, whose pools all have the same replicas. Block n is on storage n mod 3.
type fakeNode struct {
	*Manager
	clock.System

	tune       func(*Options)
	cacheSize  int64
	impatient  bool // No pause is longer than a heartbeat's.
	loadErr    atomic.Pointer[error]
	duringList func()
	hook       func() // Called by the commands that tests hold up.
	recovery   func(context.Context, Committer) error

	stopped        atomic.Pointer[time.Time] // If set, only skew moves the time.
	skew           atomic.Int64
	replicas       sync.Map // By id.
	served         journal[hdfs.DatanodeID]
	invalidated    journal[int64]
	calls          journal[string]                // Of the methods that have nothing else to show.
	cache          sync.Map                       // Of ids.
	present        atomic.Pointer[[]hdfs.Storage] // Nil for all.
	upgrade        atomic.Uint32
	deletedDuring  journal[hdfs.RollingUpgrade]
	stillUpgrading journal[bool] // At each load.
	log            journal[string]

	stop  context.CancelFunc
	ended chan error
}

func nameservice(id string, nameNodes ...*fakeNameNode) config.Nameservice {
	service := config.Nameservice{ID: id}
	for _, nn := range nameNodes {
		service.NameNodes = append(service.NameNodes, config.NameNode{Address: nn.address})
	}
	return service
}

func (n *fakeNode) start(t *testing.T, nameservices ...[]*fakeNameNode) *fakeNode {
	opts := Options{
		Reports: quickReports,
		Node:    n, Clock: n, Metrics: new(metrics.Registry).NewShard(), Log: slog.New(slog.NewTextHandler(n, nil)),

		MaxRequestSize: 1 << 20, Keys: token.NewKeyring(token.Options{}),
	}
	for i, nameNodes := range nameservices {
		opts.Nameservices = append(opts.Nameservices, nameservice(fmt.Sprint("ns", i), nameNodes...))
	}
	if n.tune != nil {
		n.tune(&opts)
	}
	n.Manager, n.ended = NewManager(opts), make(chan error, 1)
	ctx, stop := context.WithCancel(t.Context())
	n.stop = stop
	go func() {
		n.ended <- n.Run(ctx)
		close(n.ended)
	}()
	t.Cleanup(func() {
		if err := <-n.ended; err != nil { // Nil once a test has taken it.
			t.Errorf("Run: %v", err)
		}
		if t.Failed() {
			t.Log(strings.Join(n.log.all(), ""))
		}
	})
	return n
}

// serve starts the node on one nameservice, and waits for its first full reports.
func (n *fakeNode) serve(t *testing.T, nameNodes ...*fakeNameNode) *fakeNode {
	t.Helper()
	n.start(t, nameNodes)
	n.awaitLog(t, "sent a full block report", len(nameNodes))
	return n
}

func (n *fakeNode) finalize(id, genStamp int64) {
	b := hdfs.Block{ID: id, GenStamp: genStamp, NumBytes: 100}
	n.replicas.Store(id, hdfs.Replica{Block: b})
	n.ReplicaReceived(hdfs.ExtendedBlock{Pool: poolID, Block: b}, storages[id%3], "")
}

func (n *fakeNode) logged(text string) int { return strings.Count(strings.Join(n.log.all(), ""), text) }

func (n *fakeNode) awaitLog(t *testing.T, text string, times int) {
	t.Helper()
	expect.Eventually(t, "the log to say "+text, func() bool { return n.logged(text) >= times })
}

func (n *fakeNode) Write(line []byte) (int, error) {
	n.log.add(string(line))
	return len(line), nil
}

func (n *fakeNode) Now() time.Time {
	return cmp.Or(n.stopped.Load(), new(time.Now())).Add(time.Duration(n.skew.Load()))
}

func (n *fakeNode) AfterFunc(d time.Duration, f func()) func() bool {
	if n.impatient {
		d = min(d, quickReports.HeartbeatInterval)
	}
	return n.System.AfterFunc(d, f)
}

func (n *fakeNode) count(call string) int {
	return len(slices.DeleteFunc(n.calls.all(), func(c string) bool { return c != call }))
}

func (n *fakeNode) awaitCall(t *testing.T, call string) {
	t.Helper()
	expect.Eventually(t, call, func() bool { return n.count(call) > 0 })
}

func (n *fakeNode) setVolumes(present ...hdfs.Storage) {
	n.present.Store(&present)
	n.VolumesChanged()
}

func (n *fakeNode) AddPool(ns hdfs.Namespace) (Pool, error) {
	n.calls.add("load " + ns.Pool)
	if err := n.loadErr.Load(); err != nil {
		return nil, *err
	}
	n.stillUpgrading.add(n.StillUpgrading(ns.Pool))
	return fakePool{n, ns.Pool}, nil
}

type fakePool struct {
	*fakeNode
	id string
}

func (p fakePool) Withdraw()        { p.calls.add("unload " + p.id) }
func (p fakePool) FinalizeUpgrade() { p.calls.add("finalize " + p.id) }

func (n *fakeNode) ID() hdfs.DatanodeID { return hdfs.DatanodeID{UUID: "uuid"} }
func (n *fakeNode) Load() Load          { return Load{Connections: 2, Responders: 1} }
func (n *fakeNode) CacheUsage() CacheUsage {
	return CacheUsage{Capacity: n.cacheSize, Used: int64(len(n.CachedBlocks()))}
}
func (n *fakeNode) Shutdown(forUpgrade bool)           { n.calls.add(fmt.Sprint("shutdown ", forUpgrade)) }
func (n *fakeNode) SetBalancerBandwidth(int64)         { n.hook() }
func (n *fakeNode) Serve(self hdfs.DatanodeID)         { n.served.add(self) }
func (n *fakeNode) CheckTransferable(hdfs.Block) error { n.hook(); return store.ErrNotFound }
func (n *fakeNode) Transfer(hdfs.Block, []Target)      {}

func (n *fakeNode) Reconstruct(*pb.BlockECReconstructionInfoProto) error { return nil }

func (n *fakeNode) Failures() (f store.Failures) {
	for _, missing := range storages[len(n.Usage()):] {
		f.Locations = append(f.Locations, "[DISK]file:/"+missing.ID)
	}
	return f
}

func (n *fakeNode) Outliers() (map[string]outlier.Finding, map[string]outlier.Disk) {
	return map[string]outlier.Finding{"peer:9864": {Latency: 40, Median: 2, MAD: 1, UpperLimit: 6}}, map[string]outlier.Disk{"/slow": {Read: 90}}
}

func (n *fakeNode) Invalidate(blocks []hdfs.Block) {
	n.deletedDuring.add(hdfs.RollingUpgrade(n.upgrade.Load()))
	for _, b := range blocks {
		n.invalidated.add(b.ID)
	}
}

func (n *fakeNode) SetRollingUpgrade(status hdfs.RollingUpgrade) { n.upgrade.Store(uint32(status)) }

func (n *fakeNode) Cache(ids []int64) {
	for _, id := range ids {
		n.cache.Store(id, true)
	}
}

func (n *fakeNode) Uncache(ids []int64) {
	for _, id := range ids {
		n.cache.Delete(id)
	}
}

func (n *fakeNode) CachedBlocks() (ids []int64) {
	for id := range n.cache.Range {
		ids = append(ids, id.(int64))
	}
	return ids
}

func (n *fakeNode) Recover(ctx context.Context, _ *pb.RecoveringBlockProto, commit Committer) error {
	return n.recovery(ctx, commit)
}

func (n *fakeNode) Usage() (all []store.VolumeUsage) {
	for _, storage := range *cmp.Or(n.present.Load(), &storages) {
		all = append(all, store.VolumeUsage{Storage: storage, Mount: "/mnt/" + storage.ID})
	}
	return all
}

func (n *fakeNode) Lookup(id int64) (hdfs.Replica, bool) {
	value, _ := n.replicas.Load(id)
	replica, ok := value.(hdfs.Replica)
	return replica, ok
}

func (n *fakeNode) Report(yield func(hdfs.Storage, hdfs.Replica)) {
	if n.duringList != nil {
		n.duringList()
	}
	for _, value := range n.replicas.Range {
		replica := value.(hdfs.Replica)
		yield(storages[replica.ID%3], replica)
	}
}
