// Package outlier finds the peers and the disks that are much slower than the rest,
// by the rule that a NameNode expects of its DataNodes.
package outlier

import (
	"math"
	"slices"
	"time"
)

// Finding is a latency that stands out, with what it was held against. All are in milliseconds.
type Finding struct {
	Latency    float64
	Median     float64
	MAD        float64 // The median absolute deviation, scaled to compare with a standard one.
	UpperLimit float64
}

// madToSigma makes the two deviations equal for a normal distribution.
const madToSigma = 1.4826

// find returns those above floor, three times the median, and three deviations past it.
// Fewer than minCount latencies say nothing of what is usual.
func find(latencies map[string]time.Duration, minCount int, floor time.Duration) map[string]Finding {
	if len(latencies) < max(minCount, 1) {
		return nil
	}
	var values []float64
	for _, latency := range latencies {
		values = append(values, millis(latency))
	}
	middle := median(values)
	for i, value := range values {
		values[i] = math.Abs(value - middle)
	}
	mad := median(values) * madToSigma
	limit := max(millis(floor), 3*middle, middle+3*mad)

	found := map[string]Finding{}
	for name, latency := range latencies {
		if millis(latency) > limit {
			found[name] = Finding{Latency: millis(latency), Median: middle, MAD: mad, UpperLimit: limit}
		}
	}
	return found
}

// median sorts values.
func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
