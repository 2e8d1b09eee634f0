package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"golang.org/x/sync/errgroup"

	"ringnode/internal/cluster"
	"ringnode/internal/hdfs"
	"ringnode/internal/loadgen"
)

const (
	hungRound = 3 * time.Second
	// hungLead lets the doomed clients get under way before their disk freezes.
	hungLead  = 500 * time.Millisecond
	doomedDir = "/doomed"
)

// hungRows run on the three sound volumes, one after the other.
var hungRows = []leanRow{
	{title: "4 KiB reads, 4,000/s", round: loadgen.Round{Workload: loadgen.PRead, Clients: 16, Rate: 4000}},
	{title: "hflush, 1,000/s", round: loadgen.Round{Workload: loadgen.HFlush, Clients: 6, Rate: 1000, Placement: oneReplica}},
}

// doomedLoads run on the fourth all the while, with more clients than a loop's budget for a volume.
var doomedLoads = []loadgen.Round{
	{Workload: loadgen.PRead, Clients: 100, Rate: 200},
	{Workload: loadgen.HFlush, Clients: 16, Rate: 50, Placement: oneReplica},
}

// hungDisk is a node of four volumes, the last of which can be frozen. Its storage type lets clients aim at it.
type hungDisk struct {
	disk          *freezableDisk
	sound, doomed *leanClient
	samples       [2][2][]leanSample // By row, and by whether the disk was frozen.
	longestGap    time.Duration      // Between heartbeats, while it was.
}

func measureHungDisk(ctx context.Context, o *options) (table string, err error) {
	log.Print("starting a ringnode with a disk to freeze")
	c, err := startCluster(ctx, o, nil)
	if err != nil {
		return "", err
	}
	defer func() { err = closeCluster(ctx, c, err) }()
	node, err := c.NewNode(cluster.NodeOptions{Volumes: []hdfs.StorageType{hdfs.Disk, hdfs.Disk, hdfs.Disk, hdfs.Archive}, Conf: o.conf})
	if err != nil {
		return "", err
	}
	var h hungDisk
	if h.disk, err = mountFreezable(ctx, node.Volumes[3]); err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, h.disk.thaw(), node.Stop(), h.disk.unmount()) }()
	if err := errors.Join(node.Start(ctx, cluster.Ringnode), h.openClients(ctx, c)); err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, h.sound.Close(), h.doomed.Close()) }()

	for round := range 2 * leanRounds {
		if err := h.round(ctx, round%2); err != nil {
			return "", err
		}
	}
	return h.table(), nil
}

func (h *hungDisk) openClients(ctx context.Context, c *cluster.Cluster) (err error) {
	for _, command := range [][]string{{"dfs", "-mkdir", doomedDir}, {"storagepolicies", "-setStoragePolicy", "-path", doomedDir, "-policy", "COLD"}} {
		if _, err := c.HDFS(ctx, command...); err != nil {
			return err
		}
	}
	set := loadgen.DataSet{Files: 3, FileSize: 32 << 20, Placement: oneReplica}
	if h.sound, err = openLean(ctx, c, "", set); err == nil {
		h.doomed, err = openLean(ctx, c, doomedDir, set)
	}
	return err
}

func (h *hungDisk) round(ctx context.Context, frozen int) (err error) {
	var doomed errgroup.Group
	for _, load := range doomedLoads {
		load.Duration = 2*hungLead + time.Duration(len(hungRows))*(leanWarmUp+hungRound)
		doomed.Go(func() error {
			got, err := h.doomed.run(ctx, load)
			if err == nil && frozen == 1 && time.Duration(got.Latency.Max()) < hungRound {
				err = errors.New("the frozen disk held up none of its own clients")
			}
			return err
		})
	}
	defer func() { err = errors.Join(err, h.disk.thaw(), doomed.Wait()) }()
	time.Sleep(hungLead)
	if frozen == 1 {
		watching, stop := context.WithCancel(ctx)
		doomed.Go(func() error { return h.watchHeartbeats(watching) })
		defer stop()
		if err := errors.Join(evictReplicas(h.sound.cluster.Node(0).Volumes[3]), h.disk.freeze()); err != nil {
			return err
		}
	}
	for i, r := range hungRows {
		r.round.WarmUp, r.round.Duration = leanWarmUp, hungRound
		got, err := h.sound.run(ctx, r.round)
		if err != nil {
			return err
		}
		log.Printf("hung %-22s frozen: %-5t p99 %s", r.title, frozen == 1, formatSeconds(leanPercentile([]leanSample{got}, 99)))
		h.samples[i][frozen] = append(h.samples[i][frozen], got)
	}
	return nil
}

// watchHeartbeats times the heartbeats that the NameNode has answered, to within its polling.
func (h *hungDisk) watchHeartbeats(ctx context.Context) error {
	node, last, count := h.sound.cluster.Node(0), time.Now(), int64(-1)
	for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
		var activity struct{ HeartbeatsNumOps int64 }
		if err := node.Bean(ctx, "Hadoop:service=DataNode,name=DataNodeActivity-*", &activity); err != nil && ctx.Err() == nil {
			return err
		}
		if h.longestGap = max(h.longestGap, time.Since(last)); activity.HeartbeatsNumOps > count {
			last, count = time.Now(), activity.HeartbeatsNumOps
		}
	}
	return nil
}

func (h *hungDisk) table() string {
	table := header("On three sound volumes of four", "p99, all sound", "p99, the fourth frozen", "ratio")
	for i, r := range hungRows {
		p99 := func(rounds []leanSample) float64 {
			return median(each(rounds, func(s leanSample) float64 { return leanPercentile([]leanSample{s}, 99) }))
		}
		sound, frozen := p99(h.samples[i][0]), p99(h.samples[i][1])
		table += row(r.title, formatSeconds(sound), formatSeconds(frozen), formatRatio(frozen/sound))
	}
	return table + fmt.Sprintf("\nWith the disk frozen, the longest gap between heartbeats was %.1f s, at an interval of 3 s.\n", h.longestGap.Seconds())
}
