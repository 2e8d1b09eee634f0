package wire

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const (
	keyTokens   = "dfs.block.access.token.enable"
	keyProtobuf = "dfs.block.access.token.protobuf.enable"

	fileLen = 300_001
)

var eventually = clustertest.Eventually

// rig is a cluster, and testdata/Steps.java.
type rig struct {
	*cluster.Cluster
	steps   io.Writer
	answers *bufio.Scanner
}

func startRig(t *testing.T, options cluster.Options) rig {
	c := clustertest.Start(t, options)
	cmd, err := c.JVM().Program(t.Context(), os.DirFS("testdata"), "Steps")
	expect.OK(t, err)
	cmd.Stderr = t.Output()
	steps, err := cmd.StdinPipe()
	expect.OK(t, err)
	answers, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The test's end kills it.
	return rig{c, steps, bufio.NewScanner(answers)}
}

// do takes a step, which must succeed, and gives its result.
func (r rig) do(t *testing.T, words ...any) string {
	t.Helper()
	for i, word := range words {
		if node, ok := word.(*cluster.Node); ok {
			words[i] = node.Addr
		}
	}
	fmt.Fprintln(r.steps, words...)
	r.answers.Scan()
	result, ok := strings.CutPrefix(r.answers.Text(), "ok ")
	if !ok {
		t.Fatalf("%v: %.3000s", words, strings.ReplaceAll(result, "|", "\n"))
	}
	return result
}

// wantServed reads all of a file from each node alone.
func (r rig) wantServed(t *testing.T, path string, length int, nodes ...*cluster.Node) {
	t.Helper()
	for _, node := range nodes {
		if got := r.do(t, "read", path, node); got != strconv.Itoa(length) {
			t.Errorf("%v serves %s bytes of %s, want %d", node, got, path, length)
		}
	}
}

// exchange has two nodes send each other a block in every way there is.
func (r rig) exchange(t *testing.T, dir string, one, other *cluster.Node) {
	pairs := map[string][2]*cluster.Node{dir + "/there": {one, other}, dir + "/back": {other, one}}
	for dir, pair := range pairs {
		from, to := pair[0], pair[1]
		r.do(t, "write", dir+"/replicated", fileLen, from)
		r.do(t, "replicate", dir+"/replicated", len(r.Nodes()))

		piped := dir + "/piped"
		r.do(t, "write", piped, fileLen, from, to)
		expect.OK(t, r.WaitReplication(t.Context(), piped, 2))
		r.do(t, "append", piped, 70_000)
		r.wantServed(t, piped, fileLen+70_000, from, to)
		if first, second := r.do(t, "checksum", piped, from), r.do(t, "checksum", piped, to); first != second {
			t.Errorf("the checksums of %s differ: %s and %s", piped, first, second)
		}

		r.do(t, "leaveOpen", dir+"/open", fileLen, from, to)
		r.wantServed(t, dir+"/open", fileLen, to) // Its length comes from the IPC port, under the token.

		for _, how := range []string{"transfer", "move"} {
			r.do(t, "write", dir+"/"+how, fileLen, from)
			r.do(t, how, dir+"/"+how, from, to)
			r.wantServed(t, dir+"/"+how, fileLen, to)
		}
	}
	for dir, pair := range pairs {
		expect.OK(t, r.WaitReplication(t.Context(), dir+"/replicated", len(r.Nodes())))
		r.wantServed(t, dir+"/replicated", fileLen, pair[1])
	}
}

// wantNoRefusals finds the failures that a retry would hide, in the words of both makes.
func (r rig) wantNoRefusals(t *testing.T) {
	for _, node := range r.Nodes() {
		for line := range strings.Lines(node.Log()) {
			for _, sign := range []string{"SASL handshake:", "invalid block token", "SaslException", "token verification failed"} {
				if strings.Contains(line, sign) {
					t.Errorf("%v logged: %.400s", node, line)
				}
			}
		}
	}
}
