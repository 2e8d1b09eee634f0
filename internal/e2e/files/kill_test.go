package files

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const (
	killRounds     = 3
	killWriters    = 4
	filesUntilKill = 10
)

// survivesKills kills every node under busy writers, again and again.
func (r rig) survivesKills(t *testing.T) {
	var closed []file
	for round := range killRounds {
		for _, node := range r.Nodes() { // So that each has a write in progress, whenever the kill lands.
			r.putOpen(t, fmt.Sprintf("/open-%d-%v", round, node), node)
		}
		written := r.killUnderWriters(t, round)
		r.wantOnEveryDisk(t, written) // While no node runs that could replace a lost replica.
		closed = append(closed, written...)
		for _, node := range r.Nodes() {
			expect.OK(t, node.Launch(cluster.Ringnode))
		}
		expect.OK(t, r.WaitReady(t.Context()))
	}
	for _, node := range r.Nodes() {
		r.java.wantServed(t, node, closed...)
	}
	clustertest.Healthy(t, r.Cluster, "/")
}

// wantOnEveryDisk holds each node to the last ack of each block, which vouched for all the replicas.
func (r rig) wantOnEveryDisk(t *testing.T, files []file) {
	t.Helper()
	for _, f := range files {
		blocks := r.blocks(t, f)
		for _, node := range r.Nodes() {
			var stored []byte
			for _, b := range blocks {
				stored = append(stored, readReplica(t, node, b).data...)
			}
			wantBytes(t, fmt.Sprintf("%s on %v", f.path, node), stored, f.content)
		}
	}
}

// killUnderWriters returns the files whose writers were told that they are closed.
func (r rig) killUnderWriters(t *testing.T, round int) []file {
	var (
		writers sync.WaitGroup
		mu      sync.Mutex
		closed  []file
	)
	ctx, cancel := context.WithCancelCause(t.Context())
	defer writers.Wait()
	defer cancel(nil)
	enough := make(chan struct{})
	for writer := range killWriters {
		client := r.goClient(t)
		writers.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				f := newFile(fmt.Sprintf("/kill-%d-%d-%d", round, writer, i), (writer+1)*100_003+i)
				if err := r.goWrite(ctx, client, f, 50_000); err != nil {
					cancel(err)
					return
				}
				mu.Lock()
				if closed = append(closed, f); len(closed) == filesUntilKill {
					close(enough)
				}
				mu.Unlock()
			}
		})
	}
	select {
	case <-enough:
	case <-ctx.Done():
		t.Fatalf("a write failed before the kill: %v", context.Cause(ctx))
	}
	for _, node := range r.Nodes() {
		expect.OK(t, node.Kill())
	}
	cancel(nil)
	writers.Wait()
	return closed
}
