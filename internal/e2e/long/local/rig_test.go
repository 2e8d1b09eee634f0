package local

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

const (
	path       = "/hot"
	blockSize  = 1 << 20
	blocks     = 3
	listedUser = "listed"
)

//go:embed testdata/*.java
var javaSources embed.FS

// rig is a cluster of one ringnode that holds one file.
type rig struct {
	*cluster.Cluster
	t       *testing.T
	content []byte
}

func startRig(t *testing.T) *rig {
	cache, err := hadoop.CacheDir() // No socket may be under /tmp.
	expect.OK(t, err)
	expect.OK(t, os.MkdirAll(cache, 0o755))
	sockets, err := os.MkdirTemp(cache, "sockets")
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, os.RemoveAll(sockets)) })

	c := clustertest.Start(t, cluster.Options{Nodes: cluster.Nodes(cluster.Ringnode), Conf: cluster.Conf{
		"dfs.replication":                                   "1",
		"dfs.blocksize":                                     strconv.Itoa(blockSize),
		"dfs.block.access.token.enable":                     "true",
		"dfs.block.local-path-access.user":                  listedUser,
		"dfs.client.read.shortcircuit":                      "true",
		"dfs.domain.socket.path":                            filepath.Join(sockets, "dn._PORT"),
		"dfs.datanode.max.locked.memory":                    "4m",
		"dfs.datanode.cache.revocation.polling.ms":          "50",
		"dfs.namenode.path.based.cache.retry.interval.ms":   "500",
		"dfs.cachereport.intervalMsec":                      "500",
		"dfs.namenode.path.based.cache.refresh.interval.ms": "500",
	}})
	r := &rig{Cluster: c, t: t}
	r.grow("-put", (blocks-1)*blockSize+5000)
	clustertest.HDFS(t, c, "cacheadmin", "-addPool", "pool")
	return r
}

// grow adds n bytes to the file with a command of `hdfs dfs`, and gives its new length.
func (r *rig) grow(command string, n int) int {
	r.t.Helper()
	more, source := make([]byte, n), filepath.Join(r.t.TempDir(), "source")
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(more)
	expect.OK(r.t, os.WriteFile(source, more, 0o600))
	clustertest.HDFS(r.t, r.Cluster, "dfs", command, source, path)
	r.content = append(r.content, more...)
	return len(r.content)
}

// counts are what Hadoop's client says of one read of the file.
type counts struct {
	CRC                    uint32
	ShortCircuit, ZeroCopy int
}

// client is Hadoop's, in a process of its own.
type client struct {
	*rig
	process *exec.Cmd
	orders  io.Writer
	replies *json.Decoder
}

func (r *rig) startClient() *client {
	cmd, err := r.JVM().Program(r.t.Context(), javaSources, "LocalReader", path)
	expect.OK(r.t, err)
	cmd.Stderr = r.t.Output()
	stdin, err := cmd.StdinPipe()
	expect.OK(r.t, err)
	stdout, err := cmd.StdoutPipe()
	expect.OK(r.t, err)
	expect.OK(r.t, cmd.Start())
	c := &client{r, cmd, stdin, json.NewDecoder(stdout)}
	r.t.Cleanup(c.kill)
	return c
}

func (c *client) kill() { _, _ = c.process.Process.Kill(), c.process.Wait() } // It may have ended already.

// read fails unless the client gets the file's bytes, and so many of them by short circuit and without a copy.
func (c *client) read(how string, shortCircuit, zeroCopy int) error {
	_, err := fmt.Fprintln(c.orders, how)
	expect.OK(c.t, err)
	var got counts
	expect.OK(c.t, c.replies.Decode(&got))
	if want := (counts{crc32.ChecksumIEEE(c.content), shortCircuit, zeroCopy}); got != want {
		return fmt.Errorf("%s: the client counted %+v, want %+v", how, got, want)
	}
	return nil
}

// memory is the locked bytes, as each party sees them.
type memory struct{ Kernel, DataNode, NameNode, Blocks int64 }

func (r *rig) awaitLocked(locked bool) {
	r.t.Helper()
	var want memory
	if page := int64(os.Getpagesize()); locked {
		bytes := (int64(len(r.content)) + page - 1) / page * page
		want = memory{bytes, bytes, bytes, blocks}
	}
	expect.OK(r.t, r.WaitFor(r.t.Context(), fmt.Sprintf("locked memory of %+v", want), func(ctx context.Context) error {
		var dataNode, nameNode struct{ CacheUsed, NumBlocksCached int64 }
		expect.OK(r.t, r.Node(0).Bean(ctx, "Hadoop:service=DataNode,name=FSDatasetState-*", &dataNode))
		expect.OK(r.t, r.NameNode.Bean(ctx, "Hadoop:service=NameNode,name=NameNodeInfo", &nameNode))
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.Node(0).PID()))
		expect.OK(r.t, err)
		kib, err := strconv.ParseInt(string(regexp.MustCompile(`VmLck:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64)
		expect.OK(r.t, err)
		if got := (memory{kib << 10, dataNode.CacheUsed, nameNode.CacheUsed, dataNode.NumBlocksCached}); got != want {
			return fmt.Errorf("%+v", got)
		}
		return nil
	}))
}

// awaitBytesCached waits until cache reports have told the NameNode of the whole file.
func (r *rig) awaitBytesCached() {
	r.t.Helper()
	neededAndCached := regexp.MustCompile(fmt.Sprintf(`%s\s+%d\s+%[2]d\s`, path, len(r.content)))
	expect.OK(r.t, r.WaitFor(r.t.Context(), "the directive to be met", func(ctx context.Context) error {
		listing, err := r.HDFS(ctx, "cacheadmin", "-listDirectives", "-stats")
		if err == nil && !neededAndCached.MatchString(listing) {
			err = errors.New(listing)
		}
		return err
	}))
}

func (r *rig) addDirective() {
	r.t.Helper()
	clustertest.HDFS(r.t, r.Cluster, "cacheadmin", "-addDirective", "-path", path, "-pool", "pool")
	r.awaitLocked(true)
	r.awaitBytesCached()
}

func (r *rig) removeDirective() {
	r.t.Helper()
	clustertest.HDFS(r.t, r.Cluster, "cacheadmin", "-removeDirectives", "-path", path)
}
