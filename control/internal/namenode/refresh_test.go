package namenode

import (
	"context"
	"errors"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

func (n *fakeNode) refresh(t *testing.T, nameservices ...config.Nameservice) {
	t.Helper()
	if err := n.Refresh(nameservices); err != nil {
		t.Fatal(err)
	}
}

func (n *fakeNode) addresses() (all []string) {
	for _, status := range n.Status() {
		all = append(all, status.Address)
	}
	return all
}

func TestRefreshAddsAndRemovesNameservices(t *testing.T) {
	t.Parallel()
	first, second := newNameNode(t), newNameNode(t).ofPool("BP-2")
	node := new(fakeNode).serve(t, first)
	node.refresh(t, nameservice("ns0", first), nameservice("ns1", second))
	second.full.await(t, 1)
	node.ReplicaDeleted(hdfs.ExtendedBlock{Pool: "BP-2"}, storages[0])
	second.incremental.await(t, 1)
	if len(first.registrations.all()) != 1 || len(first.changes()) > 0 {
		t.Errorf("the first NameNode has had %d registrations, and heard %v", len(first.registrations.all()), first.changes())
	}

	node.refresh(t, nameservice("ns1", second))
	if node.Serves(poolID) || !node.Serves("BP-2") || node.count("unload "+poolID) != 1 || node.count("unload BP-2") > 0 {
		t.Errorf("after the refresh the node has had %q, and serves %v", node.calls.all(), node.Status())
	}

	node.refresh(t, nameservice("ns0", first)) // Which leaves nothing as it was.
	first.full.await(t, 2)
	if got := node.addresses(); !slices.Equal(got, []string{first.address}) || node.count("load "+poolID) != 2 {
		t.Errorf("the node serves %v, and has had %q", got, node.calls.all())
	}
}

func TestRefreshKeepsThePoolWhileItsNameNodesChange(t *testing.T) {
	t.Parallel()
	old, next := newNameNode(t), newNameNode(t)
	old.txid.Store(9)
	next.standby.Store(true)
	node := new(fakeNode).serve(t, old)
	node.refresh(t, nameservice("renamed", old, next))
	next.full.await(t, 1)

	restored := newNameNode(t) // From an older image.
	node.refresh(t, nameservice("renamed", restored))
	restored.orders <- deletion(1)
	node.invalidated.await(t, 1)
	if len(old.registrations.all()) != 1 || node.count("load "+poolID) != 1 || node.count("unload "+poolID) > 0 {
		t.Errorf("the node has registered %d times, and had %q", len(old.registrations.all()), node.calls.all())
	}
}

func TestRefreshThatLeavesNoNameNodeChangesNothing(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	for _, bad := range [][]config.Nameservice{nil, {nameservice("ns0")}} {
		if err := node.Refresh(bad); err == nil || !slices.Equal(node.addresses(), []string{nn.address}) {
			t.Errorf("a refresh to %v gives %v, and leaves %v", bad, err, node.addresses())
		}
	}
}

func disallow(context.Context, proto.Message) error {
	return rpc.Errorf(disallowedNode, "not in dfs.hosts")
}

func TestRefreshTriesAgainANameserviceThatHadShutTheNodeOut(t *testing.T) {
	t.Parallel()
	strict, other := newNameNode(t), newNameNode(t).ofPool("BP-2")
	node := new(fakeNode).start(t, []*fakeNameNode{strict}, []*fakeNameNode{other})
	node.awaitLog(t, "sent a full block report", 2)
	strict.inject(disallow)
	expect.Eventually(t, "the pool to be unloaded", func() bool { return !node.Serves(poolID) })
	strict.fault.Store(nil)
	node.refresh(t, nameservice("ns0", strict), nameservice("ns1", other))
	strict.full.await(t, 2)
}

func TestNameNodesThatRejectTheNodeInTurnDoNotLoseIt(t *testing.T) {
	t.Parallel()
	pair := []*fakeNameNode{newNameNode(t), newNameNode(t)}
	node := (&fakeNode{impatient: true}).serve(t, pair...)
	for i, nn := range pair {
		nn.inject(disallow)
		node.awaitLog(t, "rejects this node", i+1)
		nn.fault.Store(nil)
		nn.full.await(t, 2)
	}
}

func TestPoolThatLoadsLateServesEveryNameNode(t *testing.T) {
	t.Parallel()
	early, late := newNameNode(t), newNameNode(t)
	g := hold[*pb.VersionRequestProto](late)
	node := &fakeNode{impatient: true}
	node.loadErr.Store(new(errors.New("the volume is still locked")))
	node.start(t, []*fakeNameNode{early, late})
	early.handshakes.await(t, 3)
	node.loadErr.Store(nil)
	early.full.await(t, 1)
	close(g.open)
	late.full.await(t, 1)
}

func TestPoolThatCannotLoadLeavesTheOthers(t *testing.T) {
	t.Parallel()
	good, bad := newNameNode(t), newNameNode(t).ofPool("BP-2")
	node := new(fakeNode).serve(t, good)
	node.loadErr.Store(new(errors.New("another cluster's")))
	node.refresh(t, nameservice("ns0", good), nameservice("ns1", bad))
	node.awaitLog(t, "giving up on a nameservice", 1)
	good.awaitHeartbeats(t, 3)
	if node.Serves("BP-2") || !node.Serves(poolID) {
		t.Errorf("the node serves %v", node.Status())
	}
}

func TestNoHandshakeErrorEndsTheRetries(t *testing.T) {
	t.Parallel()
	refuse := func(class string) func(*fakeNameNode) {
		return func(nn *fakeNameNode) {
			nn.inject(func(_ context.Context, request proto.Message) error {
				if _, ok := request.(*pb.RegisterDatanodeRequestProto); ok {
					return rpc.Errorf(class, "no")
				}
				return nil
			})
		}
	}
	offer := func(edit func(*pb.NamespaceInfoProto)) func(*fakeNameNode) {
		return func(nn *fakeNameNode) { nn.offer(edit) }
	}
	for name, tc := range map[string]struct {
		fault   func(*fakeNameNode)
		atStart bool // It is a fault before the node has a namespace, too.
	}{
		"disallowed":      {refuse(disallowedNode), true},
		"wrong version":   {refuse(incorrectVersion), true},
		"unregistered":    {refuse(unregisteredNode), true},
		"a bug":           {refuse("java.lang.NullPointerException"), true},
		"too old":         {offer(func(i *pb.NamespaceInfoProto) { i.Capabilities = nil }), true},
		"reformatted":     {offer(func(i *pb.NamespaceInfoProto) { i.StorageInfo.NamespceID = new(uint32(7)) }), false},
		"another's cTime": {offer(func(i *pb.NamespaceInfoProto) { i.StorageInfo.CTime = new(uint64(7)) }), false},
	} {
		t.Run(name, func(t *testing.T) {
			nn, node := newNameNode(t), &fakeNode{impatient: true}
			outlast := func() {
				nn.handshakes.await(t, len(nn.handshakes.all())+4)
				nn.fault.Store(nil)
				nn.info.Store(nil)
			}
			if tc.atStart {
				tc.fault(nn)
			}
			node.start(t, []*fakeNameNode{nn})
			if tc.atStart {
				outlast()
			}
			node.awaitLog(t, "sent a full block report", 1)

			tc.fault(nn)
			nn.orders <- registerCommand()
			outlast()
			node.awaitLog(t, "sent a full block report", 2)
		})
	}
}
