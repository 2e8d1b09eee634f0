package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/cluster"
)

const (
	roundLength   = 5 * time.Minute
	progressEvery = 30 * time.Second
	retryEvery    = 500 * time.Millisecond
)

// trial is one run. Each of its rounds is a storm of load and faults, then an audit, then a look at the idle survivor.
type trial struct {
	options
	cluster  *cluster.Cluster
	survivor *cluster.Node // A ringnode that is frozen and damaged but never stopped, so that a leak adds up.
	client   *client
	ledger   ledger
	tally    tally
	verdict  verdict

	abort     context.CancelCauseFunc // For when the cluster cannot go on.
	rushUntil atomic.Int64            // Until then, in Unix nanoseconds, the load makes no pauses.
	damaged   sync.Map                // Each [damagedReplica] of the run.
	quiet     []footprint             // The survivor's, after each audit.
}

func runTrial(ctx context.Context, c *cluster.Cluster, o options) (err error) {
	t := &trial{options: o, cluster: c, survivor: c.Node(0)}
	ctx, t.abort = context.WithCancelCause(ctx)
	defer t.abort(nil)
	if t.client, err = startClient(ctx, c, &t.tally, t.abort); err != nil {
		return err
	}
	defer t.client.stop()

	start := time.Now()
	var progress sync.WaitGroup
	progress.Go(func() { t.showProgress(ctx, start) })
	t.runRounds(ctx, start)
	aborted := context.Cause(ctx)
	t.abort(nil)
	progress.Wait()

	if aborted == nil {
		t.verdict.add(checkFlat(t.quiet))
		if t.tally.get(bytesAcknowledged) == 0 || t.tally.get(bytesCompared) == 0 {
			t.verdict.add(fmt.Errorf("%w: the client wrote or read nothing", errStalled))
		}
	}
	t.summarize(time.Since(start))
	return errors.Join(aborted, t.verdict.err())
}

func (t *trial) runRounds(ctx context.Context, start time.Time) {
	rounds := max(2, int(t.duration/roundLength))
	length := t.duration / time.Duration(rounds)
	actors := t.cast()
	for round := 1; round <= rounds && ctx.Err() == nil; round++ {
		log.Printf("round %d of %d", round, rounds)
		// An audit takes its time from the next storm, but never more than half.
		t.storm(ctx, actors, max(length/2, time.Until(start.Add(time.Duration(round)*length))))
		t.audit(ctx)
		idle, err := idleFootprint(ctx, t.survivor)
		if err != nil {
			t.abort(err)
			return
		}
		t.quiet = append(t.quiet, idle)
		log.Printf("idle, %v has %v", t.survivor, idle)
	}
}

// An actor does one thing at each call, and finishes it.
type actor func(context.Context)

func (t *trial) cast() []actor {
	var streams uint64
	dice := func() *rand.Rand {
		streams++
		return rand.New(rand.NewPCG(t.seed, streams))
	}
	actors := []actor{newDisrupter(t, dice()).act, newDamager(t, dice()).act}
	for range writers {
		actors = append(actors, (&writer{t, dice()}).act)
	}
	for range readers {
		actors = append(actors, (&reader{t, dice()}).act)
	}
	return actors
}

// storm runs the actors for a time, and then lets each finish. After it, every node is up and every file closed.
func (t *trial) storm(ctx context.Context, actors []actor, length time.Duration) {
	start := time.Now()
	var running sync.WaitGroup
	for _, act := range actors {
		running.Go(func() {
			for time.Since(start) < length && ctx.Err() == nil {
				act(ctx)
			}
		})
	}
	running.Wait()
	t.tally.add(stormSeconds, int(length.Seconds()))
}

// condemn records what is wrong with a file, and leaves the file as it is for a post-mortem. The run goes on.
func (t *trial) condemn(ctx context.Context, f *file, err error) {
	if ctx.Err() == nil && t.ledger.remove(f) {
		t.verdict.add(fmt.Errorf("%s: %w", f.path, err))
	}
}

// retry calls try until it succeeds or finds a loss. Any other error says nothing about the data, so it is a stall if
// it lasts until the deadline.
func retry(ctx context.Context, deadline time.Time, what string, try func() error) error {
	for {
		err := try()
		if err == nil || errors.Is(err, errLost) {
			return err
		}
		if time.Now().After(deadline) || !sleep(ctx, retryEvery) {
			return fmt.Errorf("%w: wait for %s: %w", errStalled, what, err)
		}
	}
}

func patiently() time.Time { return time.Now().Add(patience) }

// sleep reports whether ctx outlasted d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// around returns a time between half and one and a half times mean.
func around(dice *rand.Rand, mean time.Duration) time.Duration {
	return mean/2 + time.Duration(dice.Int64N(int64(mean)))
}

func pick[T any](dice *rand.Rand, from []T) T { return from[dice.IntN(len(from))] }

// deck deals all its cards, in random order, before it repeats one. So even a short run meets most kinds of fault.
type deck[T any] struct {
	cards []T
	order []int
}

func (d *deck[T]) deal(dice *rand.Rand) T {
	if len(d.order) == 0 {
		d.order = dice.Perm(len(d.cards))
	}
	card := d.cards[d.order[0]]
	d.order = d.order[1:]
	return card
}
