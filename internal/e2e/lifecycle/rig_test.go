package lifecycle

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// waitLimit bounds every wait. Only a failure reaches it.
	waitLimit = 90 * time.Second
)

//go:embed testdata/*.java
var javaSources embed.FS

// quickHeartbeats is for DataNodes alone, since the NameNode counts this key in whole seconds.
var quickHeartbeats = cluster.Conf{"dfs.heartbeat.interval": "500ms"}

// rig is a cluster, and Hadoop's own client.
type rig struct {
	*cluster.Cluster
	java *driver
}

func startRig(t *testing.T, nodes []cluster.NodeOptions, conf cluster.Conf) *rig {
	t.Helper()
	for i := range nodes {
		nodes[i].Conf = quickHeartbeats
	}
	c := clustertest.Start(t, cluster.Options{Nodes: nodes, Conf: cluster.Conf{
		// Longer than waitLimit, so that no test passes by sitting out a hang.
		"dfs.client.socket-timeout":            "600000",
		"dfs.namenode.stale.datanode.interval": "600000",

		// A copy ordered from or to a node that was just killed is ordered again soon.
		"dfs.namenode.reconstruction.pending.timeout-sec": "3",
		// Otherwise a stale replica that a restarted node reports may stay until its next full report.
		"dfs.namenode.corrupt.block.delete.immediately.enabled": "true",

		"ipc.client.connect.max.retries":                     "0",
		"dfs.client.retry.window.base":                       "50",
		"dfs.client.retry.interval-ms.get-last-block-length": "50",
		"dfs.client.datanode-restart.timeout":                "90",
	}.With(conf)})

	cmd, err := c.JVM().Program(t.Context(), javaSources, "Driver")
	expect.OK(t, err)
	return &rig{c, startDriver(t, cmd, filepath.Join(c.Dir, "logs", "client.log"))}
}

// run runs a subtest that damages no replica, so none may be reported and no reader may meet a checksum error.
func (r *rig) run(t *testing.T, name string, test func(*rig, *testing.T)) {
	t.Run(name, func(t *testing.T) {
		reports, errs := len(r.corruptionReports()), len(r.checksumErrors(t))
		nodes := r.Nodes()
		t.Cleanup(func() { revive(t, nodes) })
		test(r, t)
		for _, line := range slices.Concat(r.corruptionReports()[reports:], r.checksumErrors(t)[errs:]) {
			if r.isJavasOwnFault(line) {
				t.Logf("the Java DataNode raced with its own truncation: %s", line)
			} else {
				t.Errorf("no replica was damaged, yet: %s", line)
			}
		}
	})
}

// isJavasOwnFault reports whether a complaint is of a replica on a Java DataNode that a recovery cut short there. That
// node then forgets the checksum of the partial chunk, and may serve the one that the resumed writer stores over it.
func (r *rig) isJavasOwnFault(complaint string) bool {
	block := blockName.FindString(complaint)
	return block != "" && slices.ContainsFunc(r.Nodes(), func(node *cluster.Node) bool {
		return node.Make() == cluster.Java && regexp.MustCompile(regexp.QuoteMeta(node.Addr)+`\b`).MatchString(complaint) &&
			regexp.MustCompile(`truncateBlock: blockFile=\S*/rbw/`+block+`,`).MatchString(node.Log())
	})
}

// revive brings back the nodes that a failed subtest left frozen or down.
func revive(t *testing.T, nodes []*cluster.Node) {
	for _, node := range nodes {
		if node.Running() {
			expect.OK(t, node.Thaw())
		} else {
			expect.OK(t, node.Start(context.Background(), node.Make()))
		}
	}
}

var (
	blockName        = regexp.MustCompile(`blk_\d+`)
	corruptionReport = regexp.MustCompile(`reportBadBlocks for block: .*`)
	checksumError    = regexp.MustCompile(`.*Checksum( error|Exception).*`)
)

// corruptionReports returns what clients and DataNodes have told the NameNode of corrupt replicas.
func (r *rig) corruptionReports() []string {
	return corruptionReport.FindAllString(r.NameNode.Log(), -1)
}

// checksumErrors returns those that Hadoop's client met. It hides them from its caller by trying another replica.
func (r *rig) checksumErrors(t *testing.T) []string {
	log, err := os.ReadFile(r.java.logPath)
	expect.OK(t, err)
	return checksumError.FindAllString(string(log), -1)
}

// eventually waits until holds returns nil.
func (r *rig) eventually(t *testing.T, what string, holds func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), waitLimit)
	defer cancel()
	expect.OK(t, r.WaitFor(ctx, what, func(context.Context) error { return holds() }))
}

// hdfs runs `hdfs args...`, which must succeed, and returns its output.
func (r *rig) hdfs(t *testing.T, args ...string) string {
	t.Helper()
	result, err := r.java.call(request{Op: "tool", Args: args})
	expect.OK(t, err)
	return result.Text
}

// pipeline returns the addresses of the nodes to which Hadoop's client is writing a file, in order.
func (r *rig) pipeline(t *testing.T, path string) []string {
	t.Helper()
	result, err := r.java.call(request{Op: "pipeline", Path: path})
	expect.OK(t, err)
	return result.Nodes
}

func (r *rig) requirePipeline(t *testing.T, path string, want []*cluster.Node) {
	t.Helper()
	if got := r.pipeline(t, path); !slices.Equal(got, addresses(want)) {
		t.Fatalf("the pipeline of %s is %v, want %v", path, got, addresses(want))
	}
}

// untilClosed repeats a request until its reply says that the file is closed.
func (r *rig) untilClosed(t *testing.T, d *driver, req request) {
	t.Helper()
	r.eventually(t, req.Path+" to close", func() error {
		result, err := d.call(req)
		if err == nil && !result.Closed {
			err = errors.New("it is open")
		}
		return err
	})
}

// recoverLease starts lease recovery, and waitClosed waits for its end.
func (r *rig) recoverLease(t *testing.T, path string) {
	t.Helper()
	expect.OK(t, r.java.do(request{Op: "recoverLease", Path: path}))
}

func (r *rig) waitClosed(t *testing.T, path string) {
	t.Helper()
	r.untilClosed(t, r.java, request{Op: "isClosed", Path: path})
}

// nodes returns nodes by their numbers.
func (r *rig) nodes(numbers ...int) (nodes []*cluster.Node) {
	for _, i := range numbers {
		nodes = append(nodes, r.Node(i))
	}
	return nodes
}

func addresses(nodes []*cluster.Node) []string {
	addrs := []string{}
	for _, node := range nodes {
		addrs = append(addrs, node.Addr)
	}
	return addrs
}

func without(nodes []*cluster.Node, unwanted ...*cluster.Node) []*cluster.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *cluster.Node) bool { return slices.Contains(unwanted, n) })
}

// contains complains unless text has every one of parts.
func contains(text string, parts ...string) error {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return fmt.Errorf("no %q in:\n%s", part, text)
		}
	}
	return nil
}
