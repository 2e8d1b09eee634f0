package lifecycle

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// smallBlock makes a writer close blocks and open new ones all the time.
const smallBlock = 256 * kib

// killInPipeline kills a node that has the same position in several busy pipelines, with each make on either side.
func (r *rig) killInPipeline(t *testing.T, victim *cluster.Node, position int) {
	var jobs []*job
	var counters []*atomic.Int64
	l := newLoad(t)
	follow := func(j *job) {
		l.repeat(t, func() error { return j.readTail(r.java) })
		jobs, counters = append(jobs, j), append(counters, &j.flushes, &j.reads)
	}

	others := without(r.Nodes(), victim)
	var streams []string
	for i := range others {
		pipeline := slices.Insert([]*cluster.Node{others[i], others[(i+1)%len(others)]}, position, victim)

		shape := on(pipeline...)
		if i == position {
			shape.blockSize = smallBlock
		}
		writer := newJob(r.create(t, r.java, fmt.Sprint("written", i), shape))
		expect.OK(t, writer.flushNext(r.java))
		r.requirePipeline(t, writer.path, pipeline)
		l.repeat(t, func() error { return writer.flushNext(r.java) })
		follow(writer)
		streams = append(streams, writer.path)
	}
	// The NameNode orders an append's pipeline, so the victim's position there is left to chance.
	for i := range 2 {
		appender := newJob(r.put(t, fmt.Sprint("appended", i), on(victim, others[i], others[i+1]), 700))
		l.repeat(t, func() error { return r.appendNext(t.Context(), appender) })
		follow(appender)
	}

	r.advance(t, 3, counters...)
	expect.OK(t, victim.Kill())
	r.advance(t, len(flushSizes), counters...)
	l.stop()
	for _, path := range streams {
		expect.OK(t, r.java.close(path))
	}
	for _, j := range jobs {
		expect.OK(t, j.readBack(r.java, 0))
	}

	expect.OK(t, victim.Start(t.Context(), victim.Make()))
	for _, j := range jobs {
		r.settle(t, j.file)
	}
}

// appendNext first waits for the NameNode to hear of every replica. An append would leave out a node whose report is
// late, and could not take it back as a replacement, since it has the block.
func (r *rig) appendNext(ctx context.Context, j *job) error {
	if err := r.WaitReplication(ctx, j.path, j.replication); err != nil {
		return err
	}
	if err := r.java.append(j.path); err != nil {
		return err
	}
	if err := j.flushNext(r.java); err != nil {
		return err
	}
	return r.java.close(j.path)
}

// killOnlyNode kills a node under streams that have no other replica. Some rest on a partial chunk, and the others are
// rewriting theirs.
func (r *rig) killOnlyNode(t *testing.T) {
	node := r.Node(0)
	var jobs []*job
	for i, sizes := range [][]int{{1}, {700, 100}, {512, 1}, {70_000, 11, 12}} {
		f := r.create(t, r.java, fmt.Sprint("idle", i), on(node))
		f.flush(t, r.java, sizes...)
		jobs = append(jobs, newJob(f))
	}
	appended := r.put(t, "appended", on(node), 700)
	expect.OK(t, r.java.append(appended.path))
	appended.flush(t, r.java, 100)
	jobs = append(jobs, newJob(appended))

	var writers sync.WaitGroup
	var counters []*atomic.Int64
	for i := range 8 {
		j := newJob(r.create(t, r.java, fmt.Sprint("busy", i), on(node)))
		jobs, counters = append(jobs, j), append(counters, &j.flushes)
		writers.Go(func() {
			for err := error(nil); err == nil; { // The kill ends it.
				err = j.flushNext(r.java)
			}
		})
	}
	r.advance(t, len(flushSizes), counters...)
	expect.OK(t, node.Kill())
	writers.Wait()
	expect.OK(t, node.Start(t.Context(), cluster.Ringnode))

	for _, j := range jobs {
		r.recoverLease(t, j.path)
	}
	for _, j := range jobs {
		r.waitClosed(t, j.path)
		length := int(r.lastBlock(t, j.file).NumBytes)
		if length < j.flushed || length > len(j.content) {
			t.Fatalf("%s has %d bytes; %d were flushed and %d sent", j.path, length, j.flushed, len(j.content))
		}
		j.content = j.content[:length]
		r.settle(t, j.file, node)
		j.extend(t, r.java, 600)
		r.settle(t, j.file, node)
	}
}
