package namenodes

import (
	"bufio"
	"bytes"
	"embed"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"ringnode/internal/cluster"
)

//go:embed testdata/Load.java
var loadSource embed.FS

// load is a run of testdata/Load.java.
type load struct {
	input   io.Closer
	logPath string
	ended   chan struct{}
	err     error          // Set before ended is closed.
	files   map[string]int // Likewise: the length of each.

	mu    sync.Mutex
	steps map[string]int // By kind.
}

func startLoad(t *testing.T, c *cluster.Cluster) *load {
	cmd, err := c.JVM().Program(t.Context(), loadSource, "Load")
	check(t, err)
	l := &load{logPath: filepath.Join(c.Dir, "logs", "load.log"), ended: make(chan struct{}), files: map[string]int{}, steps: map[string]int{}}
	log, err := os.Create(l.logPath)
	check(t, err)
	defer func() { _ = log.Close() }()
	cmd.Stderr = log
	l.input, err = cmd.StdinPipe()
	check(t, err)
	output, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	go func() {
		defer close(l.ended)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			l.note(lines.Text())
		}
		l.err = cmd.Wait()
	}()
	t.Cleanup(func() { <-l.ended })
	return l
}

func (l *load) note(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var path string
	var length int
	if _, err := fmt.Sscanf(line, "file %s %d", &path, &length); err == nil {
		l.files[path] = length
	} else {
		l.steps[line]++
	}
}

func (l *load) progress() map[string]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.steps)
}

// awaitProgress waits for a few more steps of every kind.
func (l *load) awaitProgress(t *testing.T, c *cluster.Cluster) {
	t.Helper()
	before := l.progress()
	eventually(t, c, "the load to go on", func() error {
		select {
		case <-l.ended:
			t.Fatalf("the load ended early: %v; see %s", l.err, l.logPath)
		default:
		}
		for _, kind := range []string{"create", "append", "stream"} {
			if now := l.progress(); now[kind] < before[kind]+5 {
				return fmt.Errorf("it has gone from %v to %v", before, now)
			}
		}
		return nil
	})
}

// finish returns what each file must hold, once Hadoop's client has read them all back.
func (l *load) finish(t *testing.T) map[string][]byte {
	t.Helper()
	check(t, l.input.Close())
	if <-l.ended; l.err != nil || len(l.files) == 0 {
		t.Fatalf("the load left %d files: %v; see %s", len(l.files), l.err, l.logPath)
	}
	t.Logf("the load took these steps: %v", l.steps)
	files := map[string][]byte{}
	for path, length := range l.files {
		files[path] = content(path, length)
	}
	return files
}

// content is Load.java's pattern.
func content(path string, length int) []byte {
	data := make([]byte, length)
	for i := range data {
		data[i] = byte(i%251) + path[len(path)-1]
	}
	return data
}

// checkReplicas compares the disks with a file, since a client hides a bad replica behind a good one.
func checkReplicas(t *testing.T, c *cluster.Cluster, path string, want []byte) {
	t.Helper()
	check(t, c.WaitReplication(t.Context(), path, len(c.Nodes())))
	blocks, err := c.Blocks(t.Context(), path)
	check(t, err)
	for _, node := range c.Nodes() {
		var got []byte
		for _, block := range blocks {
			file, _, err := node.ReplicaFiles(block.ID)
			check(t, err)
			data, err := os.ReadFile(file)
			check(t, err)
			got = append(got, data...)
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%v has %d bytes of %s, which are not the %d that were written", node, len(got), path, len(want))
		}
	}
}
