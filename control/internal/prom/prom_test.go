package prom

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/control/internal/scanner"
	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/clock"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/metrics/promtest"
	"ringnode/internal/store"
	"ringnode/internal/wire"
)

const (
	oddDir  = "/data/\"a\"\\\nringnode_forged 1"
	oddName = `x",host="y"} 1 \`
)

// busyNode has something to show in every family.
func busyNode(volumes int) *Node {
	m, now, host := new(metrics.Registry), time.Now(), netip.MustParseAddr("127.0.0.1")
	state := web.State{
		Started: now, LastDirectoryScan: now, SlowDisks: []string{oddDir}, Failures: store.Failures{Dirs: []string{"/failed", oddDir}},
		NameNodes: []namenode.Status{{Address: "a:8020", Pool: "BP-1", HAState: "active", HeartbeatAnswered: now, FullReportSent: now}, {Address: "b:8020"}},
		Volumes:   []store.VolumeUsage{{Dir: oddDir, Storage: hdfs.Storage{Type: hdfs.SSD}, Capacity: 1<<53 - 1}},
	}
	for i := 1; i < volumes; i++ {
		state.Volumes = append(state.Volumes, store.VolumeUsage{Dir: fmt.Sprint("/data/", i), Storage: hdfs.Storage{Type: hdfs.Disk}})
	}
	tally := m.NewTally()
	for _, took := range []time.Duration{time.Microsecond, time.Millisecond, time.Hour} {
		tally.ObserveOp(metrics.Op(wire.OpReadBlock), took, took == time.Hour)
	}
	tally.NewVolume(oddDir).Observe(metrics.WriteIO, time.Millisecond, 100)
	for i, name := range []string{"quiet", oddName} {
		var account metrics.Account
		account.Open([]byte(name), host, metrics.Block{Pool: "BP-1", ID: -int64(i)})
		tally.Charge(&account, 1000<<i, 0)
	}
	tally.Flush()
	m.AddPeerError(host)
	m.AddPause(metrics.OneLoop, 2*time.Second, slog.LevelInfo)
	return &Node{
		State: func() web.State { return state },
		Loops: func() []dataplane.LoopState {
			return []dataplane.LoopState{
				{Name: "0", Engine: "io_uring", InRing: 1}, {Name: oddDir, Engine: "epoll", InRing: 2, Working: time.Second}, {Name: oddDir, Engine: "epoll", InRing: 3},
			}
		},
		Scans:          func() []scanner.Progress { return []scanner.Progress{{Dir: oddDir, Scanning: true}} },
		Spans:          func() (int64, int64) { return 5, 6 },
		MaxConnections: func() int { return 4096 },
		Clock:          clock.System{}, Metrics: m, Busiest: 1,
	}
}

func scrape(t *testing.T, n *Node) promtest.Scrape {
	t.Helper()
	reply := httptest.NewRecorder()
	n.ServeHTTP(reply, nil)
	return promtest.Parse(t, reply.Body.String())
}

func TestValues(t *testing.T) {
	got := scrape(t, busyNode(1))
	for _, tc := range []struct {
		want   float64
		name   string
		labels []string
	}{
		{1, "op_duration_seconds_bucket", []string{"op", "read_block", "le", "1.6384e-05"}},
		{1, "op_duration_seconds_bucket", []string{"op", "read_block", "le", "0.000524288"}},
		{2, "op_duration_seconds_bucket", []string{"op", "read_block", "le", "0.00104858"}},
		{2, "op_duration_seconds_bucket", []string{"op", "read_block", "le", "68.7195"}},
		{3, "op_duration_seconds_bucket", []string{"op", "read_block", "le", "+Inf"}},
		{3, "op_duration_seconds_count", []string{"op", "read_block"}},
		{3600.001001, "op_duration_seconds_sum", []string{"op", "read_block"}},
		{1, "op_failures_total", []string{"op", "read_block"}},
		{3000, "data_bytes_total", []string{"direction", "sent"}},
		{1, "volume_up", []string{"volume", oddDir}},
		{0, "volume_up", []string{"volume", "/failed"}},
		{1, "volume_slow", nil},
		{1<<53 - 1, "volume_capacity_bytes", []string{"storage_type", "SSD"}},
		{1, "volume_io_duration_seconds_count", []string{"volume", oddDir, "io", "write"}},
		{100, "volume_bytes_total", []string{"io", "write"}},
		{1, "engine_loops", []string{"engine", "io_uring"}},
		{2, "engine_loops", []string{"engine", "epoll"}},
		{5, "loop_ring_depth", []string{"loop", oddDir}},
		{1, "loop_turn_seconds", []string{"loop", oddDir}},
		{1, "namenode_info", []string{"namenode", "b:8020", "ha_state", "unknown"}},
		{2, "paused_seconds_total", []string{"of", "loop"}},
		{1, "peer_network_errors_total", []string{"host", "127.0.0.1"}},
	} {
		if samples := got.Select("ringnode_"+tc.name, tc.labels...); len(samples) != 1 || samples[0].Value != tc.want {
			t.Errorf("%s%q: got %v, want %v", tc.name, tc.labels, samples, tc.want)
		}
	}
	if clients := got.Select("ringnode_busiest_client_bytes_per_second", "direction", "sent"); len(clients) != 1 || clients[0].Labels["client"] != oddName {
		t.Errorf("the busiest client: %v", clients)
	}
	for _, name := range []string{"process_cpu_seconds_total", "process_resident_memory_bytes", "process_open_fds", "go_memstats_heap_alloc_bytes"} {
		if got.Sum(name) <= 0 {
			t.Errorf("%s is %v", name, got.Select(name))
		}
	}
}

type discarded struct{ http.ResponseWriter }

func (discarded) Write(p []byte) (int, error) { return len(p), nil }

func BenchmarkScrapeOfTwelveVolumes(b *testing.B) {
	n, reply := busyNode(12), discarded{httptest.NewRecorder()}
	b.ReportAllocs()
	for b.Loop() {
		n.ServeHTTP(reply, nil)
	}
}
