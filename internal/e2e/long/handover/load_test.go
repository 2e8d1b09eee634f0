package handover

import (
	"bufio"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"ringnode/internal/cluster"
)

//go:embed testdata/Steady.java
var steadySource embed.FS

var kindsOfStep = []string{"stream1", "stream3", "create1", "create3", "append", "read", "local", "tail"}

// load is a run of testdata/Steady.java.
type load struct {
	*rig
	input   io.WriteCloser
	logPath string
	ended   chan struct{}
	err     error // Set before ended is closed.

	mu    sync.Mutex
	steps map[string]int
}

// startLoad first adds the nodes that three replicas need.
func (r *rig) startLoad(t *testing.T) *load {
	for range 3 { // A client that does not wait for the node needs a fourth to replace it.
		node, err := r.NewNode(cluster.NodeOptions{})
		check(t, err)
		check(t, node.Launch(cluster.Ringnode))
	}
	check(t, r.WaitReady(t.Context()))
	_, port, _ := net.SplitHostPort(r.node.Addr)
	cmd, err := r.JVM().Program(t.Context(), steadySource, "Steady", port)
	check(t, err)
	l := &load{rig: r, logPath: filepath.Join(r.Dir, "logs", "steady.log"), ended: make(chan struct{}), steps: map[string]int{}}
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
			l.mu.Lock()
			l.steps[lines.Text()]++
			l.mu.Unlock()
		}
		l.err = cmd.Wait()
	}()
	t.Cleanup(func() { <-l.ended })
	return l
}

func (l *load) counts() map[string]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.steps)
}

// awaitProgress waits until each kind of step has been taken from start to end.
func (l *load) awaitProgress(t *testing.T) {
	t.Helper()
	before := l.counts()
	check(t, l.WaitFor(t.Context(), "the client to go on", func(context.Context) error {
		select {
		case <-l.ended:
			t.Fatalf("the client has ended: %v\n%s", l.err, l.logTail())
		default:
		}
		now := l.counts()
		for _, kind := range kindsOfStep {
			if now[kind] < before[kind]+3 {
				return fmt.Errorf("it has taken the steps %v, after %v", now, before)
			}
		}
		return nil
	}))
}

func (l *load) finish(t *testing.T) {
	_ = l.input.Close() // It fails if the client has.
	if <-l.ended; l.err != nil {
		t.Fatalf("the client failed: %v\n%s", l.err, l.logTail())
	}
	t.Logf("the client took the steps %v", l.counts())
}

func (l *load) logTail() []byte {
	text, _ := os.ReadFile(l.logPath)
	return text[max(len(text)-5000, 0):]
}

// keepChecking repeats a probe until stop is called, and fails the test at its first error.
func keepChecking(t *testing.T, what string, pause time.Duration, probe func() error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var probing sync.WaitGroup
	probing.Go(func() {
		for count := 0; ; count++ {
			if err := probe(); err != nil {
				t.Errorf("%s, at %s: %v", what, time.Now().Format(time.StampMilli), err)
				return
			}
			select {
			case <-time.After(pause):
			case <-ctx.Done():
				t.Logf("%s: %d times", what, count)
				return
			}
		}
	})
	stop = func() {
		cancel()
		probing.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// connects tries each port with a new connection.
func (r *rig) connects() error {
	for _, address := range []string{r.node.Addr, r.node.IPCAddr} {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		_ = conn.Close()
	}
	return r.isReady("http://" + r.node.HTTPAddr)
}

func (r *rig) isReady(url string) error {
	response, err := r.HTTPClient().Get(url + "/readyz")
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("/readyz says %s", response.Status)
	}
	return errors.Join(err, response.Body.Close())
}

// isFresh fails if the NameNode takes the node for stale.
func (r *rig) isFresh() error {
	nodes, err := r.NameNode.LiveNodes(context.Background())
	if node, live := nodes[r.node.Addr]; err != nil || live && time.Duration(node.LastContact)*time.Second < staleInterval {
		return err
	}
	return fmt.Errorf("%s is stale or dead: %v", r.node.Addr, nodes)
}
