package namenode

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"

	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestMain(m *testing.M) {
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: dialFakeDNS}
	goleak.VerifyTestMain(m)
}

const poolID = "BP-1"

var quickReports = config.Reports{
	HeartbeatInterval: 5 * time.Millisecond, LifelineInterval: time.Hour, LeaseLifetime: 5 * time.Minute,
	FullInterval: 1 << 61, CacheInterval: time.Millisecond, OutliersInterval: time.Hour, SplitThreshold: 1e6,
}

var storages = []hdfs.Storage{{ID: "DS-0", Type: hdfs.Disk}, {ID: "DS-1", Type: hdfs.SSD}, {ID: "DS-2", Type: hdfs.Disk}}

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

func (j *journal[T]) last() T {
	all := j.all()
	return at(all, max(len(all)-1, 0))
}

// await returns the entries once there are n.
func (j *journal[T]) await(t *testing.T, n int) []T {
	t.Helper()
	expect.Eventually(t, "more entries", func() bool { return len(j.all()) >= n })
	return j.all()
}

// fakeNameNode does what a real one cannot be made to do at a chosen moment.
type fakeNameNode struct {
	address string
	close   func()
	info    atomic.Pointer[func(*pb.NamespaceInfoProto)] // Edits the handshake.
	// fault runs before each call. An error is the call's answer.
	fault atomic.Pointer[func(ctx context.Context, request proto.Message) error]

	standby      atomic.Bool
	keys         atomic.Pointer[pb.ExportedBlockKeysProto] // Nil has tokens off.
	safeMode     atomic.Bool                               // Its storages stay stale.
	txid, leases atomic.Uint64
	upgrade      atomic.Pointer[pb.RollingUpgradeStatusProto]
	orders       chan *pb.DatanodeCommandProto

	handshakes    journal[*pb.VersionRequestProto]
	registrations journal[*pb.RegisterDatanodeRequestProto]
	heartbeats    journal[*pb.HeartbeatRequestProto]
	lifelines     journal[*pb.HeartbeatRequestProto]
	cached        journal[*pb.CacheReportRequestProto]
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
	return newNameNodeAt(t, "127.0.0.1:0")
}

func newNameNodeAt(t *testing.T, address string) *fakeNameNode {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	nn := &fakeNameNode{address: listener.Addr().String(), orders: make(chan *pb.DatanodeCommandProto, 16)}
	server := rpc.Serve(listener, rpc.ServerOptions{MaxRequest: 64 << 20, Protocols: map[string]rpc.Protocol{rpc.DatanodeProtocol: {
		"versionRequest":             method(nn, &nn.handshakes, nn.version),
		"registerDatanode":           method(nn, &nn.registrations, nn.register),
		"sendHeartbeat":              method(nn, &nn.heartbeats, nn.heartbeat),
		"blockReport":                method(nn, &nn.full, nn.blockReport),
		"cacheReport":                method(nn, &nn.cached, nil),
		"blockReceivedAndDeleted":    method(nn, &nn.incremental, nil),
		"reportBadBlocks":            method(nn, &nn.bad, nil),
		"errorReport":                method(nn, &nn.errors, nil),
		"commitBlockSynchronization": method(nn, &nn.commits, nil),
	}, lifelineProtocol: {"sendLifeline": method(nn, &nn.lifelines, nil)}}})
	ended, end := context.WithCancel(t.Context())
	end() // Which frees frozen calls.
	nn.close = sync.OnceFunc(func() { _ = server.Close(ended) })
	t.Cleanup(nn.close)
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
	info := &pb.NamespaceInfoProto{
		BuildVersion: new(""), Unused: new(uint32), BlockPoolID: new(poolID), SoftwareVersion: new("3.3.6"),
		StorageInfo:  registrationProto(hdfs.DatanodeID{}, hdfs.Namespace{ClusterID: "CID", NamespaceID: 1}).StorageInfo,
		Capabilities: new(uint64(compactReports)), State: nn.state(),
	}
	if edit := nn.info.Load(); edit != nil {
		(*edit)(info)
	}
	return &pb.VersionResponseProto{Info: info}
}

func (nn *fakeNameNode) offer(edit func(*pb.NamespaceInfoProto)) *fakeNameNode {
	nn.info.Store(&edit)
	return nn
}

func (nn *fakeNameNode) ofPool(id string) *fakeNameNode {
	return nn.offer(func(info *pb.NamespaceInfoProto) { info.BlockPoolID = &id })
}

func (nn *fakeNameNode) blockReport(request *pb.BlockReportRequestProto) proto.Message {
	if nn.standby.Load() || nn.safeMode.Load() {
		return new(pb.BlockReportResponseProto)
	}
	return &pb.BlockReportResponseProto{Cmd: finalizeCommand(request.GetBlockPoolId())}
}

func finalizeCommand(pool string) *pb.DatanodeCommandProto {
	return &pb.DatanodeCommandProto{CmdType: pb.DatanodeCommandProto_FinalizeCommand.Enum(), FinalizeCmd: &pb.FinalizeCommandProto{BlockPoolId: &pool}}
}

func (nn *fakeNameNode) register(request *pb.RegisterDatanodeRequestProto) proto.Message {
	reg := proto.CloneOf(request.Registration)
	if keys := nn.keys.Load(); keys != nil {
		reg.Keys = keys
	}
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
