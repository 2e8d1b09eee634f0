package handover

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

//go:embed testdata/Steady.java
var steadySource embed.FS

// load is a run of testdata/Steady.java.
type load struct{ *clustertest.Load }

// startLoad first adds the nodes that three replicas need.
func (r *rig) startLoad(t *testing.T) load {
	for range 3 { // A client that does not wait for the node needs a fourth to replace it.
		node, err := r.NewNode(cluster.NodeOptions{})
		expect.OK(t, err)
		expect.OK(t, node.Launch(cluster.Ringnode))
	}
	expect.OK(t, r.WaitReady(t.Context()))
	_, port, _ := net.SplitHostPort(r.node.Addr)
	return load{clustertest.StartLoad(t, r.Cluster, steadySource, "Steady", port)}
}

// awaitProgress waits until each kind of step has been taken from start to end.
func (l load) awaitProgress(t *testing.T) {
	t.Helper()
	l.AwaitSteps(t, 3, "stream1", "stream3", "create1", "create3", "append", "read", "local", "tail")
}

func (l load) finish(t *testing.T) { t.Logf("the client took the steps %v", l.Finish(t)) }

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
