package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"ringnode/internal/cluster"
)

// workloadResult holds each side's rounds of one row.
type workloadResult struct {
	workload
	samples map[cluster.Make][]sample
}

// comparison is the running clusters, by make.
type comparison struct {
	*options
	clusters map[cluster.Make]*side
}

// measureWorkloads runs the rows that Hadoop's client drives. With an error, it returns the rows that were finished.
func measureWorkloads(ctx context.Context, o *options) (results []workloadResult, err error) {
	if len(o.workloads) == 0 {
		return nil, nil
	}
	d, err := startDriver(ctx)
	if err != nil {
		return nil, err
	}
	c := comparison{o, map[cluster.Make]*side{}}
	defer func() {
		err = errors.Join(err, d.close())
		for _, s := range c.clusters {
			err = closeCluster(ctx, s.Cluster, err)
		}
	}()
	if err := c.start(ctx, d); err != nil {
		return nil, err
	}
	for _, w := range o.workloads {
		result, err := c.measure(ctx, w)
		if err != nil {
			return results, fmt.Errorf("%s: %w", w.name, err)
		}
		results = append(results, result)
	}
	return results, nil
}

// closeCluster closes a cluster after work that ended with err, and adds its logs to a failure.
func closeCluster(ctx context.Context, c *cluster.Cluster, err error) error {
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w\n%s", err, c.LogTails(8))
	}
	return errors.Join(err, c.Close())
}

func (c comparison) start(ctx context.Context, d *driver) error {
	native, err := ask[bool](d, "native")
	if err != nil {
		return err
	}
	if !native {
		return errors.New("libhadoop does not work here, and Java would be measured unfairly without it")
	}
	for _, m := range c.sides {
		log.Printf("starting a NameNode and three %v DataNodes", m)
		s, err := startSide(ctx, c.options, m, d)
		if err != nil {
			return err
		}
		c.clusters[m] = s
		if slices.ContainsFunc(c.workloads, workload.reads) {
			log.Print("writing the files to read")
			if err := s.writeReadData(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c comparison) measure(ctx context.Context, w workload) (workloadResult, error) {
	result := workloadResult{w, map[cluster.Make][]sample{}}
	for _, m := range c.sides {
		if err := c.warm(ctx, c.clusters[m], w); err != nil {
			return result, err
		}
	}
	for round := range c.rounds {
		for _, m := range c.turns(round) {
			got, err := c.oneRound(ctx, c.clusters[m], w, fmt.Sprint("round ", round+1))
			if err != nil {
				return result, err
			}
			result.samples[m] = append(result.samples[m], got)
		}
	}
	if c.profiling() {
		if err := c.profile(ctx, c.clusters[cluster.Ringnode], w); err != nil {
			return result, err
		}
	}
	for _, s := range c.clusters {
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
	got, err := s.measure(w, c.round)
	if err != nil {
		return got, err
	}
	samples := []sample{got}
	log.Printf("%-8s %-8s %-8v  CPU %-14s %-16s p50 %-9s p99 %s", w.name, label, s.make, w.unit.formatCPU(w.unit.cpu(got)),
		w.unit.formatRate(w.unit.rate(got)), formatSeconds(percentile(samples, 50)), formatSeconds(percentile(samples, 99)))
	return got, s.tidy(ctx, w)
}

// profile runs one more round under perf, whose own cost then stays out of the figures.
func (c comparison) profile(ctx context.Context, s *side, w workload) error {
	err := recordProfile(ctx, c.perfDir, w.name, s.pids(), func() error {
		_, err := s.measure(w, c.round)
		return err
	})
	if err != nil {
		return err
	}
	return s.tidy(ctx, w)
}
