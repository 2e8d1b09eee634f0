package files

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const (
	chunk = 512
	// packet is the data in a full packet of Hadoop's client: the whole chunks that fit in 64 KiB with their checksums.
	packet = 126 * chunk
	block  = 256 << 10
)

// usual is Hadoop's default style, but for its small blocks.
var usual = style{Checksum: "CRC32C", Chunk: chunk, Block: block}

// rig is a cluster with a client, shared by the subtests of one test.
type rig struct {
	*cluster.Cluster
	java *javaClient
}

func startRig(t *testing.T, options cluster.Options) rig {
	t.Helper()
	c := clustertest.Start(t, options)
	return rig{c, startJavaClient(t, c)}
}

// step runs a subtest that later ones build on, so its failure ends the test.
func step(t *testing.T, name string, run func(*testing.T)) {
	t.Helper()
	if !t.Run(name, run) {
		t.FailNow()
	}
}

// file is a path in HDFS, and what it should hold.
type file struct {
	path    string
	content []byte
}

// newFile makes random content, which the path decides.
func newFile(path string, size int) file {
	f := file{path, make([]byte, size)}
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(path))).Read(f.content) // Never fails.
	return f
}

// put writes a file, and waits until the NameNode knows of all its replicas.
func (r rig) put(t *testing.T, f file, s style, pipeline ...*cluster.Node) {
	t.Helper()
	r.java.write(t, f, s, pipeline...)
	expect.OK(t, r.WaitReplication(t.Context(), f.path, len(pipeline)))
}

// putOpen leaves a write in progress on a node, in mid-chunk.
func (r rig) putOpen(t *testing.T, path string, node *cluster.Node) {
	t.Helper()
	open := usual
	open.LeaveOpen = true
	r.java.write(t, newFile(path, packet+100), open, node)
}

func (r rig) blocks(t *testing.T, f file) []cluster.LocatedBlock {
	t.Helper()
	blocks, err := r.Blocks(t.Context(), f.path)
	expect.OK(t, err)
	return blocks
}

// waitLogged waits until the node's current process has logged some text.
func (r rig) waitLogged(t *testing.T, node *cluster.Node, text string) {
	t.Helper()
	expect.OK(t, r.WaitFor(t.Context(), "a line in the log", func(context.Context) error {
		if !strings.Contains(lastRunLog(node), text) {
			return fmt.Errorf("%v has not logged %q", node, text)
		}
		return nil
	}))
}

// lastRunLog returns the output of the node's latest process alone.
func lastRunLog(node *cluster.Node) string {
	log := node.Log()
	return log[max(0, strings.LastIndex(log, "--- launcher:")):]
}

// wantRefusal waits for a node to end by itself, with a failure whose message holds each of the words.
func wantRefusal(t *testing.T, node *cluster.Node, words ...string) {
	t.Helper()
	status, err := node.WaitExit(t.Context())
	expect.OK(t, err)
	log := lastRunLog(node)
	// Java gives status 0 for most of what stops it.
	if node.Make() == cluster.Ringnode && status != 1 {
		t.Errorf("exit status %d, want 1:\n%s", status, log)
	}
	for _, word := range words {
		if !strings.Contains(log, word) {
			t.Errorf("%v ended without saying %q:\n%s", node.Make(), word, log)
		}
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	expect.OK(t, err)
	return content
}

func wantBytes(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if bytes.Equal(got, want) {
		return
	}
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	t.Fatalf("%s: got %d bytes, want %d; they differ from offset %d", what, len(got), len(want), same)
}
