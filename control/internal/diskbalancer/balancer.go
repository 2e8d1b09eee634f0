// Package diskbalancer carries out the plans of `hdfs diskbalancer`, which move replicas between one node's volumes.
package diskbalancer

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/store"
)

// Options configure a [Balancer].
type Options struct {
	Store *store.Store
	config.DiskBalancer
	RolledBack bool // The node was started with -rollback, and so takes no plan.

	Clock clock.Clock // Nil is the system's.
	Log   *slog.Logger
}

// result is how the last plan stands. The values are those on the wire.
type result uint32

const (
	noPlan result = iota
	underProgress
	done
	cancelled
)

// stopTime is how long a cancellation waits for the move in progress, whose disk may hang.
const stopTime = 10 * time.Second

// Balancer runs one plan at a time. No goroutine exists while there is none.
type Balancer struct {
	opts Options

	mu       sync.Mutex // Guards the fields below, and the progress of a job.
	enabled  bool
	validity time.Duration
	job      *job // The last that was submitted.
}

// job is a plan that has been accepted.
type job struct {
	id, file string
	result   result
	steps    []*step
	cancel   context.CancelFunc
	ended    chan struct{}
}

// New starts nothing.
func New(opts Options) *Balancer {
	opts.Clock = cmp.Or[clock.Clock](opts.Clock, clock.System{})
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	none := &job{cancel: func() {}, ended: make(chan struct{})}
	close(none.ended)
	return &Balancer{opts: opts, enabled: opts.Enabled, validity: opts.PlanValidity, job: none}
}

// SetEnabled never blocks. Turning the balancer off cancels its plan, which nobody could do afterwards.
func (b *Balancer) SetEnabled(enabled bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.enabled = enabled; !enabled {
		b.job.abort()
	}
}

// SetPlanValidity sets how old a plan may be when it is submitted.
func (b *Balancer) SetPlanValidity(validity time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.validity = validity
}

// Close cancels the plan. It must return before the store is closed.
func (b *Balancer) Close() {
	b.mu.Lock()
	b.enabled = false
	j := b.job
	j.abort()
	b.mu.Unlock()
	b.await(j)
}

// abort needs the balancer's mutex.
func (j *job) abort() {
	if j.result == underProgress {
		j.result = cancelled
		j.cancel()
	}
}

func (b *Balancer) await(j *job) {
	expired, cancel := clock.After(b.opts.Clock, stopTime)
	defer cancel()
	select {
	case <-j.ended:
	case <-expired:
		b.opts.Log.Warn("the disk balancer's last move waits for a disk", "plan", j.id)
	}
}

func (b *Balancer) submit(s submission) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.opts.RolledBack:
		return refusal("Datanode is in special state, e.g. Upgrade/Rollback etc. Disk balancing not permitted.")
	case !b.enabled:
		return errDisabled
	case b.job.result == underProgress:
		return refusal("Executing another plan: %s, from %s.", b.job.id, b.job.file)
	}
	steps, err := b.accept(s)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	b.job = &job{id: s.id, file: s.file, result: underProgress, steps: steps, cancel: cancel, ended: make(chan struct{})}
	go b.run(ctx, b.job)
	return nil
}

func (b *Balancer) run(ctx context.Context, j *job) {
	defer close(j.ended)
	defer j.cancel()
	log := b.opts.Log.With("plan", j.id)
	log.Info("executing a disk balancer plan", "file", j.file)
	for _, s := range j.steps {
		if ctx.Err() == nil {
			b.carryOut(ctx, s, log.With("from", s.source.Dir(), "to", s.target.Dir()))
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if j.result == underProgress {
		j.result = done
	}
	log.Info("a disk balancer plan has ended", "result", j.result)
}

func (b *Balancer) cancel(id string) error {
	b.mu.Lock()
	j, enabled := b.job, b.enabled
	known := id != "" && strings.EqualFold(id, j.id)
	if known {
		j.abort()
	}
	b.mu.Unlock()
	switch {
	case !enabled:
		return errDisabled
	case !known:
		return refusal("No such plan.")
	}
	b.await(j)
	return nil
}

func (b *Balancer) volume(storageID string) *store.Volume {
	volumes := b.opts.Store.Volumes()
	if i := slices.IndexFunc(volumes, func(v *store.Volume) bool { return v.Storage().ID == storageID }); i >= 0 {
		return volumes[i]
	}
	return nil
}
