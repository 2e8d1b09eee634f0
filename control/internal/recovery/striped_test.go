package recovery

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/clock"
	"ringnode/internal/erasure"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	groupID = -32
	cell    = 1024
)

func TestDecideStriped(t *testing.T) {
	all := []int{0, 1, 2, 3, 4}
	for _, tc := range []struct {
		name     string
		indices  []int
		findings []finding
		stripes  int64
		members  []int
		err      error
	}{
		{name: "the third longest unit decides", indices: all, stripes: 2, members: []int{0, 1, 3, 4},
			findings: []finding{rbw(4 * cell), rbw(2 * cell), rbw(2*cell - 1), rwr(3 * cell), finalized(3*cell - 1)}},
		{name: "k units are enough", indices: all, stripes: 1, members: []int{0, 3, 4},
			findings: []finding{rbw(cell), silent, none, rbw(cell), rbw(cell)}},
		{name: "an old generation is no unit", indices: all, stripes: 1, members: []int{1, 2, 3},
			findings: []finding{rbw(9 * cell).stamped(genStamp - 1), rbw(2 * cell), rbw(2 * cell), rbw(cell), none}},
		{name: "the longest of a unit's replicas counts, once", indices: []int{4, 0, 0, 0, 1}, stripes: 2, members: []int{2, 4, 0},
			findings: []finding{rbw(2 * cell), rbw(cell), rbw(5 * cell), rbw(4 * cell), rbw(3 * cell)}},

		{name: "empty and absent units close the file", indices: all, findings: []finding{rwr(cell), rwr(7), rwr(0), none, none}},
		{name: "so do k units short of a stripe", indices: all, findings: []finding{rbw(cell), rbw(cell), rbw(7), rbw(0), rbw(0)}},
		{name: "a silent node that cannot matter", indices: all, findings: []finding{rbw(cell), silent, rbw(0), none, rbw(7)}},
		{name: "a dead node, and a writer in its first stripe", indices: []int{0, 1, 3, 4}, findings: []finding{rbw(cell), rbw(cell), rbw(0), none}},

		{name: "a silent node is not empty", indices: all, err: errTooFewUnits,
			findings: []finding{rbw(cell), rbw(cell), silent, rbw(0), none}},
		{name: "nor is one that the order leaves out", indices: []int{0, 1, 2}, err: errTooFewUnits,
			findings: []finding{rbw(9 * cell), rbw(9 * cell), none}},
		{name: "nor are k that it leaves out", indices: []int{0, 1}, err: errTooFewUnits, findings: []finding{none, none}},
		{name: "no node", err: errTooFewUnits},
		{name: "a newer recovery", indices: all, err: ErrSuperseded,
			findings: []finding{rbw(cell), rbw(cell), rbw(cell), rbw(cell), superseded}},
	} {
		o := stripedOrder{leaseRecovery, erasure.Policy{Codec: erasure.RS, DataUnits: 3, ParityUnits: 2, CellSize: cell}, tc.indices}
		p, err := o.decide(tc.findings)
		if !errors.Is(err, tc.err) || p.length != tc.stripes*3*cell || !slices.Equal(p.members, tc.members) {
			t.Errorf("%s: got %+v, %v", tc.name, p, err)
		}
	}
}

// startUnit runs a node with an RBW of one unit of the group.
func startUnit(t *testing.T, index int, length int64) *datanode {
	f := rbw(length)
	f.replica.ID = groupID + int64(index)
	return start(t, f)
}

func stripedCommand(indices []byte, nodes ...hdfs.DatanodeID) *pb.RecoveringBlockProto {
	c := command(nodes...)
	c.Block.B = wire.ExtendedBlockProto(hdfs.ExtendedBlock{Pool: testPool, Block: hdfs.Block{ID: groupID, GenStamp: genStamp}})
	c.BlockIndices, c.EcPolicy = indices, &pb.ErasureCodingPolicyProto{
		Id: new(uint32(64)), CellSize: new(uint32(cell)),
		Schema: &pb.ECSchemaProto{CodecName: new("rs"), DataUnits: new(uint32(2)), ParityUnits: new(uint32(2))},
	}
	return c
}

func TestStripedLeaseRecovery(t *testing.T) {
	long, short, parity := startUnit(t, 0, 3*cell+5), startUnit(t, 1, cell), startUnit(t, 3, 2*cell+9)
	_, frozen := listen(t)
	c := stripedCommand([]byte{3, 2, 0, 1}, parity.id, frozen, long.id, short.id)
	got, err := long.lead(t.Context(), 50*time.Millisecond, c)

	want := committed(4*cell, long, &datanode{id: nobody}, &datanode{id: nobody}, parity)
	if want.Block = c.Block.B; err != nil || !proto.Equal(got, want) {
		t.Errorf("got {%v}, %v; want {%v}", got, err, want)
	}
	long.expectFinalized(t, hdfs.Block{ID: groupID, GenStamp: recoveryID, NumBytes: 2 * cell})
	parity.expectFinalized(t, hdfs.Block{ID: groupID + 3, GenStamp: recoveryID, NumBytes: 2 * cell})
}

func TestGroupIsDeletedOnlyOnceItsPeerAnswers(t *testing.T) {
	a, b, c, d := startUnit(t, 0, cell), startUnit(t, 1, 7), startUnit(t, 2, 0), start(t, none)
	listener, down := listen(t)
	expect.OK(t, listener.Close())
	if got, err := a.lead(t.Context(), forever, stripedCommand([]byte{0, 1, 2, 3}, a.id, down, c.id, d.id)); got != nil || !errors.Is(err, errTooFewUnits) {
		t.Errorf("got {%v}, %v", got, err)
	}
	again := stripedCommand([]byte{0, 1, 2, 3}, a.id, b.id, c.id, d.id)
	*again.NewGenStamp++
	if got, err := a.lead(t.Context(), forever, again); err != nil || !got.GetDeleteBlock() || !got.GetCloseFile() || got.GetNewLength() != 0 {
		t.Errorf("got {%v}, %v", got, err)
	}
}

func TestFailedUpdateOfAUnitCommitsNothing(t *testing.T) {
	errDisk := errors.New("disk fault")
	a := stripedAttempt{
		Worker:       &Worker{Clock: clock.System{}, HeartbeatInterval: forever, Peers: rpc.ClientOptions{CallTimeout: forever}},
		stripedOrder: stripedOrder{leaseRecovery, erasure.Policy{DataUnits: 2, ParityUnits: 1, CellSize: cell}, []int{0, 1, 2}},
	}
	a.Commit = func(context.Context, *pb.CommitBlockSynchronizationRequestProto) error {
		return errors.New("committed")
	}
	for _, err := range []error{nil, errDisk, nil} {
		a.nodes = append(a.nodes, node{member: slowMember{finding: rbw(cell), updateErr: err}})
	}
	if err := a.run(t.Context()); !errors.Is(err, errDisk) {
		t.Errorf("got %v", err)
	}
}
