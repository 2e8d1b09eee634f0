package loadgen

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/loadgen"
)

const (
	blockSize = 1 << 20
	fileSize  = 2*blockSize + 12345
)

func TestOnRealCluster(t *testing.T) {
	c := clustertest.Start(t, cluster.Options{Nodes: cluster.Nodes(cluster.Ringnode, cluster.Java)})
	options := client.Options{NameNodes: []string{c.NameNode.Addr}}
	hdfs, err := client.Dial(t.Context(), options)
	expect.OK(t, err)
	defer hdfs.Close()
	expect.OK(t, hdfs.Mkdir(t.Context(), "/mine"))
	g, err := loadgen.Open(t.Context(), loadgen.Options{Options: options})
	expect.OK(t, err)

	t.Run("workloads", func(t *testing.T) { testWorkloads(t, c, g) })
	t.Run("corruption", func(t *testing.T) { testCorruption(t, c, g) })
	t.Run("aim", func(t *testing.T) { testAimAtNoDataNode(t, c, hdfs) })
	expect.OK(t, g.Close())
	expect.OK(t, hdfs.RemoveAll(t.Context(), "/mine/file"))
	t.Run("command", func(t *testing.T) { testCommand(t, c) })

	if listing := strings.Fields(clustertest.HDFS(t, c, "dfs", "-ls", "-R", "-C", "/")); len(listing) != 1 || listing[0] != "/mine" {
		t.Errorf("the file system holds %q, want only /mine", listing)
	}
}

func content(t *testing.T, size int64) []byte {
	var b bytes.Buffer
	expect.OK(t, loadgen.WriteContent(&b, 0, size))
	return b.Bytes()
}

// testWorkloads aims each at each node, and has Hadoop's client read all that was written.
func testWorkloads(t *testing.T, c *cluster.Cluster, g *loadgen.Generator) {
	var written int64
	for _, node := range c.Nodes() {
		alone := loadgen.Placement{DataNode: node.Addr, BlockSize: blockSize}
		files, err := g.Prepare(t.Context(), loadgen.DataSet{Files: 2, FileSize: fileSize, Placement: alone})
		expect.OK(t, err)
		written += 2 * fileSize
		for _, file := range files {
			for _, block := range file.Blocks {
				_, _, err := node.ReplicaFiles(block.ID)
				expect.OK(t, err)
			}
		}
		mirrored := alone
		mirrored.Replication = 2
		for _, tc := range []struct {
			loadgen.Round
			ops, bytes, unmeasured int64
		}{
			{loadgen.Round{Workload: loadgen.Read, Files: files, Once: true, WarmUp: time.Minute}, 6, 2 * fileSize, 0},
			{loadgen.Round{Workload: loadgen.PRead, Files: files, MaxOps: 100, Rate: 2000}, 100, 100 * 4096, 0},
			{loadgen.Round{Workload: loadgen.Write, MaxOps: 8, Size: 700_001, FileSize: fileSize}, 8, 8 * 700_001, 0},
			{loadgen.Round{Workload: loadgen.HFlush, MaxOps: 100}, 100, 100 * 1000, 2 * 1000},
			{loadgen.Round{Workload: loadgen.HFlush, MaxOps: 20, Size: 150_001}, 20, 20 * 150_001, 2 * 150_001},
			{loadgen.Round{Workload: loadgen.Create, MaxOps: 10}, 10, 10 * 10240, 0},
		} {
			var hooks string
			round := tc.Round
			round.Clients, round.Duration, round.Placement, round.Keep = 2, time.Minute, mirrored, true
			round.Before = func() error { hooks += "before "; return nil }
			round.After = func() error { hooks += "after"; return nil }
			result, err := g.Run(t.Context(), round)
			expect.OK(t, err)
			if result.Ops != tc.ops || result.Bytes != tc.bytes || result.Latency.TotalCount() != tc.ops || result.Failures.Count > 0 || hooks != "before after" {
				t.Errorf("%s on %v: got %d operations, %d bytes, hooks %q and failures %q; want %d and %d",
					round.Workload, node.Make(), result.Ops, result.Bytes, hooks, result.Failures.Messages, tc.ops, tc.bytes)
			}
			if !round.Workload.Reads() {
				written += tc.bytes + tc.unmeasured
			}
		}
	}
	if read := readBack(t, c, g.Dir()); read != written {
		t.Errorf("Hadoop's client read %d bytes, want %d", read, written)
	}
}

