package namenodes

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

// pair is two NameNodes over JournalNodes, and three ringnodes.
type pair struct{ *cluster.Cluster }

func (p pair) standby() *cluster.NameNode {
	return p.NameNodes[1-slices.Index(p.NameNodes, p.Active())]
}

func TestHAPair(t *testing.T) {
	p := pair{clustertest.Start(t, cluster.Options{
		Nameservices: []cluster.Nameservice{{ID: "pair", NameNodes: 2, SeparatePorts: true}},
		Nodes:        slices.Repeat([]cluster.NodeOptions{{Volumes: disks(2)}}, 3),
		Conf:         cluster.Conf{"dfs.blocksize": "131072"},
	})}
	_ = t.Run("ten failovers under load", p.failOverUnderLoad) &&
		t.Run("a removed volume leaves no ghost", p.removeVolume) &&
		t.Run("an observer hears of new blocks", p.observe) &&
		t.Run("a split brain deletes nothing", p.splitBrain)
}

func (p pair) failOverUnderLoad(t *testing.T) {
	ctx, load := t.Context(), startLoad(t, p.Cluster)
	load.awaitProgress(t)
	for round := range 10 {
		old, next := p.Active(), p.standby()
		if round == 3 || round == 6 { // Once for each NameNode.
			expect.OK(t, old.Kill())
			expect.OK(t, next.Activate(ctx))
			load.awaitProgress(t)
			expect.OK(t, old.Start(ctx))
		} else {
			expect.OK(t, next.TakeOver(ctx, old))
		}
		load.awaitProgress(t)
		awaitFresh(t, p.Cluster, next, p.Nodes()...)
	}

	for path, want := range load.finish(t) {
		checkReplicas(t, p.Cluster, path, want)
	}
	clustertest.Healthy(t, p.Cluster, "/")
	p.awaitAgreement(t)
	for _, nn := range p.NameNodes {
		awaitFresh(t, p.Cluster, nn, p.Nodes()...)
		var bean struct{ CorruptBlocks, MissingBlocks, PostponedMisreplicatedBlocks int }
		expect.OK(t, nn.Bean(ctx, "Hadoop:service=NameNode,name=FSNamesystem", &bean))
		if bean.CorruptBlocks+bean.MissingBlocks+bean.PostponedMisreplicatedBlocks > 0 {
			t.Errorf("%v ends with %+v", nn, bean)
		}
	}
}

func replicasIn(t *testing.T, volumes []string) (n int) {
	for _, volume := range volumes {
		metas, err := filepath.Glob(filepath.Join(volume, "current/BP-*/current/finalized/*/*/*.meta"))
		expect.OK(t, err)
		n += len(metas)
	}
	return n
}

// awaitAgreement waits until both NameNodes count as many replicas on each node as there are blocks.
func (p pair) awaitAgreement(t *testing.T) {
	t.Helper()
	for _, nn := range p.NameNodes {
		for _, node := range p.Nodes() {
			awaitHoldings(t, p.Cluster, nn, node, "a replica of each block", func(h cluster.Holdings) bool {
				state, err := p.Active().State(t.Context())
				expect.OK(t, err)
				return h.Replicas == int(state.BlocksTotal) && h.Storages == len(node.Volumes)
			})
		}
	}
}

func (p pair) removeVolume(t *testing.T) {
	node, want := p.Node(0), put(t, p.Active(), "/spread", 1<<20)
	if replicasIn(t, node.Volumes[1:]) == 0 {
		t.Fatal("the volume to remove is empty")
	}
	node.Volumes = node.Volumes[:1]
	node.Conf["dfs.datanode.data.dir"] = node.Volumes[0]
	expect.OK(t, node.WriteConf())
	clustertest.HDFS(t, p.Cluster, "dfsadmin", "-reconfig", "datanode", node.IPCAddr, "start")
	p.awaitAgreement(t) // A NameNode keeps a storage for as long as it believes it to hold a replica.
	checkReplicas(t, p.Cluster, "/spread", want)
}

func (p pair) observe(t *testing.T) {
	observer := p.standby()
	clustertest.HDFS(t, p.Cluster, "haadmin", "-transitionToObserver", observer.ID)
	eventually(t, p.Cluster, "the node to see an observer", func() error {
		var bean struct{ BPServiceActorInfo string }
		err := p.Node(0).Bean(t.Context(), "Hadoop:service=DataNode,name=DataNodeInfo", &bean)
		if err == nil && !strings.Contains(bean.BPServiceActorInfo, `"observer"`) {
			err = fmt.Errorf("it has %s", bean.BPServiceActorInfo)
		}
		return err
	})
	put(t, p.Active(), "/observed", 200_000)
	p.awaitAgreement(t)
	clustertest.HDFS(t, p.Cluster, "haadmin", "-transitionToStandby", observer.ID)
}

// splitBrain leaves a deposed NameNode calling itself active. It orders the deletion of every block that it does not know.
func (p pair) splitBrain(t *testing.T) {
	deposed, next := p.Active(), p.standby()
	deposed.ExpectExit() // At its next edit, which the journals refuse.
	var ignored []int
	expect.OK(t, next.Activate(t.Context()))
	awaitFresh(t, p.Cluster, next, p.Nodes()...)
	for _, node := range p.Nodes() {
		ignored = append(ignored, ignoredOrders(node, deposed))
	}
	want := put(t, next, "/precious", 200_000)
	for i, node := range p.Nodes() {
		eventually(t, p.Cluster, "an order to delete", func() error {
			if ignoredOrders(node, deposed) == ignored[i] {
				return fmt.Errorf("%v has ignored none", node)
			}
			return nil
		})
	}
	checkReplicas(t, p.Cluster, "/precious", want)
}

func ignoredOrders(node *cluster.Node, from *cluster.NameNode) (n int) {
	for line := range strings.Lines(node.Log()) {
		if strings.Contains(line, "ignoring commands") && strings.Contains(line, from.ServiceAddr) && strings.Contains(line, "BlockCommand") {
			n++
		}
	}
	return n
}
