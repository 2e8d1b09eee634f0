package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

// cpu returns a round's seconds of DataNode CPU for one unit.
func (u unit) cpu(s sample) float64 { return s.cpu.Seconds() / u.count(s) }

// rate returns a round's units a second.
func (u unit) rate(s sample) float64 { return u.count(s) / s.elapsed.Seconds() }

func (u unit) count(s sample) float64 { return float64(len(s.latencies)) / u.ops }

func (u unit) formatCPU(seconds float64) string { return formatSeconds(seconds) + "/" + u.name }

func (u unit) formatRate(rate float64) string {
	if u.name == gibibyte.name {
		return formatNumber(rate) + " GiB/s"
	}
	return formatNumber(rate) + "/s"
}

// percentile returns, in seconds, the latency that p percent of all the rounds' operations stay within.
func percentile(rounds []sample, p int) float64 {
	var all []time.Duration
	for _, round := range rounds {
		all = append(all, round.latencies...)
	}
	slices.Sort(all)
	return all[(len(all)*p+99)/100-1].Seconds()
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func each[T any](rounds []T, figure func(T) float64) []float64 {
	values := make([]float64, len(rounds))
	for i, round := range rounds {
		values[i] = figure(round)
	}
	return values
}

// formatNumber gives three significant digits, or every digit before the point.
func formatNumber(x float64) string {
	decimals := 0
	if x > 0 {
		decimals = max(0, 2-int(math.Floor(math.Log10(x))))
	}
	return strconv.FormatFloat(x, 'f', decimals, 64)
}

func formatSeconds(seconds float64) string {
	switch {
	case seconds < 1e-3:
		return formatNumber(seconds*1e6) + " µs"
	case seconds < 10:
		return formatNumber(seconds*1e3) + " ms"
	}
	return formatNumber(seconds) + " s"
}

func formatBytes(bytes float64) string { return formatNumber(bytes/(1<<20)) + " MiB" }

// formatCount groups the digits of n in threes.
func formatCount(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", formatCount(n/1000), n%1000)
}
