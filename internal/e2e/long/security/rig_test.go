package security

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const (
	blockSize = 256 << 10
	capacity  = 64 << 20 // Of each node: so little that a few blocks give the balancer work.

	// waitLimit bounds every wait. Only a failure reaches it.
	waitLimit = time.Minute
)

//go:embed testdata/*.java
var javaSources embed.FS

// rig is a Kerberized cluster, and Hadoop's own client, logged in as the administrator.
type rig struct {
	*cluster.Cluster
	volumes  string
	requests *json.Encoder
	replies  *json.Decoder
	answers  *os.File // Under replies.
}

// startRig starts all but the DataNodes.
func startRig(t *testing.T, kerberos cluster.Kerberos, conf cluster.Conf) *rig {
	t.Helper()
	// The balancer goes by free space. On a disk, the blocks kept back for root would make small nodes look full.
	volumes, err := os.MkdirTemp("/dev/shm", "ringnode-")
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, os.RemoveAll(volumes)) })
	var fs unix.Statfs_t
	expect.OK(t, unix.Statfs(volumes, &fs))

	r := &rig{volumes: volumes, Cluster: clustertest.Start(t, cluster.Options{Kerberos: &kerberos, Conf: cluster.Conf{
		"dfs.blocksize":                         strconv.Itoa(blockSize),
		"dfs.balancer.getBlocks.min-block-size": "1",
		"dfs.datanode.du.reserved":              strconv.FormatInt(int64(fs.Blocks)*fs.Frsize-capacity, 10),
		"dfs.datanode.round-robin-volume-choosing-policy.additional-available-space": "0",

		"dfs.client.max.block.acquire.failures": "0", // A reader never goes back to a node that it shuns.
		"dfs.namenode.stale.datanode.interval":  "600000",
	}.With(conf)})}

	cmd, err := r.JVM().Program(t.Context(), javaSources, "Client")
	expect.OK(t, err)
	log, err := os.Create(filepath.Join(r.Dir, "logs", "client.log"))
	expect.OK(t, err)
	answers, stdout, err := os.Pipe()
	expect.OK(t, err)
	cmd.Stdout, cmd.Stderr = stdout, log
	stdin, err := cmd.StdinPipe()
	expect.OK(t, err)
	expect.OK(t, errors.Join(cmd.Start(), stdout.Close(), log.Close()))
	t.Cleanup(func() {
		_ = cmd.Wait() // The test's context has killed it.
		expect.OK(t, answers.Close())
	})
	r.requests, r.replies, r.answers = json.NewEncoder(stdin), json.NewDecoder(answers), answers
	return r
}

// newNode gives a node its volume, and does not start it.
func (r *rig) newNode(t *testing.T, conf cluster.Conf) *cluster.Node {
	t.Helper()
	volume := filepath.Join(r.volumes, strconv.Itoa(len(r.Nodes())))
	node, err := r.NewNode(cluster.NodeOptions{Conf: conf.With(cluster.Conf{"dfs.datanode.data.dir": volume, "dfs.heartbeat.interval": "500ms"})})
	expect.OK(t, err)
	node.Volumes = []string{volume}
	return node
}

func (r *rig) addNodes(t *testing.T, makes ...cluster.Make) {
	t.Helper()
	for _, m := range makes {
		expect.OK(t, r.newNode(t, nil).Launch(m))
	}
	expect.OK(t, r.WaitReady(t.Context()))
}

// try has Hadoop's client run one op of Client.java.
func (r *rig) try(words ...string) (string, error) {
	var reply struct{ Text, Error string }
	err := errors.Join(r.answers.SetReadDeadline(time.Now().Add(waitLimit)), r.requests.Encode(words), r.replies.Decode(&reply))
	if err == nil && reply.Error != "" {
		err = errors.New(reply.Error)
	}
	if err != nil {
		return "", fmt.Errorf("%.60q: %.2000w", words, err)
	}
	return reply.Text, nil
}

func (r *rig) do(t *testing.T, words ...string) string {
	t.Helper()
	text, err := r.try(words...)
	expect.OK(t, err)
	return text
}

// eventually waits until holds returns nil.
func (r *rig) eventually(t *testing.T, what string, holds func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), waitLimit)
	defer cancel()
	expect.OK(t, r.WaitFor(ctx, what, func(context.Context) error { return holds() }))
}

func addresses(nodes []*cluster.Node) (addrs []string) {
	for _, node := range nodes {
		addrs = append(addrs, node.Addr)
	}
	return addrs
}

// contains complains unless text has part.
func contains(text, part string) error {
	if !strings.Contains(text, part) {
		return fmt.Errorf("no %q in:\n%s", part, text[max(0, len(text)-3000):])
	}
	return nil
}
