package faults

import (
	"bufio"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

//go:embed testdata/*.java
var javaSources embed.FS

// patience only keeps a broken test from hanging, with a disk still frozen.
const patience = 40 * time.Second

// rig is a cluster whose one node has the only replica of everything, and Hadoop's client.
type rig struct {
	*cluster.Cluster
	node    *cluster.Node
	orders  io.Writer
	answers *os.File
	lines   *bufio.Reader
}

func startRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{Cluster: clustertest.Start(t, cluster.Options{Conf: cluster.Conf{
		"dfs.datanode.round-robin-volume-choosing-policy.additional-available-space": "0",

		"dfs.blocksize":                         "33554432",
		"dfs.replication":                       "1",
		"dfs.datanode.disk.check.min.gap":       "0",
		"dfs.datanode.failed.volumes.tolerated": "1",
		"dfs.client.retry.window.base":          "100",
	}})}
	var err error
	r.node, err = r.NewNode(cluster.NodeOptions{})
	expect.OK(t, err)

	client, err := r.JVM().Program(context.Background(), javaSources, "Client")
	expect.OK(t, err)
	log, err := os.Create(r.Dir + "/client.log")
	expect.OK(t, err)
	answers, output, err := os.Pipe()
	expect.OK(t, err)
	client.Stdout, client.Stderr = output, log
	r.answers, r.lines = answers, bufio.NewReader(answers)
	r.orders, err = client.StdinPipe()
	expect.OK(t, err)
	expect.OK(t, errors.Join(client.Start(), output.Close(), log.Close()))
	t.Cleanup(func() {
		_ = client.Process.Kill() // It may have ended already.
		_ = client.Wait()
		expect.OK(t, answers.Close())
	})
	return r
}

// serveFrom starts the node on a disk. Its other volume takes no replica, and only keeps it alive if the disk fails.
func (r *rig) serveFrom(t *testing.T, d *disk) {
	t.Helper()
	r.node.Volumes = []string{d.dir + "/data"}
	r.node.Conf["dfs.datanode.data.dir"] = r.node.Volumes[0] + ",[SSD]" + t.TempDir()
	t.Cleanup(func() {
		if r.node.Running() {
			expect.OK(t, r.node.Kill())
		}
	})
	r.startNode(t)
}

func (r *rig) startNode(t *testing.T) {
	t.Helper()
	expect.OK(t, r.node.Start(t.Context(), cluster.Ringnode))
}

// try gives the client one of the orders in Client.java, for the test's own file.
func (r *rig) try(t *testing.T, order string) (int64, error) {
	t.Helper()
	return r.tryOn(t, "", order)
}

func (r *rig) tryOn(t *testing.T, suffix, order string) (int64, error) {
	t.Helper()
	_, err := fmt.Fprintln(r.orders, pathOf(t)+suffix, order)
	expect.OK(t, errors.Join(err, r.answers.SetReadDeadline(time.Now().Add(patience))))
	answer, err := r.lines.ReadString('\n')
	if err != nil {
		t.Fatalf("%s: %v", order, err)
	}
	number, err := strconv.ParseInt(strings.TrimSpace(answer), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s: %s", order, answer)
	}
	return number, nil
}

func pathOf(t *testing.T) string { return "/" + strings.ReplaceAll(t.Name(), "/", "-") }

// do gives orders that must succeed, and returns the answer to the last.
func (r *rig) do(t *testing.T, orders ...string) int64 {
	t.Helper()
	return r.doOn(t, "", orders...)
}

func (r *rig) doOn(t *testing.T, suffix string, orders ...string) (answer int64) {
	t.Helper()
	for _, order := range orders {
		var err error
		answer, err = r.tryOn(t, suffix, order)
		expect.OK(t, err)
	}
	return answer
}

func (r *rig) wait(t *testing.T, what string, holds func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	expect.OK(t, r.WaitFor(ctx, what, holds))
}

// remount forgets what the kernel has cached. It takes a node that has let go of the disk.
func (r *rig) remount(t *testing.T, d *disk) {
	t.Helper()
	r.wait(t, "the disk to be free", func(context.Context) error { return unix.Unmount(d.dir, 0) })
	d.mount(t)
}

// cutPower leaves the node down, and the disk with no more than had reached it.
func (r *rig) cutPower(t *testing.T, d *disk) {
	t.Helper()
	expect.OK(t, r.node.Kill())
	d.die(t)
	r.remount(t, d)
}

// wantKept closes the test's file as its next reader would, and checks every byte of it.
func (r *rig) wantKept(t *testing.T, least, most int64) (length int64) {
	t.Helper()
	if length = r.do(t, "recover", "verify"); length < least || length > most {
		t.Fatalf("the file has %d bytes, want %d to %d", length, least, most)
	}
	return length
}

func (r *rig) waitFailedVolumes(t *testing.T, want int) {
	t.Helper()
	r.wait(t, fmt.Sprint(want, " failed volumes"), func(ctx context.Context) error {
		var dataset struct{ NumFailedVolumes int }
		err := r.node.Bean(ctx, "Hadoop:service=DataNode,name=FSDatasetState", &dataset)
		if err == nil && dataset.NumFailedVolumes != want {
			err = fmt.Errorf("there are %d", dataset.NumFailedVolumes)
		}
		return err
	})
}
