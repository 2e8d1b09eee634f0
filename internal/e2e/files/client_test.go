package files

import (
	"embed"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

//go:embed testdata/*.java
var javaSources embed.FS

// retriedRead matches what the client logs before it asks the same DataNode again, which no setting turns off.
var retriedRead = regexp.MustCompile(`(Exception while reading from|Found Checksum error|Connection failure).*`)

// javaClient drives testdata/Client.java, one request at a time.
type javaClient struct {
	requests io.Writer
	replies  io.Reader
}

// request is what Client.java takes. Each op reads the fields that it needs.
type request struct {
	Op, Path string
	From     string // The one DataNode to read from.
	Pipeline []string
	Style    style
	Ranges   []span
	Length   int
	Args     []string
}

// style is a way to write a file.
type style struct {
	Checksum     string // Hadoop's name of the type.
	Chunk, Block int    // In bytes.
	FlushEvery   int    // Bytes between calls of hflush, or 0 for none.
	Sync         bool   // Call hsync in place of hflush.
	LeaveOpen    bool   // End with hflush, and never close.
}

// span is a range of a file's bytes.
type span struct{ Start, End int }

func startJavaClient(t *testing.T, c *cluster.Cluster) *javaClient {
	t.Helper()
	cmd, err := c.JVM().Program(t.Context(), javaSources, "Client")
	expect.OK(t, err)
	log, err := os.Create(filepath.Join(t.TempDir(), "client.log"))
	expect.OK(t, err)
	cmd.Stderr = log
	requests, err := cmd.StdinPipe()
	expect.OK(t, err)
	replies, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // The end of the test's context has killed it.
		expect.OK(t, log.Close())
		logged := readFile(t, log.Name())
		if line := retriedRead.Find(logged); line != nil {
			t.Errorf("the client had to retry a read: %s", line)
		}
		if t.Failed() {
			t.Logf("the client's log:\n%.8000s", logged)
		}
	})
	return &javaClient{requests, replies}
}

func (j *javaClient) try(r request, data []byte) ([]byte, error) {
	header, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	var frames []byte
	for _, frame := range [][]byte{header, data} {
		frames = append(binary.BigEndian.AppendUint32(frames, uint32(len(frame))), frame...)
	}
	if _, err := j.requests.Write(frames); err != nil {
		return nil, err
	}
	var reply struct {
		OK     bool
		Length uint32
	}
	if err := binary.Read(j.replies, binary.BigEndian, &reply); err != nil {
		return nil, err
	}
	result := make([]byte, reply.Length)
	if _, err := io.ReadFull(j.replies, result); err != nil {
		return nil, err
	}
	if !reply.OK {
		return nil, fmt.Errorf("%s %s: %.2000s", r.Op, r.Path, result)
	}
	return result, nil
}

func (j *javaClient) do(t *testing.T, r request, data []byte) []byte {
	t.Helper()
	result, err := j.try(r, data)
	expect.OK(t, err)
	return result
}

// write stores a file, and fails unless each of its blocks went through exactly this pipeline, in this order.
func (j *javaClient) write(t *testing.T, f file, s style, pipeline ...*cluster.Node) {
	t.Helper()
	r := request{Op: "write", Path: f.path, Style: s}
	for _, node := range pipeline {
		r.Pipeline = append(r.Pipeline, node.Addr)
	}
	var taken [][]string
	expect.OK(t, json.Unmarshal(j.do(t, r, f.content), &taken))
	want := slices.Repeat([][]string{r.Pipeline}, (len(f.content)+s.Block-1)/s.Block)
	if !slices.EqualFunc(taken, want, slices.Equal) {
		t.Fatalf("the blocks of %s took the pipelines %v, want %v", f.path, taken, want)
	}
}

// wantServed streams files from one node alone, with their checksums verified.
func (j *javaClient) wantServed(t *testing.T, node *cluster.Node, files ...file) {
	t.Helper()
	for _, f := range files {
		got := j.do(t, request{Op: "read", Path: f.path, From: node.Addr}, nil)
		wantBytes(t, fmt.Sprintf("%s from %v", f.path, node.Make()), got, f.content)
	}
}

// wantRangesServed makes a positional read of each range from one node alone.
func (j *javaClient) wantRangesServed(t *testing.T, node *cluster.Node, f file, ranges []span) {
	t.Helper()
	got := j.do(t, request{Op: "readRanges", Path: f.path, From: node.Addr, Ranges: ranges}, nil)
	for _, r := range ranges {
		wantBytes(t, fmt.Sprintf("%v of %s from %v", r, f.path, node.Make()), got[:r.End-r.Start], f.content[r.Start:r.End])
		got = got[r.End-r.Start:]
	}
}

func (j *javaClient) delete(t *testing.T, path string) {
	t.Helper()
	j.do(t, request{Op: "delete", Path: path}, nil)
}

// setPolicy makes a directory with a storage policy.
func (j *javaClient) setPolicy(t *testing.T, dir, policy string) {
	t.Helper()
	j.do(t, request{Op: "setPolicy", Path: dir, Args: []string{policy}}, nil)
}

func (j *javaClient) dfsadmin(t *testing.T, args ...string) string {
	t.Helper()
	return string(j.do(t, request{Op: "dfsadmin", Args: args}, nil))
}
