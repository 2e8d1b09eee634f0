package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"strings"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/loadgen"
)

// workloadResult holds each side's rounds of one row.
type workloadResult struct {
	workload
	samples map[cluster.Make][]sample
	onEpoll []sample
}

// comparison is the running clusters.
type comparison struct {
	*options
	all      []*side
	clusters map[cluster.Make]*side // All but the one on epoll.
}

// compare runs the rows that need a cluster of each make. With an error, the report has those that were finished.
func compare(ctx context.Context, o *options, r *report) (err error) {
	d, err := startDriver(ctx)
	if err != nil {
		return err
	}
	if err := errors.Join(r.setup.describeLibhadoop(d), d.close()); err != nil {
		return err
	}
	for _, at := range sites {
		at.workloads = slices.DeleteFunc(slices.Clone(at.workloads), func(w workload) bool { return !o.runs(w.name) })
		if lean := at.conf == nil && o.runs(leanRowName); lean || len(at.workloads) > 0 {
			err = errors.Join(err, (comparison{options: o, clusters: map[cluster.Make]*side{}}).run(ctx, at, lean, r))
		}
		if ctx.Err() != nil {
			break
		}
	}
	return err
}

func (c comparison) run(ctx context.Context, at site, lean bool, r *report) (err error) {
	d, err := startDriver(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.close(), removeSockets()) }()
	defer func() {
		for _, s := range c.all {
			if s.lean != nil {
				err = errors.Join(err, s.lean.Close())
			}
			err = closeCluster(ctx, s.Cluster, err)
		}
	}()
	if err := c.start(ctx, at, d); err != nil {
		return err
	}
	for _, w := range at.workloads {
		result, err := c.measure(ctx, w)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		r.workloads = append(r.workloads, result)
	}
	if lean {
		err = c.runLeanRows(ctx, r)
	}
	return err
}

// start brings up a site's clusters, and writes what its rows read.
func (c *comparison) start(ctx context.Context, at site, d *driver) error {
	add := func(m cluster.Make, engine string) (*side, error) {
		log.Printf("starting a NameNode and %d %v DataNodes", at.nodes, m)
		s, err := startSide(ctx, c.options, at, m, engine, d)
		if err != nil {
			return nil, err
		}
		c.all = append(c.all, s)
		if at.watched || slices.ContainsFunc(at.workloads, workload.reads) {
			err = at.prepare(s, ctx)
		}
		return s, err
	}
	var err error
	if at.epoll && c.epoll && len(at.workloads) > 0 && slices.Contains(c.sides, cluster.Ringnode) {
		_, err = add(cluster.Ringnode, epollEngine) // First, so that Java's round is next to each engine's.
	}
	for _, m := range c.sides {
		if err == nil {
			c.clusters[m], err = add(m, ringEngine)
		}
	}
	return err
}

func (c comparison) runLeanRows(ctx context.Context, r *report) (err error) {
	for _, s := range c.clusters {
		if s.lean, err = openLean(ctx, s.Cluster, "", loadgen.DataSet{Files: readFiles, FileSize: fileBytes, Placement: threeReplicas}); err != nil {
			return err
		}
		s.keptBlocks += readFiles * threeReplicas.Replication
	}
	if r.curves, err = c.measureCurves(ctx); err != nil {
		return err
	}
	for _, row := range leanRows {
		result, err := c.measureLean(ctx, row)
		if err != nil {
			return err
		}
		r.lean = append(r.lean, result)
	}
	r.idle, err = c.measureIdle()
	return err
}

// closeCluster closes a cluster after work that ended with err, and adds its logs to a failure.
func closeCluster(ctx context.Context, c *cluster.Cluster, err error) error {
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w\n%s", err, c.LogTails(8))
	}
	return errors.Join(err, c.Close())
}

func (c comparison) measure(ctx context.Context, w workload) (workloadResult, error) {
	result := workloadResult{workload: w, samples: map[cluster.Make][]sample{}}
	for _, s := range c.all {
		if err := c.warm(ctx, s, w); err != nil {
			return result, err
		}
	}
	rounds := c.rounds
	if w.moreRounds {
		rounds *= 2
	}
	for round := range rounds {
		for _, s := range inTurn(c.all, round) {
			got, err := c.oneRound(ctx, s, w, fmt.Sprint("round ", round+1))
			if err != nil {
				return result, err
			}
			if s.engine == epollEngine {
				result.onEpoll = append(result.onEpoll, got)
			} else {
				result.samples[s.make] = append(result.samples[s.make], got)
			}
		}
	}
	if c.profiling() {
		if err := c.profile(ctx, c.clusters[cluster.Ringnode], w); err != nil {
			return result, err
		}
	}
	for _, s := range c.all {
		if err := s.deleteWritten(ctx); err != nil {
			return result, err
		}
	}
	return result, nil
}

// warm runs unmeasured rounds. ringnode has no JIT, so its share only fills caches and warms its NameNode.
func (c comparison) warm(ctx context.Context, s *side, w workload) error {
	left := c.warmUp * time.Duration(max(w.warmUpScale, 1))
	if s.make == cluster.Ringnode {
		left /= 4
	}
	if w.pause > 0 { // Its rounds are too short to warm anything.
		w.kind, w.pause = strings.TrimSuffix(w.kind, "-once"), 0
	}
	for left > 0 {
		got, err := c.oneRound(ctx, s, w, "warm-up")
		if err != nil {
			return err
		}
		left -= got.elapsed
	}
	return nil
}

func (c comparison) oneRound(ctx context.Context, s *side, w workload, label string) (sample, error) {
	got, err := s.measure(ctx, w, c.round)
	if err != nil {
		return got, err
	}
	samples := []sample{got}
	log.Printf("%-13s %-8s %-8v  CPU %-14s %-16s p50 %-9s p99 %s", w.name, label, s, w.unit.formatCPU(w.unit.cpu(got)),
		w.unit.formatRate(w.unit.rate(got)), formatSeconds(percentile(samples, 50)), formatSeconds(percentile(samples, 99)))
	return got, s.tidy(ctx, w)
}

// profile runs one more round under perf, whose own cost then stays out of the figures.
func (c comparison) profile(ctx context.Context, s *side, w workload) error {
	err := recordProfile(ctx, c.perfDir, w.name, s.pids(), func() error {
		_, err := s.measure(ctx, w, c.round)
		return err
	})
	if err != nil {
		return err
	}
	return s.tidy(ctx, w)
}
