package top

import (
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Sample is a node over one interval. Its JSON is public: add fields, and change none.
type Sample struct {
	Time          time.Time `json:"time"`
	Node          string    `json:"node"` // Its name and data port.
	Version       string    `json:"version"`
	Engine        string    `json:"engine"`
	UptimeSeconds int64     `json:"uptime_seconds"`
	Problems      []string  `json:"problems"`

	Connections int `json:"connections"`
	Pipelines   int `json:"pipelines"`
	Transfers   int `json:"transfers"`

	Reads   Traffic    `json:"reads"`
	Writes  Traffic    `json:"writes"`
	Volumes []Volume   `json:"volumes"`
	Clients []Consumer `json:"clients"`

	history []second // For the plots.
}

// Traffic is one direction of the data port.
type Traffic struct {
	BytesPerSecond    float64  `json:"bytes_per_second"`
	RequestsPerSecond float64  `json:"requests_per_second"`
	Latency           *Latency `json:"latency_us"` // Nil if nothing was timed.
}

// Latency is that of a read, or of storing a batch of packets, in the worst second of the interval.
type Latency struct {
	P50 float64 `json:"p50"`
	P99 float64 `json:"p99"`
}

// Volume is a data directory.
type Volume struct {
	Dir            string `json:"dir"`
	Type           string `json:"type"`
	CapacityBytes  int64  `json:"capacity_bytes"`
	UsedBytes      int64  `json:"used_bytes"`
	RemainingBytes int64  `json:"remaining_bytes"`
	Replicas       int64  `json:"replicas"`
	Queue          int64  `json:"queue"`
	Errors         int64  `json:"errors"` // Since the node started.
	Slow           bool   `json:"slow"`

	ReadBytesPerSecond    float64  `json:"read_bytes_per_second"`
	WrittenBytesPerSecond float64  `json:"written_bytes_per_second"`
	IOsPerSecond          float64  `json:"ios_per_second"`
	MeanIOMicros          *float64 `json:"mean_io_us"` // Nil if there was none.
}

// Consumer is one of the busiest clients, over the last 15 to 30 seconds.
type Consumer struct {
	Name                  string  `json:"name"`
	Host                  string  `json:"host"`
	RequestsPerSecond     float64 `json:"requests_per_second"`
	ReadBytesPerSecond    float64 `json:"read_bytes_per_second"`
	WrittenBytesPerSecond float64 `json:"written_bytes_per_second"`
}

// newSample covers the time between two answers. Without an earlier one from the same process, volumes show no rates.
func newSample(before, now *figures) *Sample {
	if before == nil || before.Started != now.Started {
		before = &figures{Now: now.Now}
	}
	s := &Sample{
		Time: time.UnixMilli(now.Now), Node: net.JoinHostPort(now.Host, strconv.Itoa(now.DataPort)),
		Version: now.Version, Engine: strings.Join(now.Engines, "+"), UptimeSeconds: (now.Now - now.Started) / 1000, Problems: now.problems(),
		Connections: now.Connections, Pipelines: now.Pipelines, Transfers: now.Transfers,
		Volumes: []Volume{}, Clients: []Consumer{}, history: now.History,
	}
	seconds := now.secondsAfter(before.Now)
	for _, p := range seconds {
		s.Reads.add(p.Sent, p.Reads, p.ReadMedian, p.ReadTail)
		s.Writes.add(p.Received, p.Writes, p.StoreMedian, p.StoreTail)
	}
	s.Reads.spreadOver(len(seconds))
	s.Writes.spreadOver(len(seconds))
	for _, v := range now.Volumes {
		earlier := v
		if i := slices.IndexFunc(before.Volumes, func(old volumeTotals) bool { return old.Dir == v.Dir && old.IOs <= v.IOs }); i >= 0 {
			earlier = before.Volumes[i]
		}
		s.Volumes = append(s.Volumes, v.since(&earlier, float64(max(now.Now-before.Now, 1))/1000))
	}
	for _, c := range now.Clients {
		s.Clients = append(s.Clients, Consumer{c.Name, c.Where, rounded(c.Requests), rounded(c.Sent), rounded(c.Received)})
	}
	return s
}

// secondsAfter gives at least the latest, since the node's seconds and ours do not end together.
func (f *figures) secondsAfter(millis int64) []second {
	first := max(len(f.History)-1, 0)
	for first > 0 && f.History[first-1].At > millis {
		first--
	}
	return f.History[first:]
}

func (t *Traffic) add(bytes, requests int64, median, tail time.Duration) {
	t.BytesPerSecond += float64(bytes)
	t.RequestsPerSecond += float64(requests)
	if tail > 0 && (t.Latency == nil || micros(tail) > t.Latency.P99) {
		t.Latency = &Latency{micros(median), micros(tail)}
	}
}

func (t *Traffic) spreadOver(seconds int) {
	n := float64(max(seconds, 1))
	t.BytesPerSecond, t.RequestsPerSecond = rounded(t.BytesPerSecond/n), rounded(t.RequestsPerSecond/n)
}

func (v *volumeTotals) since(earlier *volumeTotals, seconds float64) Volume {
	rate := func(count int64) float64 { return rounded(float64(max(count, 0)) / seconds) }
	volume := Volume{
		Dir: v.Dir, Type: v.Type, CapacityBytes: v.Capacity, UsedBytes: v.Used, RemainingBytes: v.Remaining,
		Replicas: v.Replicas, Queue: v.Queue, Errors: v.Errors, Slow: v.Slow,
		ReadBytesPerSecond: rate(v.Read - earlier.Read), WrittenBytesPerSecond: rate(v.Written - earlier.Written), IOsPerSecond: rate(v.IOs - earlier.IOs),
	}
	if ios := v.IOs - earlier.IOs; ios > 0 {
		volume.MeanIOMicros = new(micros((v.IOTime - earlier.IOTime) / time.Duration(ios)))
	}
	return volume
}

func rounded(x float64) float64      { return math.Round(10*x) / 10 }
func micros(d time.Duration) float64 { return rounded(float64(d) / float64(time.Microsecond)) }

func (f *figures) problems() []string {
	problems := []string{}
	note := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	if f.Unready != "" {
		note("the node takes no requests: %s", f.Unready)
	}
	for _, dir := range f.FailedVolumes {
		note("volume %s has failed", dir)
	}
	for _, name := range f.StalledLoops {
		note("the loop of %s has stalled", name)
	}
	for _, n := range f.NameNodes {
		if n.Silent {
			note("NameNode %s does not answer", n.Address)
		} else if n.State != "RUNNING" {
			note("NameNode %s has not registered the node (%s)", n.Address, n.State)
		}
	}
	return problems
}
