package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/loadgen"
)

// The lean client's rounds are fewer and shorter than those of Hadoop's, which have warmed the DataNodes.
const (
	leanRounds = 3
	leanRound  = 1500 * time.Millisecond
	leanWarmUp = 300 * time.Millisecond

	// deletionTime lets the NameNode order the last round's files deleted. There is no count to wait for:
	// a replica whose report comes after its file was deleted stays until the next full report.
	deletionTime = 4 * time.Second
)

// leanRow is a row of the table that `ringnode bench`'s client drives.
type leanRow struct {
	title string
	unit  unit
	round loadgen.Round
	cold  bool // The files leave the page cache before each round.
}

var (
	oneReplica    = loadgen.Placement{Replication: 1}
	threeReplicas = loadgen.Placement{Replication: 3}
	perRead       = unit{"read", 1}
)

var leanRows = []leanRow{
	{"stream read, 4 clients", gibibyte, loadgen.Round{Workload: loadgen.Read, Clients: 4}, false},
	{"4 KiB reads, 64 clients", perRead, loadgen.Round{Workload: loadgen.PRead, Clients: 64}, false},
	{"4 KiB reads, 1 client", perRead, loadgen.Round{Workload: loadgen.PRead, Clients: 1}, false},
	{"cold stream read, 4 clients", gibibyte, loadgen.Round{Workload: loadgen.Read, Clients: 4, Once: true}, true},
	{"cold 4 KiB reads, 16 clients", perRead, loadgen.Round{Workload: loadgen.PRead, Clients: 16, MaxOps: 4000}, true},
	{"stream write, 1 replica, 4 clients", gibibyte, loadgen.Round{Workload: loadgen.Write, Clients: 4, Placement: oneReplica, MaxOps: 1536}, false},
	{"stream write, 3 replicas, 4 clients", gibibyte, loadgen.Round{Workload: loadgen.Write, Clients: 4, Placement: threeReplicas, MaxOps: 512}, false},
	{"hflush, 3 replicas, 1 client", unit{"flush", 1}, loadgen.Round{Workload: loadgen.HFlush, Clients: 1, Placement: threeReplicas}, false},
	{"10 KiB files, 3 replicas, 16 clients", unit{"file", 1}, loadgen.Round{Workload: loadgen.Create, Clients: 16, Placement: threeReplicas}, false},
}

// leanSample is what one round of the lean client measured.
type leanSample struct {
	cpu time.Duration
	loadgen.Measurement
}

func (u unit) leanCPU(s leanSample) float64  { return s.cpu.Seconds() / float64(s.Ops) * u.ops }
func (u unit) leanRate(s leanSample) float64 { return float64(s.Ops) / u.ops / s.Elapsed.Seconds() }

// leanPercentile is the latency, in seconds, that p percent of all the rounds' operations stay within.
func leanPercentile(rounds []leanSample, p float64) float64 {
	all := hdrhistogram.Import(rounds[0].Latency.Export())
	for _, round := range rounds[1:] {
		all.Merge(round.Latency)
	}
	return time.Duration(all.ValueAtPercentile(p)).Seconds()
}

// leanClient is the load generator on one cluster, with files to read.
type leanClient struct {
	*loadgen.Generator
	cluster *cluster.Cluster
	files   []*client.File
}

// openLean works under parent, or under the default if that is empty.
func openLean(ctx context.Context, c *cluster.Cluster, parent string, set loadgen.DataSet) (*leanClient, error) {
	nameNode := strings.TrimPrefix(c.URI(), "hdfs://")
	g, err := loadgen.Open(ctx, loadgen.Options{Options: client.Options{NameNodes: []string{nameNode}}, Parent: parent})
	if err != nil {
		return nil, err
	}
	files, err := g.Prepare(ctx, set)
	if err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return &leanClient{g, c, files}, nil
}

// run measures one round, in which no operation may fail.
func (l *leanClient) run(ctx context.Context, round loadgen.Round) (s leanSample, err error) {
	var before, after time.Duration
	pids := pidsOf(l.cluster)
	round.Before = func() (err error) { before, err = cpuTime(pids); return err }
	round.After = func() (err error) { after, err = cpuTime(pids); return err }
	if round.Workload.Reads() {
		round.Files = l.files
	}
	result, err := l.Run(ctx, round)
	if err != nil {
		return s, err
	}
	if result.Failures.Count > 0 {
		return s, fmt.Errorf("%d operations failed: %v", result.Failures.Count, result.Failures.Messages)
	}
	return leanSample{after - before, result.Measurement}, nil
}

type leanResult struct {
	leanRow
	samples map[cluster.Make][]leanSample
}

func (c comparison) measureLean(ctx context.Context, row leanRow) (leanResult, error) {
	result := leanResult{row, map[cluster.Make][]leanSample{}}
	for round := range leanRounds {
		for _, m := range c.turns(round) {
			got, err := c.clusters[m].leanRound(ctx, row)
			if err != nil {
				return result, fmt.Errorf("%s: %w", row.title, err)
			}
			log.Printf("lean %-36s %-8v  CPU %-14s %s", row.title, m, row.unit.formatCPU(row.unit.leanCPU(got)), row.unit.formatRate(row.unit.leanRate(got)))
			result.samples[m] = append(result.samples[m], got)
		}
	}
	return result, nil
}

func (s *side) leanRound(ctx context.Context, row leanRow) (leanSample, error) {
	round := row.round
	round.Duration = leanRound
	var err error
	switch {
	case row.cold:
		err = errors.Join(syncFilesystem(s.Dir), evictReplicas(s.Dir))
	case round.Workload == loadgen.Write:
		round.Duration = time.Minute // It ends at MaxOps.
		time.Sleep(deletionTime)
		err = errors.Join(syncFilesystem(s.Dir), warmFreeMemory())
	default:
		round.WarmUp = leanWarmUp
	}
	if err != nil {
		return leanSample{}, err
	}
	return s.lean.run(ctx, round)
}

func leanTable(results []leanResult) string {
	table := header("Lean client (Java / ringnode)", "rate", "rate ratio", "p50", "p99", "p99.9", "CPU", "CPU ratio")
	for _, r := range results {
		pair := func(figure func([]leanSample) float64, format func(float64) string) (text string, ratio float64) {
			java, ours := r.samples[cluster.Java], r.samples[cluster.Ringnode]
			if len(java) == 0 || len(ours) == 0 {
				return format(figure(append(java, ours...))), 0
			}
			return format(figure(java)) + " / " + format(figure(ours)), figure(java) / figure(ours)
		}
		rate, slower := pair(func(s []leanSample) float64 { return median(each(s, r.unit.leanRate)) }, r.unit.formatRate)
		cpu, costlier := pair(func(s []leanSample) float64 { return median(each(s, r.unit.leanCPU)) }, r.unit.formatCPU)
		cells := []string{r.title, rate, absent}
		for _, p := range []float64{50, 99, 99.9} {
			text, _ := pair(func(s []leanSample) float64 { return leanPercentile(s, p) }, formatSeconds)
			cells = append(cells, text)
		}
		if cells = append(cells, cpu, absent); costlier > 0 {
			cells[2], cells[len(cells)-1] = formatRatio(1/slower), formatRatio(costlier)
		}
		table += row(cells...)
	}
	return table
}
