package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/HdrHistogram/hdrhistogram-go"

	"ringnode/internal/loadgen"
)

// benchReport is what --json prints. Its fields are public: add to them, and change none.
type benchReport struct {
	Workload    loadgen.Workload `json:"workload"`
	Clients     int              `json:"clients"`
	SizeBytes   int64            `json:"size_bytes"`
	Replication int              `json:"replication"`
	DataNode    string           `json:"datanode,omitempty"`

	Seconds        float64      `json:"seconds"`
	Ops            int64        `json:"ops"`
	Bytes          int64        `json:"bytes"`
	OpsPerSecond   float64      `json:"ops_per_second"`
	BytesPerSecond float64      `json:"bytes_per_second"`
	Latency        *percentiles `json:"latency_us"`
	Rate           *rateReport  `json:"rate,omitempty"`

	Errors        int64    `json:"errors"`
	ErrorMessages []string `json:"error_messages"`
}

type rateReport struct {
	Target     float64      `json:"target_ops_per_second"`
	Held       bool         `json:"held"`
	MissedOps  int64        `json:"missed_ops"`
	StartDelay *percentiles `json:"start_delay_us"`
}

// percentiles are in microseconds.
type percentiles struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99_9"`
	Max  float64 `json:"max"`
}

func newBenchReport(result *loadgen.Result) *benchReport {
	round, seconds := result.Round, result.Elapsed.Seconds()
	r := &benchReport{
		Workload: round.Workload, Clients: round.Clients, SizeBytes: round.Size, Replication: round.Replication, DataNode: round.DataNode,
		Seconds: seconds, Ops: result.Ops, Bytes: result.Bytes,
		OpsPerSecond: math.Round(100*float64(result.Ops)/seconds) / 100, BytesPerSecond: math.Round(float64(result.Bytes) / seconds),
		Latency: newPercentiles(result.Latency),
		Errors:  result.Failures.Count, ErrorMessages: append([]string{}, result.Failures.Messages...),
	}
	if round.Rate > 0 {
		r.Rate = &rateReport{Target: round.Rate, Held: result.Missed == 0, MissedOps: result.Missed, StartDelay: newPercentiles(result.StartDelay)}
	}
	return r
}

// newPercentiles gives nil if nothing was timed, since zeros would read as a fine result.
func newPercentiles(h *hdrhistogram.Histogram) *percentiles {
	if h.TotalCount() == 0 {
		return nil
	}
	at := func(percentile float64) float64 { return math.Round(float64(h.ValueAtPercentile(percentile))/100) / 10 }
	return &percentiles{P50: at(50), P90: at(90), P99: at(99), P999: at(99.9), Max: at(100)}
}

// print returns the operations' failures as its error.
func (r *benchReport) print(stdout, stderr io.Writer, asJSON bool) (err error) {
	if asJSON {
		err = printJSON(stdout, r)
	} else {
		_, err = io.WriteString(stdout, r.table())
	}
	if r.Rate != nil && !r.Rate.Held {
		fmt.Fprintf(stderr, "ringnode: the rate was not held: %d operations never started, so the latencies grow with --duration; "+
			"lower --rate, or raise --clients\n", r.Rate.MissedOps)
	}
	if r.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("%d of the operations failed, first with:\n  %s", r.Errors, strings.Join(r.ErrorMessages, "\n  ")))
	}
	return err
}

func (r *benchReport) table() string {
	var b strings.Builder
	row := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "%-12s %s\n", label, fmt.Sprintf(format, args...))
	}
	row("workload", "%s, %d bytes an operation, replication %d", r.Workload, r.SizeBytes, r.Replication)
	if r.DataNode != "" {
		row("datanode", "%s", r.DataNode)
	}
	row("clients", "%d", r.Clients)
	switch {
	case r.Rate == nil:
		row("rate", "closed loop")
	case r.Rate.Held:
		row("rate", "%.10g ops/s, held", r.Rate.Target)
	default:
		row("rate", "%.10g ops/s, NOT held: %d missed", r.Rate.Target, r.Rate.MissedOps)
	}
	row("operations", "%d in %.2f s", r.Ops, r.Seconds)
	row("throughput", "%.1f ops/s, %.2f MiB/s", r.OpsPerSecond, r.BytesPerSecond/(1<<20))
	row("errors", "%d", r.Errors)
	if r.Latency == nil {
		return b.String()
	}
	b.WriteString("\n")
	row("microseconds", "%10s %10s %10s %10s %10s", "p50", "p90", "p99", "p99.9", "max")
	times := func(label string, p *percentiles) {
		row(label, "%10.1f %10.1f %10.1f %10.1f %10.1f", p.P50, p.P90, p.P99, p.P999, p.Max)
	}
	times("latency", r.Latency)
	if r.Rate != nil && r.Rate.StartDelay != nil {
		times("start delay", r.Rate.StartDelay)
	}
	return b.String()
}
