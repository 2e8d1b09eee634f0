package ipc

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/checksum"
	"ringnode/internal/clock"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/store"
	"ringnode/internal/wire/pb"
)

// testNode records the orders that reach it.
type testNode struct {
	pool   *store.Pool
	orders chan string
}

func (n testNode) Pool(id string) (*store.Pool, bool) { return n.pool, id == n.pool.ID() }
func (n testNode) BalancerBandwidth() int64           { return 1 << 40 }
func (n testNode) EvictWriters()                      { n.orders <- "evict" }
func (n testNode) Shutdown(forUpgrade bool)           { n.orders <- fmt.Sprint("shutdown ", forUpgrade) }

func (n testNode) RefreshNameNodes() error { n.orders <- "refresh"; return nil }

func (n testNode) DeletePool(id string, force bool) error {
	n.orders <- fmt.Sprint("delete ", id, " ", force)
	return nil
}

func (n testNode) VolumeUsage() []store.VolumeUsage {
	var v store.VolumeUsage
	v.Dir, v.Storage.Type = "/data", hdfs.SSD
	v.DfsUsed, v.Remaining, v.Reserved, v.ReservedForReplicas, v.NumBlocks = 1, 2, 3, 4, 5
	return []store.VolumeUsage{v}
}

func (n testNode) TriggerReport(_ context.Context, incremental bool, address string) error {
	n.orders <- fmt.Sprintf("report %t %q", incremental, address)
	return nil
}

func serve(t *testing.T, opts Options) *rpc.Server {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	server := Serve(listener, opts)
	t.Cleanup(func() { expect.OK(t, server.Close(context.Background())) })
	return server
}

// poolWithRBW holds blk_1_1000 with 1000 bytes on disk, 700 of them acknowledged.
func poolWithRBW(t *testing.T) (*store.Pool, hdfs.Storage) {
	s, err := store.New(store.Options{Volumes: []store.VolumeOptions{{Dir: t.TempDir()}}})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, s.Close()) })
	pool, err := s.AddPool(hdfs.Namespace{ClusterID: "CID-1", Pool: "BP-1", NamespaceID: 1})
	expect.OK(t, err)

	scheme := checksum.Scheme{Type: checksum.Null, BytesPerChecksum: 512}
	w, err := pool.CreateRBW(store.WriteRequest{
		Block: hdfs.Block{ID: 1, GenStamp: 1000, NumBytes: 1000}, StorageType: hdfs.Disk, Checksum: scheme, Stop: func() {},
	})
	expect.OK(t, err)
	defer w.Close()
	_, err = unix.Pwrite(w.Data(), make([]byte, 1000), 0)
	expect.OK(t, err)
	w.Stored(store.Tail{Length: 1000})
	w.Acked(700)
	return pool, w.Volume().Storage()
}

const javaTranscript = `visible: 700
visible, stale reader: 700
visible, stale replica: IOException
visible, absent: ReplicaNotFoundException
visible, other pool: RetriableException
init, absent: none
init, other pool: RetriableException
init: RBW 1000 1000
init, overtaken: RecoveryInProgressException
update, overtaken: IOException
update, absent: ReplicaNotFoundException
update: %s
init, afterwards: FINALIZED 1002 600
stranger info: 3.5.0 core-3.0.0,hdfs-1 90
stranger bandwidth: 1099511627776
stranger volumes: AccessControlException
stranger report: AccessControlException
stranger evict: AccessControlException
stranger refresh: AccessControlException
stranger delete: AccessControlException
stranger keys: AccessControlException
stranger reconfigure: AccessControlException
stranger paths: blk_1 blk_1_1002.meta
stranger shutdown: AccessControlException
stranger shutdown again: AccessControlException
hdfs info: 3.5.0 core-3.0.0,hdfs-1 90
hdfs bandwidth: 1099511627776
hdfs volumes: /data SSD used=1 free=2 reserved=3 replicas=4 blocks=5
hdfs report: done
hdfs evict: done
hdfs refresh: done
hdfs delete: done
hdfs keys: 25
hdfs paths: AccessControlException
hdfs shutdown: done
hdfs shutdown again: IOException
`

func TestHadoopsClientsAreServed(t *testing.T) {
	pool, storage := poolWithRBW(t)
	node, now := testNode{pool, make(chan string, 16)}, clock.NewManual(time.Unix(0, 0))
	server := serve(t, Options{
		Node: node, Clock: now, Superusers: Superusers{User: "hdfs", Group: "supergroup"},
		LocalPathUsers: []string{"stranger"}, Metrics: new(metrics.Registry).NewShard(),
	})
	now.Advance(90 * time.Second)

	cmd, err := hadoop.JVM{}.Program(t.Context(), os.DirFS("testdata"), "Caller", strconv.Itoa(server.Addr().(*net.TCPAddr).Port))
	expect.OK(t, err)
	cmd.Stderr = t.Output()
	got, err := cmd.Output()
	if want := fmt.Sprintf(javaTranscript, storage.ID); err != nil || string(got) != want {
		t.Errorf("got %v and\n%s\nwant\n%s", err, got, want)
	}

	var orders []string
	for len(node.orders) > 0 {
		orders = append(orders, <-node.orders)
	}
	if want := []string{`report true ""`, "evict", "refresh", "delete BP-2 true", "shutdown true"}; !slices.Equal(orders, want) {
		t.Errorf("the node got %q, want %q", orders, want)
	}
}

func TestReportIsTriggeredForOneNameNode(t *testing.T) {
	node := testNode{orders: make(chan string, 1)}
	server := serve(t, Options{Node: node, Superusers: Superusers{Everyone: true}})
	client := rpc.NewClient(rpc.ClientOptions{Address: server.Addr().String(), Protocol: rpc.ClientDatanodeProtocol})
	defer client.Close()
	request := &pb.TriggerBlockReportRequestProto{Incremental: new(false), NnAddress: new("localhost:8020")}
	expect.OK(t, client.Call(t.Context(), "triggerBlockReport", request, new(pb.TriggerBlockReportResponseProto)))
	if got, want := <-node.orders, `report false "localhost:8020"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
