package recovery

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/control/internal/ipc"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// datanode is a real store behind a real IPC port.
type datanode struct {
	ipc.Node // Recovery needs only Pool.
	id       hdfs.DatanodeID
	pool     *store.Pool
	storage  hdfs.Storage
}

func (d *datanode) Pool(string) (*store.Pool, bool) { return d.pool, true }

func listen(t *testing.T) (net.Listener, hdfs.DatanodeID) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener, hdfs.DatanodeID{IP: "127.0.0.1", UUID: listener.Addr().String(), IPCPort: listener.Addr().(*net.TCPAddr).Port}
}

// start runs a node that holds f's replica, which is finalized, an RBW or none.
func start(t *testing.T, f finding) *datanode {
	s, err := store.New(store.Options{Volumes: []store.VolumeOptions{{Dir: t.TempDir()}}})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, s.Close()) })
	pool, err := s.AddPool(hdfs.Namespace{ClusterID: "CID-1", Pool: testPool, NamespaceID: 1})
	expect.OK(t, err)
	listener, id := listen(t)
	d := &datanode{id: id, pool: pool, storage: s.Volumes()[0].Storage()}
	server := ipc.Serve(listener, ipc.Options{Node: d})
	t.Cleanup(func() { expect.OK(t, server.Close(context.Background())) })
	if f != none {
		write(t, pool, f.replica)
	}
	return d
}

func write(t *testing.T, pool *store.Pool, r hdfs.Replica) {
	scheme := checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}
	w, err := pool.CreateRBW(store.WriteRequest{Block: r.Block, StorageType: hdfs.Disk, Checksum: scheme, Stop: func() {}})
	expect.OK(t, err)
	defer w.Close()
	data, sums := make([]byte, r.NumBytes), make([]byte, scheme.SumsLen(r.NumBytes))
	scheme.Sum(sums, data)
	_, err = unix.Pwrite(w.Data(), data, 0)
	expect.OK(t, err)
	_, err = unix.Pwrite(w.Meta(), sums, store.MetaHeaderLen)
	expect.OK(t, err)
	w.Stored(store.Tail{Length: r.NumBytes, CRC: scheme.Type.Update(0, data[len(data)/512*512:])})
	if r.State == hdfs.Finalized {
		expect.OK(t, w.Finalize(store.FinalizeOptions{}))
	}
}

func command(nodes ...hdfs.DatanodeID) *pb.RecoveringBlockProto {
	block := &pb.LocatedBlockProto{
		B: wire.ExtendedBlockProto(leaseRecovery.block), Offset: new(uint64(0)), Corrupt: new(false), BlockToken: wire.EmptyToken(),
	}
	for _, id := range nodes {
		block.Locs = append(block.Locs, &pb.DatanodeInfoProto{Id: wire.DatanodeIDProto(id)})
	}
	return &pb.RecoveringBlockProto{NewGenStamp: new(uint64(recoveryID)), Block: block}
}

// lead has d recover a block, and returns what it committed, if anything.
func (d *datanode) lead(ctx context.Context, heartbeat time.Duration, c *pb.RecoveringBlockProto) (commit *pb.CommitBlockSynchronizationRequestProto, err error) {
	w := Worker{
		Pool: d.pool, Self: d.id, HeartbeatInterval: heartbeat, Peers: rpc.ClientOptions{CallTimeout: forever},
		Commit: func(_ context.Context, request *pb.CommitBlockSynchronizationRequestProto) error {
			commit = request
			return nil
		},
	}
	err = w.Recover(ctx, c)
	return commit, err
}

func committed(length uint64, members ...*datanode) *pb.CommitBlockSynchronizationRequestProto {
	commit := &pb.CommitBlockSynchronizationRequestProto{
		Block: wire.ExtendedBlockProto(leaseRecovery.block), NewGenStamp: new(uint64(recoveryID)), NewLength: &length,
		CloseFile: new(true), DeleteBlock: new(len(members) == 0),
	}
	for _, d := range members {
		commit.NewTaragets = append(commit.NewTaragets, wire.DatanodeIDProto(d.id))
		commit.NewTargetStorages = append(commit.NewTargetStorages, d.storage.ID)
	}
	return commit
}

func (d *datanode) expectFinalized(t *testing.T, want hdfs.Block) {
	t.Helper()
	if got, _ := d.pool.Lookup(want.ID); got.Replica != (hdfs.Replica{Block: want, State: hdfs.Finalized}) {
		t.Errorf("%s holds %#v, want %#v finalized", d.id.UUID, got.Replica, want)
	}
}

func TestLeaseRecovery(t *testing.T) {
	a, b, empty := start(t, rbw(1500)), start(t, rbw(700)), start(t, none)
	got, err := a.lead(t.Context(), forever, command(empty.id, a.id, b.id))
	if want := committed(700, a, b); err != nil || !proto.Equal(got, want) {
		t.Errorf("got {%v}, %v; want {%v}", got, err, want)
	}
	for _, d := range []*datanode{a, b} {
		d.expectFinalized(t, hdfs.Block{ID: blockID, GenStamp: recoveryID, NumBytes: 700})
	}
}

