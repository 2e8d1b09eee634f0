package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/loadgen"
)

// scaleConf lets one node take 10,000 connections at once.
var scaleConf = cluster.Conf{"dfs.datanode.max.transfer.threads": "16384", "ipc.server.listen.queue.size": "4096"}

// measureScale shows how one ringnode's costs grow with its connections, loops and replicas.
func measureScale(ctx context.Context, o *options) (tables string, err error) {
	log.Print("starting one ringnode, to scale")
	c, err := startCluster(ctx, o, nil, cluster.NodeOptions{Make: cluster.Ringnode, Conf: scaleConf.With(o.conf)})
	if err != nil {
		return "", err
	}
	defer func() { err = closeCluster(ctx, c, err) }()
	lean, err := openLean(ctx, c, "", loadgen.DataSet{Files: readFiles, FileSize: fileBytes, Placement: oneReplica})
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, lean.Close()) }()

	connections, err := connectionsTable(ctx, lean)
	if err != nil {
		return "", err
	}
	loops, err := loopsTable(ctx, lean)
	if err != nil {
		return "", err
	}
	writers, err := writersTable(ctx, lean)
	if err != nil {
		return "", err
	}
	replicas, err := replicasTable(ctx, o)
	return connections + "\n" + writers + "\n" + loops + "\n" + replicas, err
}

func connectionsTable(ctx context.Context, lean *leanClient) (string, error) {
	table, node := header("Connections to one ringnode, all reading 4 KiB", "rate", "CPU", "resident memory"), lean.cluster.Node(0)
	for _, clients := range []int{100, 1000, 10_000} {
		if err := node.Restart(ctx, cluster.Ringnode); err != nil {
			return "", err
		}
		got, err := lean.run(ctx, loadgen.Round{Workload: loadgen.PRead, Clients: clients, WarmUp: 2 * time.Second, Duration: 2 * time.Second})
		if err != nil {
			return "", fmt.Errorf("%d connections: %w", clients, err)
		}
		peak, err := procKibibytes(fmt.Sprintf("/proc/%d/status", node.PID()), "VmHWM")
		if err != nil {
			return "", err
		}
		table += row(formatCount(clients), perRead.formatRate(perRead.leanRate(got)), perRead.formatCPU(perRead.leanCPU(got)), formatBytes(float64(peak)))
	}
	return table, nil
}

func writersTable(ctx context.Context, lean *leanClient) (string, error) {
	table, perFile := header("Writers of 10 KiB files to one ringnode", "rate", "CPU"), unit{"file", 1}
	for _, clients := range []int{1, 16, 256} {
		round := loadgen.Round{Workload: loadgen.Create, Clients: clients, Placement: oneReplica, WarmUp: 4 * time.Second, Duration: 3 * time.Second}
		got, err := lean.run(ctx, round)
		if err != nil {
			return "", fmt.Errorf("%d writers: %w", clients, err)
		}
		table += row(formatCount(clients), perFile.formatRate(perFile.leanRate(got)), perFile.formatCPU(perFile.leanCPU(got)))
	}
	return table, nil
}

func loopsTable(ctx context.Context, lean *leanClient) (string, error) {
	node, rows := lean.cluster.Node(0), leanRows[:2]
	samples := make([][2][]leanSample, len(rows))
	for round := range 2 * leanRounds {
		node.Conf["ringnode.loops"] = strconv.Itoa(1 + round%2)
		if err := node.Restart(ctx, cluster.Ringnode); err != nil {
			return "", err
		}
		for i, r := range rows {
			r.round.WarmUp, r.round.Duration = leanWarmUp, leanRound
			got, err := lean.run(ctx, r.round)
			if err != nil {
				return "", err
			}
			samples[i][round%2] = append(samples[i][round%2], got)
		}
	}
	table := header("Loops of one ringnode", "rate, one", "rate, two", "CPU, one", "CPU, two")
	for i, r := range rows {
		rate := func(loops int) string { return r.unit.formatRate(median(each(samples[i][loops-1], r.unit.leanRate))) }
		cpu := func(loops int) string { return r.unit.formatCPU(median(each(samples[i][loops-1], r.unit.leanCPU))) }
		table += row(r.title, rate(1), rate(2), cpu(1), cpu(2))
	}
	return table, nil
}

// Millions of replicas would take more inodes than many disks have, so they are measured by a Go benchmark.
const replicaBenchmarkPackage = "ringnode/control/internal/namenode"

var replicaBenchmarkLine = regexp.MustCompile(`BenchmarkManyReplicas/(\d+)\S*\s.*?(\S+) heap-bytes\s+(\S+) load-seconds\s+(\S+) report-bytes\s+(\S+) report-seconds`)

func (o *options) replicaBenchmark() string { return filepath.Join(o.dir, "replicas.test") }

func buildReplicaBenchmark(o *options) error {
	if output, err := exec.Command("go", "test", "-c", "-o", o.replicaBenchmark(), replicaBenchmarkPackage).CombinedOutput(); err != nil {
		return fmt.Errorf("build the benchmarks of %s: %w: %s", replicaBenchmarkPackage, err, output)
	}
	return nil
}

func replicasTable(ctx context.Context, o *options) (string, error) {
	output, err := exec.CommandContext(ctx, o.replicaBenchmark(), "-test.run=^$", "-test.bench=ManyReplicas", "-test.benchtime=1x").CombinedOutput()
	lines := replicaBenchmarkLine.FindAllStringSubmatch(string(output), -1)
	if err != nil || len(lines) == 0 {
		return "", errors.Join(err, fmt.Errorf("the benchmark of the replica map printed: %s", output))
	}
	table := header("Replicas in one map, listed by no disk", "load", "heap", "full report", "its size")
	for _, line := range lines {
		var n [5]float64
		for i := range n {
			if n[i], err = strconv.ParseFloat(line[i+1], 64); err != nil {
				return "", err
			}
		}
		table += row(formatCount(int(n[0])), formatSeconds(n[2]), formatBytes(n[1]), formatSeconds(n[4]), formatBytes(n[3]))
	}
	return table, nil
}
