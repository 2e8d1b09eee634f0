package namenode

import (
	"bytes"
	"context"
	"encoding/binary"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"

	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const poolID = "BP-1"

var storages = []hdfs.Storage{{ID: "DS-0", Type: hdfs.Disk}, {ID: "DS-1", Type: hdfs.SSD}, {ID: "DS-2", Type: hdfs.Disk}}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// journal is a list that one goroutine can read while others add to it.
type journal[T any] struct {
	mu      sync.Mutex
	entries []T
}

func (j *journal[T]) add(entry T) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, entry)
}

func (j *journal[T]) all() []T {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

// await returns the entries once there are n.
func (j *journal[T]) await(t *testing.T, n int) []T {
	t.Helper()
	eventually(t, "more entries", func() bool { return len(j.all()) >= n })
	return j.all()
}

// fakeNameNode does what a real one cannot be made to do at a chosen moment.
type fakeNameNode struct {
	address string
	// fault runs before each call. An error is the call's answer.
	fault atomic.Pointer[func(ctx context.Context, request proto.Message) error]

	standby, tokens atomic.Bool
	txid, leases    atomic.Uint64
	upgrade         atomic.Pointer[pb.RollingUpgradeStatusProto]
	orders          chan *pb.DatanodeCommandProto

	registrations journal[*pb.RegisterDatanodeRequestProto]
	heartbeats    journal[*pb.HeartbeatRequestProto]
	full          journal[*pb.BlockReportRequestProto]
	incremental   journal[*pb.BlockReceivedAndDeletedRequestProto]
	bad           journal[*pb.ReportBadBlocksRequestProto]
	errors        journal[*pb.ErrorReportRequestProto]
	commits       journal[*pb.CommitBlockSynchronizationRequestProto]
}

func method[T any, Request interface {
	*T
	proto.Message
}](nn *fakeNameNode, calls *journal[Request], answer func(Request) proto.Message) rpc.Method {
	return rpc.Handle(func(ctx context.Context, _ rpc.Caller, request Request) (proto.Message, error) {
		if fault := nn.fault.Load(); fault != nil {
			if err := (*fault)(ctx, request); err != nil {
				return nil, err
			}
		}
		calls.add(request)
		if answer == nil {
			return new(pb.ErrorReportResponseProto), nil // As empty as any other.
		}
		return answer(request), nil
	})
}

func newNameNode(t *testing.T) *fakeNameNode {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	nn := &fakeNameNode{address: listener.Addr().String(), orders: make(chan *pb.DatanodeCommandProto, 16)}
	server := rpc.Serve(listener, rpc.ServerOptions{MaxRequest: 64 << 20, Protocols: map[string]rpc.Protocol{rpc.DatanodeProtocol: {
		"versionRequest":             method(nn, new(journal[*pb.VersionRequestProto]), nn.version),
		"registerDatanode":           method(nn, &nn.registrations, nn.register),
		"sendHeartbeat":              method(nn, &nn.heartbeats, nn.heartbeat),
		"blockReport":                method(nn, &nn.full, nil),
		"blockReceivedAndDeleted":    method(nn, &nn.incremental, nil),
		"reportBadBlocks":            method(nn, &nn.bad, nil),
		"errorReport":                method(nn, &nn.errors, nil),
		"commitBlockSynchronization": method(nn, &nn.commits, nil),
	}}})
	t.Cleanup(func() { _ = server.Close(t.Context()) }) // The context has ended, which frees frozen calls.
	return nn
}

func (nn *fakeNameNode) inject(fault func(context.Context, proto.Message) error) {
	nn.fault.Store(&fault)
}

func (nn *fakeNameNode) state() *pb.NNHAStatusHeartbeatProto_State {
	if nn.standby.Load() {
		return pb.NNHAStatusHeartbeatProto_STANDBY.Enum()
	}
	return pb.NNHAStatusHeartbeatProto_ACTIVE.Enum()
}

func (nn *fakeNameNode) version(*pb.VersionRequestProto) proto.Message {
	return &pb.VersionResponseProto{Info: &pb.NamespaceInfoProto{
		BuildVersion: new(""), Unused: new(uint32), BlockPoolID: new(poolID), SoftwareVersion: new("3.3.6"),
		StorageInfo:  registrationProto(hdfs.DatanodeID{}, hdfs.Namespace{ClusterID: "CID", NamespaceID: 1}).StorageInfo,
		Capabilities: new(uint64(compactReports)), State: nn.state(),
	}}
}

func (nn *fakeNameNode) register(request *pb.RegisterDatanodeRequestProto) proto.Message {
	reg := proto.CloneOf(request.Registration)
	reg.Keys.IsBlockTokenEnabled = new(nn.tokens.Load())
	return &pb.RegisterDatanodeResponseProto{Registration: reg}
}

func (nn *fakeNameNode) heartbeat(request *pb.HeartbeatRequestProto) proto.Message {
	reply := new(pb.HeartbeatResponseProto)
	select {
	case cmd := <-nn.orders:
		reply.Cmds = append(reply.Cmds, cmd)
	default:
	}
	reply.HaStatus = &pb.NNHAStatusHeartbeatProto{State: nn.state(), Txid: new(nn.txid.Load())}
	reply.RollingUpgradeStatusV2 = nn.upgrade.Load()
	if request.GetRequestFullBlockReportLease() {
		reply.FullBlockReportLeaseId = new(nn.leases.Add(1))
	}
	return reply
}

// awaitHeartbeats returns once the node has dealt with the answers to n heartbeats that came after the call.
func (nn *fakeNameNode) awaitHeartbeats(t *testing.T, n int) {
	t.Helper()
	nn.heartbeats.await(t, len(nn.heartbeats.all())+n+1)
}

func (nn *fakeNameNode) changes() (all []*pb.ReceivedDeletedBlockInfoProto) {
	for _, report := range nn.incremental.all() {
		for _, list := range report.Blocks {
			all = append(all, list.Blocks...)
		}
	}
	return all
}

func blockCommand(action pb.BlockCommandProto_Action, id int64) *pb.DatanodeCommandProto {
	return &pb.DatanodeCommandProto{CmdType: pb.DatanodeCommandProto_BlockCommand.Enum(), BlkCmd: &pb.BlockCommandProto{
		Action: &action, BlockPoolId: new(poolID), Blocks: []*pb.BlockProto{wire.BlockProto(hdfs.Block{ID: id})},
	}}
}

func decodeReplicas(t *testing.T, report *pb.StorageBlockReportProto) (replicas []hdfs.Replica) {
	t.Helper()
	stream := bytes.NewReader(slices.Concat(report.BlocksBuffers...))
	for range report.GetNumberOfBlocks() {
		id, _ := binary.ReadVarint(stream)
		length, _ := binary.ReadUvarint(stream)
		genStamp, _ := binary.ReadUvarint(stream)
		state, err := binary.ReadUvarint(stream)
		if err != nil {
			t.Fatal(err)
		}
		replicas = append(replicas, hdfs.Replica{
			Block: hdfs.Block{ID: id, NumBytes: int64(length), GenStamp: int64(genStamp)}, State: hdfs.ReplicaState(state),
		})
	}
	return replicas
}

// fakeNode is a node and its one pool. Block n is on storage n mod 3.
type fakeNode struct {
	*Manager
	clock.System

	loadErr    error
	duringList func()
	hook       func() // Called by the commands that tests hold up.
	recovery   func(context.Context, Committer) error

	skew        atomic.Int64
	replicas    sync.Map // By id.
	served      journal[hdfs.DatanodeID]
	invalidated journal[int64]
	log         journal[string]

	stop  context.CancelFunc
	ended chan error
}

func (n *fakeNode) start(t *testing.T, nameservices ...[]*fakeNameNode) *fakeNode {
	opts := Options{
		Reports: config.Reports{HeartbeatInterval: 5 * time.Millisecond, FullInterval: 1 << 61, SplitThreshold: 1e6},
		Node:    n, Clock: n, Metrics: new(metrics.Registry).NewShard(), Log: slog.New(slog.NewTextHandler(n, nil)),

		MaxRequestSize: 1 << 20,
	}
	for _, nameNodes := range nameservices {
		var service config.Nameservice
		for _, nn := range nameNodes {
			service.NameNodes = append(service.NameNodes, config.NameNode{Address: nn.address})
		}
		opts.Nameservices = append(opts.Nameservices, service)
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
	eventually(t, "the log to say "+text, func() bool { return n.logged(text) >= times })
}

func (n *fakeNode) Write(line []byte) (int, error) {
	n.log.add(string(line))
	return len(line), nil
}

func (n *fakeNode) Now() time.Time { return time.Now().Add(time.Duration(n.skew.Load())) }

func (n *fakeNode) AddPool(hdfs.Namespace) (Pool, error) { return n, n.loadErr }
func (n *fakeNode) ID() hdfs.DatanodeID                  { return hdfs.DatanodeID{UUID: "uuid"} }
func (n *fakeNode) Load() Load                           { return Load{Connections: 2, Responders: 1} }
func (n *fakeNode) Failures() store.Failures             { return store.Failures{} }
func (n *fakeNode) SetBalancerBandwidth(int64)           { n.hook() }
func (n *fakeNode) Serve(self hdfs.DatanodeID)           { n.served.add(self) }
func (n *fakeNode) Withdraw()                            {}
func (n *fakeNode) CheckTransferable(hdfs.Block) error   { n.hook(); return store.ErrNotFound }
func (n *fakeNode) Transfer(hdfs.Block, []Target)        {}
func (n *fakeNode) Invalidate(blocks []hdfs.Block)       { n.invalidated.add(blocks[0].ID) }

func (n *fakeNode) Recover(ctx context.Context, _ *pb.RecoveringBlockProto, commit Committer) error {
	return n.recovery(ctx, commit)
}

func (n *fakeNode) Usage() (all []store.VolumeUsage) {
	for _, storage := range storages {
		all = append(all, store.VolumeUsage{Storage: storage})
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
