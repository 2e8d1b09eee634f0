package clustertest

import (
	"bufio"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// Load is a Java program that keeps a cluster busy until its input ends. It prints a line for each step, which names its kind.
type Load struct {
	Input io.WriteCloser

	cluster *cluster.Cluster
	logPath string
	ended   chan struct{}
	err     error // Set before ended is closed.

	mu    sync.Mutex
	lines map[string]int
}

// StartLoad runs a class with the cluster's configuration, for no longer than the test.
func StartLoad(t testing.TB, c *cluster.Cluster, sources fs.FS, class string, args ...string) *Load {
	t.Helper()
	cmd, err := c.JVM().Program(t.Context(), sources, class, args...)
	expect.OK(t, err)
	l := &Load{cluster: c, logPath: filepath.Join(c.Dir, "logs", class+".log"), ended: make(chan struct{}), lines: map[string]int{}}
	log, err := os.Create(l.logPath)
	expect.OK(t, err)
	defer func() { _ = log.Close() }()
	cmd.Stderr = log
	l.Input, err = cmd.StdinPipe()
	expect.OK(t, err)
	output, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	go func() {
		defer close(l.ended)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			l.mu.Lock()
			l.lines[lines.Text()]++
			l.mu.Unlock()
		}
		l.err = cmd.Wait()
	}()
	t.Cleanup(func() { <-l.ended })
	return l
}

func (l *Load) counts() map[string]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.lines)
}

// AwaitSteps waits for so many more steps of each kind.
func (l *Load) AwaitSteps(t testing.TB, more int, kinds ...string) {
	t.Helper()
	before := l.counts()
	Eventually(t, l.cluster, "the load to go on", func() error {
		select {
		case <-l.ended:
			t.Fatalf("the load ended early: %v\n%s", l.err, l.logTail())
		default:
		}
		now := l.counts()
		for _, kind := range kinds {
			if now[kind] < before[kind]+more {
				return fmt.Errorf("it has gone from %v to %v", before, now)
			}
		}
		return nil
	})
}

// Finish waits for the program, which must succeed, and returns how often it printed each line.
func (l *Load) Finish(t testing.TB) map[string]int {
	t.Helper()
	_ = l.Input.Close() // It fails if the program has.
	if <-l.ended; l.err != nil {
		t.Fatalf("the load failed: %v\n%s", l.err, l.logTail())
	}
	return l.counts()
}

func (l *Load) logTail() []byte {
	text, _ := os.ReadFile(l.logPath)
	return text[max(len(text)-5000, 0):]
}
