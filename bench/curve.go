package main

import (
	"context"
	"log"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/loadgen"
)

// curveRates are the loads, in 4 KiB reads a second, at which latency is measured.
var curveRates = []float64{1000, 2000, 4000, 8000, 16_000, 32_000, 64_000}

type curvePoint struct {
	rate   float64
	sample leanSample
}

// measureCurves raises the load on each side until that side cannot hold it.
func (c comparison) measureCurves(ctx context.Context) (map[cluster.Make][]curvePoint, error) {
	curves := map[cluster.Make][]curvePoint{}
	for step, rate := range curveRates {
		for _, m := range c.turns(step) {
			if len(curves[m]) < step {
				continue
			}
			got, err := c.clusters[m].lean.run(ctx, loadgen.Round{
				Workload: loadgen.PRead, Clients: 64, Rate: rate, WarmUp: leanWarmUp, Duration: 2 * time.Second,
			})
			if err != nil {
				return nil, err
			}
			log.Printf("curve %6.0f/s %-8v  p99 %-9s missed %d", rate, m, formatSeconds(leanPercentile([]leanSample{got}, 99)), got.Missed)
			if got.Missed == 0 {
				curves[m] = append(curves[m], curvePoint{rate, got})
			}
		}
	}
	return curves, nil
}

func curveTable(curves map[cluster.Make][]curvePoint) string {
	table := header("4 KiB reads at a fixed rate", "Java p50", "ringnode p50", "Java p99", "ringnode p99", "Java p99.9", "ringnode p99.9")
	for step := range max(len(curves[cluster.Java]), len(curves[cluster.Ringnode])) {
		cells := []string{formatCount(int(curveRates[step])) + "/s"}
		for _, p := range []float64{50, 99, 99.9} {
			for _, m := range bothMakes {
				text := absent
				if step < len(curves[m]) {
					text = formatSeconds(leanPercentile([]leanSample{curves[m][step].sample}, p))
				}
				cells = append(cells, text)
			}
		}
		table += row(cells...)
	}
	return table
}

// idleTime holds several heartbeats.
const idleTime = 9 * time.Second

// measureIdle gives the share of one CPU that a node of each make uses while no client is about.
func (c comparison) measureIdle() (map[cluster.Make][]float64, error) {
	time.Sleep(5 * time.Second) // For connections and caches to expire.
	shares := map[cluster.Make][]float64{}
	before := map[cluster.Make]time.Duration{}
	for m, s := range c.clusters {
		var err error
		if before[m], err = cpuTime(s.pids()); err != nil {
			return nil, err
		}
	}
	time.Sleep(idleTime)
	for m, s := range c.clusters {
		after, err := cpuTime(s.pids())
		if err != nil {
			return nil, err
		}
		shares[m] = []float64{(after - before[m]).Seconds() / idleTime.Seconds() / float64(len(s.pids()))}
	}
	return shares, nil
}