func TestTruncate(t *testing.T) {
	for _, id := range []int64{blockID, blockID + 1} {
		a, b := start(t, finalized(1500)), start(t, finalized(1500))
		truncated, c := hdfs.Block{ID: id, GenStamp: recoveryID, NumBytes: 600}, command(a.id, b.id)
		c.TruncateBlock = wire.BlockProto(truncated)
		got, err := a.lead(t.Context(), forever, c)
		if want := committed(600, a, b); err != nil || !proto.Equal(got, want) {
			t.Errorf("got {%v}, %v; want {%v}", got, err, want)
		}
		if replayed, err := b.lead(t.Context(), forever, c); err == nil {
			t.Errorf("the same order again committed {%v}", replayed)
		}
		for _, d := range []*datanode{a, b} {
			d.expectFinalized(t, truncated)
			if id != blockID { // The snapshot's bytes are all there.
				if old, _ := d.pool.Lookup(blockID); old.Block != finalized(1500).replica.Block {
					t.Errorf("the original became %#v", old.Block)
				}
			}
		}
	}
}

func TestBlockIsDeletedOnlyIfEveryNodeLacksIt(t *testing.T) {
	a, b := start(t, none), start(t, rbw(0))
	for name, reply := range map[string]*pb.InitReplicaRecoveryResponseProto{
		"an error":        nil,
		"no block":        {ReplicaFound: new(true), State: new(pb.ReplicaStateProto_RBW)},
		"no state":        {ReplicaFound: new(true), Block: wire.BlockProto(rbw(0).replica.Block)},
		"unknown state":   {ReplicaFound: new(true), State: new(pb.ReplicaStateProto(256)), Block: wire.BlockProto(rbw(0).replica.Block)},
		"another block":   {ReplicaFound: new(true), State: new(pb.ReplicaStateProto_RBW), Block: wire.BlockProto(hdfs.Block{ID: 9})},
		"negative length": {ReplicaFound: new(true), State: new(pb.ReplicaStateProto_RBW), Block: wire.BlockProto(rbw(-1).replica.Block)},
	} {
		listener, faulty := listen(t)
		server := rpc.Serve(listener, rpc.ServerOptions{Protocols: map[string]rpc.Protocol{rpc.InterDatanodeProtocol: {
			"initReplicaRecovery": func(context.Context, rpc.Caller, []byte) (proto.Message, error) {
				if reply == nil {
					return nil, errors.New("disk fault")
				}
				return reply, nil
			},
		}}})
		if got, err := a.lead(t.Context(), forever, command(a.id, faulty)); got != nil || !errors.Is(err, errUnaccounted) {
			t.Errorf("peer answers with %s: got {%v}, %v", name, got, err)
		}
		expect.OK(t, server.Close(t.Context()))
	}

	got, err := a.lead(t.Context(), forever, command(a.id, b.id))
	if want := committed(0); err != nil || !proto.Equal(got, want) {
		t.Errorf("got {%v}, %v; want {%v}", got, err, want)
	}
}

func TestFrozenPeerDoesNotHoldTheFileOpen(t *testing.T) {
	a := start(t, rbw(700))
	_, frozen := listen(t) // The kernel takes the connection, and nobody reads it.
	got, err := a.lead(t.Context(), time.Millisecond, command(frozen, a.id))
	if want := committed(700, a); err != nil || !proto.Equal(got, want) {
		t.Errorf("got {%v}, %v; want {%v}", got, err, want)
	}
}

func TestNewerRecoveryWins(t *testing.T) {
	overtaken, other := start(t, rbw(700)), start(t, none)
	_, err := overtaken.pool.InitRecovery(leaseRecovery.block.Block, recoveryID+1)
	expect.OK(t, err)
	for _, primary := range []*datanode{overtaken, other} {
		if got, err := primary.lead(t.Context(), forever, command(overtaken.id, other.id)); got != nil || !errors.Is(err, ErrSuperseded) {
			t.Errorf("got {%v}, %v; want ErrSuperseded", got, err)
		}
	}
}

func TestRefusedOrdersChangeNothing(t *testing.T) {
	a := start(t, rbw(700))
	striped, foreign := command(a.id), command(a.id)
	striped.EcPolicy = &pb.ErasureCodingPolicyProto{Id: new(uint32(1))}
	foreign.Block.B.PoolId = new("BP-other")
	if _, err := a.lead(t.Context(), forever, striped); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("striped, with no indices: got %v", err)
	}
	if _, err := a.lead(t.Context(), forever, foreign); err == nil {
		t.Error("a block of another pool was recovered")
	}
	if got, _ := a.pool.Lookup(blockID); got.Replica != rbw(700).replica {
		t.Errorf("the replica became %#v", got.Replica)
	}
}
