package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"ringnode/internal/client"
)

// connectingClients is how many clients get ready at once. More would overflow a DataNode's backlog of connections.
const connectingClients = 32

// Round is one measurement.
type Round struct {
	Workload Workload
	Clients  int   // Each has one operation in progress at most, on connections of its own.
	Size     int64 // The bytes in an operation. By default the workload's.
	Placement

	Files    []*client.File // What Read and PRead read, from [Generator.Prepare].
	Once     bool           // Read ends early once it has read each file, so that none is read from a cache that it filled.
	FileSize int64          // Where Write and HFlush start another file. By default [DefaultFileSize].
	Keep     bool           // Leave the written files in Result.Dir until the Generator is closed.

	WarmUp   time.Duration // The same load, not measured.
	Duration time.Duration
	MaxOps   int64 // Ends the warm-up, and the measured part, early. Zero is no limit.

	// Rate is the operations a second of all clients together, each timed from when it was due. With zero, a client
	// starts an operation when its last has ended.
	Rate float64

	// Before and After, if set, run right around the measured part, while the clients are connected and idle.
	Before, After func() error

	Progress Progress
}

// Run runs a round. Operations that fail are counted in the Result, and are not an error here.
func (g *Generator) Run(ctx context.Context, round Round) (_ *Result, err error) {
	if round, err = g.complete(ctx, round); err != nil {
		return nil, err
	}
	j := &job{Round: round, client: g.client}
	if !round.Workload.Reads() {
		if j.dir, err = g.newDir(ctx, string(round.Workload)); err != nil {
			return nil, err
		}
		if !round.Keep {
			defer func() { err = errors.Join(err, g.client.RemoveAll(context.WithoutCancel(ctx), j.dir)) }()
		}
		if err := j.probe(ctx); err != nil {
			return nil, err
		}
	}
	return j.run(ctx)
}

// complete checks a round, and fills in its defaults.
func (g *Generator) complete(ctx context.Context, r Round) (_ Round, err error) {
	r.Size, r.FileSize = cmp.Or(r.Size, r.Workload.DefaultSize()), cmp.Or(r.FileSize, DefaultFileSize)
	switch {
	case r.Workload.DefaultSize() == 0:
		return r, fmt.Errorf("unknown workload %q", r.Workload)
	case r.Clients < 1 || r.Size < 1 || r.FileSize < 1 || r.Duration <= 0:
		return r, errors.New("a round's clients, sizes and duration must be above zero")
	case r.WarmUp < 0 || r.MaxOps < 0 || !(r.Rate >= 0 && r.Rate <= MaxRate):
		return r, errors.New("a round's warm-up, limit or rate is out of range")
	case r.Workload.Reads() && len(r.Files) == 0:
		return r, fmt.Errorf("%s needs files to read", r.Workload)
	}
	for _, file := range r.Files {
		if r.Workload == PRead && file.Size < r.Size {
			return r, fmt.Errorf("%s has %d bytes, too few for a read of %d", file.Path, file.Size, r.Size)
		}
	}
	if r.Placement, err = g.resolve(ctx, r.Placement); err == nil && r.DataNode != "" {
		r.Files, err = servedBy(r.DataNode, r.Files)
	}
	return r, err
}

// probe finds a placement that cannot be had, before every operation fails for it.
func (j *job) probe(ctx context.Context) error {
	name := j.dir + "/probe"
	return patiently(ctx, time.Second, func() error {
		return cmp.Or(writeFile(ctx, j.client, name, 1, j.Placement), j.client.RemoveAll(ctx, name))
	})
}

func (j *job) run(ctx context.Context) (*Result, error) {
	timer, err := newPreciseTimer(ctx)
	if err != nil {
		return nil, err
	}
	defer timer.close()
	workers := make([]worker, j.Clients)
	for i := range workers {
		workers[i] = j.newWorker(ctx)
	}
	result := &Result{Round: j.Round, Dir: j.dir}
	err = j.measure(ctx, timer, workers, result)
	if closeErr := forEach(workers, worker.close); closeErr != nil {
		result.Failures.add(closeErr)
	}
	if err := cmp.Or(context.Cause(ctx), err); err != nil {
		return nil, err
	}
	return result, nil
}

func (j *job) measure(ctx context.Context, timer timer, workers []worker, result *Result) error {
	if j.WarmUp > 0 {
		if err := j.ready(workers); err != nil {
			return err
		}
		warmUp := newPhase(timer, j.WarmUp, j.Rate, j.MaxOps, &result.Failures)
		stop := j.Progress.Follow("warming up", warmUp.progress)
		warmUp.run(ctx, workers)
		stop()
	}
	if err := cmp.Or(context.Cause(ctx), j.ready(workers)); err != nil {
		return err
	}
	measured := newPhase(timer, j.Duration, j.Rate, j.MaxOps, &result.Failures)
	defer j.Progress.Follow("measuring", measured.progress)()
	if err := call(j.Before); err != nil {
		return err
	}
	dials := j.client.Dials()
	measured.run(ctx, workers)
	result.Dials = j.client.Dials() - dials
	if err := call(j.After); err != nil {
		return err
	}
	result.Measurement = measured.measurement()
	return nil
}

func (j *job) ready(workers []worker) error {
	j.filesRead.Store(0)
	var failed atomic.Bool // Spares the rest a wait for the same failure.
	return forEach(workers, func(w worker) (err error) {
		if !failed.Load() {
			err = w.ready()
			failed.CompareAndSwap(false, err != nil)
		}
		return err
	})
}

func forEach(workers []worker, do func(worker) error) error {
	var group errgroup.Group
	group.SetLimit(connectingClients)
	for _, w := range workers {
		group.Go(func() error { return do(w) })
	}
	return group.Wait()
}

func call(hook func() error) error {
	if hook == nil {
		return nil
	}
	return hook()
}
