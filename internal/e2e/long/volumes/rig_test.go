package volumes

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	colinmarc "github.com/colinmarc/hdfs/v2"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

//go:embed testdata/*.java
var javaSources embed.FS

const (
	blockSize    = 128 << 10
	keyDataDir   = "dfs.datanode.data.dir"
	keyTolerated = "dfs.datanode.failed.volumes.tolerated"
)

// rig is a cluster with a client.
type rig struct {
	*cluster.Cluster
	fs *colinmarc.Client
}

func startRig(t *testing.T, nodes ...cluster.NodeOptions) rig {
	t.Helper()
	c := clustertest.Start(t, cluster.Options{Nodes: nodes, Conf: cluster.QuickDeath().With(cluster.Conf{
		"dfs.datanode.round-robin-volume-choosing-policy.additional-available-space": "0",

		"dfs.blocksize":                                               strconv.Itoa(blockSize),
		"dfs.datanode.disk.check.min.gap":                             "0",
		"dfs.namenode.reconstruction.pending.timeout-sec":             "3",
		"dfs.namenode.stale.datanode.interval":                        "60000",
		"dfs.client.block.write.replace-datanode-on-failure.policy":   "NEVER",
		"dfs.client.write.exclude.nodes.cache.expiry.interval.millis": "500",
		"dfs.client.socket-timeout":                                   "3000",
	})})
	self, err := user.Current()
	expect.OK(t, err)
	fs, err := colinmarc.NewClient(colinmarc.ClientOptions{Addresses: []string{c.NameNode.Addr}, User: self.Username})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, fs.Close()) })
	return rig{c, fs}
}

// step runs a subtest that later ones build on, so its failure ends the test.
func step(t *testing.T, name string, run func(*testing.T)) {
	t.Helper()
	if !t.Run(name, run) {
		t.FailNow()
	}
}

func (r rig) wait(t *testing.T, what string, holds func(context.Context) error) {
	t.Helper()
	expect.OK(t, r.WaitFor(t.Context(), what, holds))
}

func contentOf(path string, blocks int) []byte {
	content := make([]byte, blocks*blockSize)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(path))).Read(content) // Never fails.
	return content
}

func (r rig) tryPut(ctx context.Context, path string, blocks, replicas int) error {
	w, err := r.fs.CreateFile(path, replicas, blockSize, 0o644)
	if err != nil {
		return err
	}
	if _, err := w.Write(contentOf(path, blocks)); err != nil {
		return errors.Join(err, r.fs.Remove(path))
	}
	for err = w.Close(); colinmarc.IsErrReplicating(err) && ctx.Err() == nil; {
		err = w.Close()
	}
	return err
}

func (r rig) put(t *testing.T, path string, blocks, replicas int) {
	t.Helper()
	expect.OK(t, r.tryPut(t.Context(), path, blocks, replicas))
	expect.OK(t, r.WaitReplication(t.Context(), path, replicas))
}

func (r rig) wantContent(t *testing.T, path string, blocks int) {
	t.Helper()
	got, err := r.fs.ReadFile(path)
	expect.OK(t, err)
	if !bytes.Equal(got, contentOf(path, blocks)) {
		t.Fatalf("%s differs from what was written", path)
	}
}

type nodeView = cluster.LiveNode

// waitView waits until the NameNode's view of a node satisfies a condition, and returns it.
func (r rig) waitView(t *testing.T, node *cluster.Node, what string, holds func(nodeView) bool) (view nodeView) {
	t.Helper()
	r.wait(t, what, func(ctx context.Context) error {
		views, err := r.NameNode.LiveNodes(ctx)
		var live bool
		if view, live = views[node.Addr]; err != nil || live && holds(view) {
			return err
		}
		return fmt.Errorf("%+v", views)
	})
	return view
}

// waitTruthful waits until each block of the files has so many replicas, and all of those on node lie in its volumes.
func (r rig) waitTruthful(t *testing.T, node *cluster.Node, replicas int, paths ...string) {
	t.Helper()
	r.wait(t, "the NameNode to agree with the disks", func(ctx context.Context) error {
		for _, path := range paths {
			blocks, err := r.Blocks(ctx, path)
			if err != nil {
				return err
			}
			for _, b := range blocks {
				if _, _, err := node.ReplicaFiles(b.ID); len(b.Nodes) != replicas || slices.Contains(b.Nodes, node) && err != nil {
					return errors.Join(fmt.Errorf("%v of %s is listed on %v", b.ExtendedBlock, path, b.Nodes), err)
				}
			}
		}
		return nil
	})
}

// swapTo gives a running node other data directories, as an operator does, and returns dfsadmin's account of it.
func (r rig) swapTo(t *testing.T, node *cluster.Node, dirs ...string) (status string) {
	t.Helper()
	node.Volumes, node.Conf[keyDataDir] = dirs, strings.Join(dirs, ",")
	expect.OK(t, node.WriteConf())
	clustertest.HDFS(t, r.Cluster, "dfsadmin", "-reconfig", "datanode", node.IPCAddr, "start")
	r.wait(t, "the reconfiguration to end", func(ctx context.Context) (err error) {
		if status, err = r.HDFS(ctx, "dfsadmin", "-reconfig", "datanode", node.IPCAddr, "status"); err == nil && !strings.Contains(status, "finished at") {
			err = errors.New(status)
		}
		return err
	})
	return status
}

func (r rig) mustSwapTo(t *testing.T, node *cluster.Node, dirs ...string) {
	t.Helper()
	if status := r.swapTo(t, node, dirs...); !strings.Contains(status, "SUCCESS: Changed property "+keyDataDir) {
		t.Fatal(status)
	}
}

// churn is Hadoop's client, writing, reading and deleting files of two replicas.
type churn struct {
	rig
	dir   string
	files atomic.Int64
	ended atomic.Bool
	stop  func() error
}

func (r rig) startChurn(t *testing.T, dir string) *churn {
	t.Helper()
	cmd, err := r.JVM().Program(t.Context(), javaSources, "Churn", dir)
	expect.OK(t, err)
	var log bytes.Buffer
	cmd.Stderr = &log
	input, err := cmd.StdinPipe()
	expect.OK(t, err)
	output, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	c, read := &churn{rig: r, dir: dir}, make(chan struct{})
	go func() {
		defer close(read)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			c.files.Add(1)
		}
		c.ended.Store(true)
	}()
	c.stop = sync.OnceValue(func() error {
		_ = input.Close() // Its end is the order to stop.
		<-read
		if err := cmd.Wait(); err != nil {
			return fmt.Errorf("the client failed: %w\n%s", err, &log)
		}
		return nil
	})
	t.Cleanup(func() { _ = c.stop() })
	c.goesOn(t)
	return c
}

// goesOn waits for some more files.
func (c *churn) goesOn(t *testing.T) {
	t.Helper()
	goal := c.files.Load() + 9
	c.wait(t, "the client to write more files", func(context.Context) error {
		if files := c.files.Load(); files < goal && !c.ended.Load() {
			return fmt.Errorf("%d of %d", files, goal)
		}
		return nil
	})
	if c.ended.Load() {
		t.Fatal(c.stop())
	}
}

// finish stops the client, which must have met no error, and returns the files that it has kept.
func (c *churn) finish(t *testing.T) (paths []string) {
	t.Helper()
	c.goesOn(t)
	expect.OK(t, c.stop())
	infos, err := c.fs.ReadDir(c.dir)
	expect.OK(t, err)
	for _, info := range infos {
		paths = append(paths, c.dir+"/"+info.Name())
	}
	return paths
}
