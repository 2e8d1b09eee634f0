package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"ringnode/internal/cluster"
)

// maxStarts bounds the measured starts of each side, since Java's are long.
const maxStarts = 3

// start is what one start after kill -9 measured.
type start struct {
	elapsed  time.Duration // From the launch until the NameNode has processed the full block report.
	resident int64         // Bytes, just after.
}

// restarts has both makes take turns on the directories of one well-filled node.
type restarts struct {
	*options
	cluster *cluster.Cluster
	node    *cluster.Node
	stock   cluster.Conf // The node's configuration without -D.
}

func measureStarts(ctx context.Context, o *options, report *report) (err error) {
	tree := filepath.Join(o.dir, fmt.Sprint("replicas-", o.replicas))
	defer func() {
		if !o.keepReplicas {
			err = errors.Join(err, os.RemoveAll(tree))
		}
	}()
	if err := makeReplicas(ctx, tree, o.replicas); err != nil {
		return err
	}
	log.Print("starting a NameNode that knows them")
	c, err := startCluster(ctx, o, nil, cluster.NodeOptions{Make: o.sides[0]})
	if err != nil {
		return err
	}
	defer func() { err = closeCluster(ctx, c, err) }()
	r := restarts{o, c, c.Node(0), c.Node(0).Conf}
	finalized, err := r.fill(ctx, tree)
	if err == nil {
		report.starts, err = r.measure(ctx)
	}
	if err == nil {
		report.coldTable, err = r.measureCold(ctx)
	}
	if err != nil { // The tree may be damaged, so it goes with the cluster.
		return err
	}
	return os.Rename(finalized, tree)
}

// fill stops the cluster, tells the NameNode of the replicas in tree, and moves them into the node's volume.
func (r restarts) fill(ctx context.Context, tree string) (finalized string, err error) {
	if err := errors.Join(r.node.Kill(), r.cluster.NameNode.Stop()); err != nil {
		return "", err
	}
	_, err = r.cluster.Java(ctx, javaSources, "org.apache.hadoop.hdfs.server.namenode.Seed",
		strconv.Itoa(firstBlockID), strconv.Itoa(r.replicas), strconv.Itoa(replicaBytes), strconv.Itoa(genStamp), r.cluster.NameNode.NameDir())
	if err != nil {
		return "", err
	}
	found, err := filepath.Glob(filepath.Join(r.node.Volumes[0], "current", "BP-*", "current", "finalized"))
	if err != nil {
		return "", err
	}
	if len(found) != 1 {
		return "", fmt.Errorf("%s has %d block pools, want one", r.node.Volumes[0], len(found))
	}
	if err := os.Remove(found[0]); err != nil {
		return "", err
	}
	return found[0], os.Rename(tree, found[0])
}

func (r restarts) measure(ctx context.Context) (map[cluster.Make][]start, error) {
	if err := r.warm(ctx); err != nil {
		return nil, err
	}
	starts := map[cluster.Make][]start{}
	for round := range min(r.rounds, maxStarts) {
		for _, m := range r.turns(round) {
			got, err := r.restart(ctx, m)
			if err != nil {
				return nil, err
			}
			log.Printf("%-8s round %-2d %-8v  %-9s %s resident", startupRow, round+1, m,
				formatSeconds(got.elapsed.Seconds()), formatBytes(float64(got.resident)))
			starts[m] = append(starts[m], got)
		}
	}
	if r.profiling() {
		return starts, r.profile(ctx)
	}
	return starts, nil
}

// warm fills the kernel's caches, and takes the NameNode through its first report and one later one, which it treats
// differently.
func (r restarts) warm(ctx context.Context) error {
	last := r.sides[len(r.sides)-1]
	if err := r.launch(last); err != nil {
		return err
	}
	if err := r.cluster.NameNode.Start(ctx); err != nil {
		return err
	}
	if err := r.node.Kill(); err != nil {
		return err
	}
	_, err := r.restart(ctx, last)
	return err
}

func (r restarts) launch(m cluster.Make) error {
	r.node.Conf = r.stock
	if m == cluster.Ringnode {
		r.node.Conf = r.stock.With(r.conf)
	}
	if err := syncFilesystem(r.cluster.Dir); err != nil {
		return err
	}
	return r.node.Launch(m)
}

// restart times one start, and ends it with kill -9.
func (r restarts) restart(ctx context.Context, m cluster.Make) (start, error) {
	got, err := r.start(ctx, m)
	return got, errors.Join(err, r.node.Kill())
}

func (r restarts) start(ctx context.Context, m cluster.Make) (start, error) {
	if err := r.launch(m); err != nil {
		return start{}, err
	}
	reported, err := r.node.WaitReported(ctx)
	if err != nil {
		return start{}, err
	}
	resident, err := residentBytes(r.node.PID())
	return start{reported.Sub(r.node.Started()), resident}, errors.Join(err, r.checkReport(ctx))
}

func (r restarts) profile(ctx context.Context) error {
	if err := r.launch(cluster.Ringnode); err != nil {
		return err
	}
	err := recordProfile(ctx, r.perfDir, startupRow, []int{r.node.PID()}, func() error {
		_, err := r.node.WaitReported(ctx)
		return err
	})
	return errors.Join(err, r.node.Kill())
}

// checkReport fails unless the NameNode found every replica in the node's report, and sound.
func (r restarts) checkReport(ctx context.Context) error {
	var info struct {
		LiveNodes             string
		NumberOfMissingBlocks int
	}
	if err := r.cluster.NameNode.Bean(ctx, "Hadoop:service=NameNode,name=NameNodeInfo", &info); err != nil {
		return err
	}
	var nodes map[string]struct{ NumBlocks int }
	if err := json.Unmarshal([]byte(info.LiveNodes), &nodes); err != nil {
		return err
	}
	known := 0
	for _, node := range nodes {
		known += node.NumBlocks
	}
	if known != r.replicas || info.NumberOfMissingBlocks != 0 {
		return fmt.Errorf("%v reported %d of %d replicas, and %d blocks are missing", r.node.Make(), known, r.replicas, info.NumberOfMissingBlocks)
	}
	return nil
}
