package erasure

import (
	"bufio"
	"embed"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

//go:embed testdata/*.java
var javaSources embed.FS

var eventually = clustertest.Eventually

// rig is a cluster, and one JVM with Hadoop's client and tools.
type rig struct {
	*cluster.Cluster
	random  *rand.Rand
	scratch string

	requests io.Writer
	replies  *bufio.Reader
}

func startRig(t *testing.T, makes []cluster.Make, conf cluster.Conf) *rig {
	t.Helper()
	c := clustertest.Start(t, cluster.Options{Nodes: cluster.Nodes(makes...), Conf: cluster.Conf{
		// So that the NameNode soon hears of every replica whose files a test removes.
		"dfs.datanode.directoryscan.interval":         "1s",
		"dfs.datanode.directoryscan.max.notify.count": "1000000",

		"dfs.block.scanner.volume.bytes.per.second": "0", // A rebuild must be the first to meet damage.
		"dfs.namenode.stale.datanode.interval":      "600000",
		"dfs.checksum.ec.socket-timeout":            "60000",
	}.With(conf)})
	seed := rand.Uint64()
	t.Logf("seed %d", seed)

	cmd, err := c.JVM().Program(t.Context(), javaSources, "Striped")
	expect.OK(t, err)
	log, err := os.Create(filepath.Join(c.Dir, "logs", "client.log"))
	expect.OK(t, err)
	defer func() { expect.OK(t, log.Close()) }()
	cmd.Stderr = log
	requests, err := cmd.StdinPipe()
	expect.OK(t, err)
	replies, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The end of the test's context kills it.
	return &rig{c, rand.New(rand.NewPCG(seed, 0)), t.TempDir(), requests, bufio.NewReader(replies)}
}

// ask makes a request of Striped.java, which must succeed.
func (r *rig) ask(t *testing.T, words ...any) string {
	t.Helper()
	_, err := fmt.Fprintln(r.requests, words...)
	expect.OK(t, err)
	line, err := r.replies.ReadString('\n')
	result, ok := strings.CutPrefix(line, "ok ")
	if err != nil || !ok {
		t.Fatalf("%v: %s(%v); see client.log", words, line, err)
	}
	return strings.TrimSpace(result)
}

func (r *rig) nodesOf(m cluster.Make) []*cluster.Node {
	return slices.DeleteFunc(r.Nodes(), func(n *cluster.Node) bool { return n.Make() != m })
}

// work is what some nodes have counted.
type work struct{ EcReconstructionTasks, EcFailedReconstructionTasks int }

func (r *rig) workOf(t *testing.T, m cluster.Make) (sum work) {
	t.Helper()
	for _, node := range r.nodesOf(m) {
		var w work
		expect.OK(t, node.Bean(t.Context(), "Hadoop:service=DataNode,name=DataNodeActivity*", &w))
		sum.EcReconstructionTasks += w.EcReconstructionTasks
		sum.EcFailedReconstructionTasks += w.EcFailedReconstructionTasks
	}
	return sum
}

// restart kills nodes, and starts them side by side as a make.
func (r *rig) restart(t *testing.T, m cluster.Make, nodes ...*cluster.Node) {
	t.Helper()
	for _, node := range nodes {
		expect.OK(t, node.Kill())
		expect.OK(t, node.Launch(m))
	}
	expect.OK(t, r.WaitReady(t.Context()))
}
