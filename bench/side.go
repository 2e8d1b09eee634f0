package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/cluster"
)

const (
	readDir    = "/read"
	writtenDir = "/written"
	// afterglow is how long CPU is still counted once the client is done, to catch work that a node put off.
	afterglow = 200 * time.Millisecond
)

// The engine is named, lest a host that denies io_uring have epoll measured in its place.
const engineKey, ringEngine, epollEngine = "ringnode.engine", "io_uring", "epoll"

// nameNodeConf lets the NameNode order deletions at once, and keeps it from leaving a busy node out of a pipeline of three.
var nameNodeConf = cluster.Conf{
	"dfs.namenode.redundancy.interval.seconds":       "1",
	"dfs.namenode.invalidate.work.pct.per.iteration": "1.0",
	"dfs.namenode.redundancy.considerLoad":           "false",
	"dfs.block.invalidate.limit":                     "100000",
	"dfs.namenode.safemode.extension":                "0",
}

// side is a cluster of DataNodes of one make.
type side struct {
	*cluster.Cluster
	make       cluster.Make
	engine     string // Of a ringnode.
	driver     *driver
	lean       *leanClient
	watched    bool
	rounds     int // Numbers the directories that are written.
	keptBlocks int // The replicas of the files that are read.
}

// sample is what one round of one side measured.
type sample struct {
	cpu, elapsed time.Duration
	latencies    []time.Duration // One for each operation.
}

func startSide(ctx context.Context, o *options, at site, m cluster.Make, engine string, d *driver) (*side, error) {
	node := cluster.NodeOptions{Make: m}
	if m == cluster.Ringnode {
		node.Conf = cluster.Conf{engineKey: engine}.With(o.conf)
	}
	c, err := startCluster(ctx, o, at.conf, slices.Repeat([]cluster.NodeOptions{node}, at.nodes)...)
	if err != nil {
		return nil, err
	}
	if err := d.connect(c.URI(), at.conf); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return &side{Cluster: c, make: m, engine: engine, driver: d, watched: at.watched}, nil
}

func (s *side) String() string {
	if s.engine == epollEngine {
		return s.engine
	}
	return s.make.String()
}

func startCluster(ctx context.Context, o *options, conf cluster.Conf, nodes ...cluster.NodeOptions) (*cluster.Cluster, error) {
	c, err := cluster.Start(ctx, cluster.Options{Nodes: nodes, Conf: nameNodeConf.With(conf), Stock: true, Binary: o.binary, TempDir: o.dir})
	if err != nil {
		return nil, err
	}
	for _, node := range c.Nodes() {
		if node.Make() == cluster.Java {
			err = errors.Join(err, requireLibhadoop(node.PID()))
		}
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (s *side) pids() []int { return pidsOf(s.Cluster) }

func pidsOf(c *cluster.Cluster) []int {
	var pids []int
	for _, node := range c.Nodes() {
		pids = append(pids, node.PID())
	}
	return pids
}

// measure runs one round, with no dirty pages left from before it.
func (s *side) measure(ctx context.Context, w workload, length time.Duration) (result sample, err error) {
	dir := cmp.Or(w.dir, readDir)
	if !w.reads() {
		s.rounds++
		dir = fmt.Sprintf("%s/%d", writtenDir, s.rounds)
	}
	if err := syncFilesystem(s.Dir); err != nil {
		return result, err
	}
	if w.fillsCache() {
		if err := warmFreeMemory(); err != nil {
			return result, err
		}
	}
	if w.rebuilds() {
		stop, warmErr := trickleWarmMemory()
		if warmErr != nil {
			return result, warmErr
		}
		defer func() { err = errors.Join(err, stop()) }()
	}
	if w.churn {
		stop, churnErr := s.churn(ctx)
		if churnErr != nil {
			return result, churnErr
		}
		defer func() { err = errors.Join(err, stop()) }()
	}
	if s.watched {
		stop := s.watch(ctx)
		defer func() { err = errors.Join(err, stop()) }()
	}
	time.Sleep(w.pause)
	before, err := cpuTime(s.pids())
	if err != nil {
		return result, err
	}
	if result.elapsed, err = s.driver.run(s.URI(), dir, w, length); err != nil {
		return result, err
	}
	time.Sleep(afterglow)
	after, err := cpuTime(s.pids())
	if err != nil {
		return result, err
	}
	result.cpu = after - before
	result.latencies, err = ask[[]time.Duration](s.driver, "latencies")
	if err == nil && len(result.latencies) == 0 {
		err = fmt.Errorf("a round of %v is too short for a single operation", length)
	}
	return result, err
}

// tidy follows a round, outside anyone's account: it reads back what was written, and deletes it if it is large.
func (s *side) tidy(ctx context.Context, w workload) error {
	if _, err := ask[time.Duration](s.driver, "verify"); err != nil || !w.fillsCache() && !w.rebuilds() {
		return err
	}
	return s.deleteWritten(ctx)
}

// deleteWritten returns once the DataNodes have deleted all that the rounds wrote.
func (s *side) deleteWritten(ctx context.Context) error {
	if _, err := ask[bool](s.driver, "delete", s.URI(), writtenDir); err != nil {
		return err
	}
	return s.waitForBlocks(ctx)
}

func (s *side) waitForBlocks(ctx context.Context) error {
	return s.WaitFor(ctx, fmt.Sprintf("the volumes to hold %d replicas", s.keptBlocks), func(context.Context) error {
		files, err := filesUnder(s.Dir, "blk_")
		if err == nil && len(files) != 2*s.keptBlocks {
			err = fmt.Errorf("%d block and meta files", len(files))
		}
		return err
	})
}

func syncFilesystem(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(os.NewSyscallError("syncfs", unix.Syncfs(int(f.Fd()))), f.Close())
}