func readBack(t *testing.T, c *cluster.Cluster, dir string) (total int64) {
	local := filepath.Join(t.TempDir(), "copy")
	clustertest.HDFS(t, c, "dfs", "-get", dir, local)
	expect.OK(t, filepath.WalkDir(local, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		got, err := os.ReadFile(path)
		if total += int64(len(got)); !bytes.Equal(got, content(t, int64(len(got)))) {
			t.Errorf("%s holds the wrong bytes", path)
		}
		return err
	}))
	return total
}

// testCorruption also shows that reads go to the chosen node, since only one of two replicas is damaged.
func testCorruption(t *testing.T, c *cluster.Cluster, g *loadgen.Generator) {
	files, err := g.Prepare(t.Context(), loadgen.DataSet{Files: 1, FileSize: 500_000, Placement: loadgen.Placement{Replication: 2}})
	expect.OK(t, err)
	path, _, err := c.Node(1).ReplicaFiles(files[0].Blocks[0].ID)
	expect.OK(t, err)
	damaged := content(t, 500_000)
	damaged[400_000] ^= 1
	expect.OK(t, os.WriteFile(path, damaged, 0o644))
	for failures, node := range c.Nodes() {
		result, err := g.Run(t.Context(), loadgen.Round{
			Workload: loadgen.Read, Clients: 1, Files: files, Once: true, Duration: time.Minute, Placement: loadgen.Placement{DataNode: node.Addr},
		})
		expect.OK(t, err)
		messages := strings.Join(result.Failures.Messages, "\n")
		if result.Failures.Count != int64(failures) || failures > 0 && !strings.Contains(messages, "checksum mismatch at offset 399872") {
			t.Errorf("%v: got failures %q, want %d", node.Make(), messages, failures)
		}
	}
}

func testAimAtNoDataNode(t *testing.T, c *cluster.Cluster, hdfs *client.Client) {
	w, err := hdfs.Create(t.Context(), "/mine/file", client.CreateOptions{Replication: 1, DataNode: c.Node(0).IPCAddr})
	expect.OK(t, err)
	_, err = io.WriteString(w, "x")
	expect.OK(t, err)
	if err := w.Close(); !errors.Is(err, client.ErrPlacement) {
		t.Errorf("got %v, want %v", err, client.ErrPlacement)
	}
}

func testCommand(t *testing.T, c *cluster.Cluster) {
	bench := func(args ...string) (cmd *exec.Cmd, stderr *strings.Builder) {
		cmd = exec.CommandContext(t.Context(), cmp.Or(os.Getenv("RINGNODE"), filepath.Join(c.Dir, "ringnode")), args...)
		stderr = new(strings.Builder)
		cmd.Stderr = stderr
		return cmd, stderr
	}

	cmd, stderr := bench("--config", c.ConfDir(), "bench", "pread", "--json", "--file-size=1m", "--ops=50", "--datanode", c.Node(0).Addr)
	output, err := cmd.Output()
	var report struct{ Ops, Bytes, Replication int }
	if err != nil || json.Unmarshal(output, &report) != nil || report.Ops != 50 || report.Bytes != 50*4096 || report.Replication != 1 || stderr.Len() > 0 {
		t.Errorf("got %v, %s and %q", err, output, stderr)
	}

	cmd, stderr = bench("bench", "hflush", "--fs", c.URI(), "--dir=/mine", "--replication=2", "--rate=100", "--duration=1h")
	expect.OK(t, cmd.Start())
	expect.OK(t, c.WaitFor(t.Context(), "open files", func(ctx context.Context) error {
		var namesystem struct{ NumFilesUnderConstruction int }
		if err := c.NameNode.Bean(ctx, "Hadoop:service=NameNode,name=FSNamesystem", &namesystem); err != nil || namesystem.NumFilesUnderConstruction < 4 {
			return cmp.Or(err, errors.New("too few"))
		}
		return nil
	}))
	expect.OK(t, cmd.Process.Signal(os.Interrupt))
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 || stderr.String() != "ringnode: interrupted (signal: interrupt)\n" {
		t.Errorf("after Ctrl-C: got %v and %q", err, stderr)
	}
}
