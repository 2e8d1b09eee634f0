package observe

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/tracing/tracingtest"
)

func TestObserve(t *testing.T) {
	r := startRig(t)
	t.Run("Hadoop's client shows in the metrics and the client trace", r.testHadoopsClient)
	t.Run("spans", r.testSpans)
	t.Run("a stopped process", r.testPause)
	t.Run("a hung disk", r.testStall)
	t.Run("a flood of errors", r.testFlood)
	t.Run("the profiler", r.testProfiler)
	t.Run("probes", r.testProbes)
	t.Run("the status page", r.testPage)
}

func (r *rig) testHadoopsClient(t *testing.T) {
	const size = 3_000_000
	local := filepath.Join(t.TempDir(), "file")
	expect.OK(t, os.WriteFile(local, make([]byte, size), 0o600))
	clustertest.HDFS(t, r.Cluster, "dfs", "-D", "dfs.replication=3", "-put", local, "/java")

	r.awaitMetric(t, r.plain, 1, "ringnode_op_duration_seconds_count", "op", "write_block")
	got := scrape(t, r.plain)
	for name, want := range map[string]float64{
		"ringnode_data_bytes_total": size, "ringnode_volume_bytes_total": size + (size+511)/512*4, "ringnode_op_failures_total": 0,
		"ringnode_volume_replicas": 1, "ringnode_volume_up": 4, "ringnode_namenode_info": 1,
	} {
		if sum := got.Sum(name); sum != want {
			t.Errorf("%s is %v, want %v", name, sum, want)
		}
	}
	if got.Sum("ringnode_volume_io_duration_seconds_count", "io", "metadata") == 0 {
		t.Error("the store's own operations are not counted")
	}
	clients := got.Select("ringnode_busiest_client_bytes_per_second", "direction", "received")
	if len(clients) != 1 || !strings.HasPrefix(clients[0].Labels["client"], "DFSClient_") || clients[0].Value <= 0 {
		t.Errorf("the busiest clients are %v", clients)
	}

	for _, node := range []*cluster.Node{r.plain, r.java} { // One pattern must serve for both makes.
		r.awaitLog(t, node, `clienttrace: src: /127.0.0.1:\d+, dest: /`+node.Addr+`, volume: \S+, bytes: 3000000, op: HDFS_WRITE, `+
			`cliID: DFSClient_\S+, offset: 0, srvID: [-0-9a-f]{36}, blockid: BP-\S+:blk_\d+_\d+, duration\(ns\): \d+`)
	}
	r.awaitLog(t, r.watched, `"msg":"clienttrace",.*"bytes":3000000,"op":"HDFS_WRITE","cliID":"DFSClient_`)
}

func (r *rig) testSpans(t *testing.T) {
	awaitSpan := func(name string, is func(tracingtest.Span) bool) {
		t.Helper()
		r.await(t, "a span of "+name, func(context.Context) error {
			if spans := r.collector.Spans(name); !slices.ContainsFunc(spans, is) {
				return fmt.Errorf("there are %+v", spans)
			}
			return nil
		})
	}
	// The Java DataNode is in this pipeline, and so must take a request that carries our trace.
	expect.OK(t, write(t.Context(), r.dial(t), r.watched, "/traced", 12345, 3))
	awaitSpan("WRITE_BLOCK", func(s tracingtest.Span) bool {
		return s.Attributes["hdfs.bytes"] == "12345" && s.Attributes["service.name"] == "ringnode" && s.Failure == ""
	})

	const trace, parent = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
	status, body, err := get(t.Context(), r.watched, "/webhdfs/v1/traced?op=OPEN&user.name=reader&namenoderpcaddress="+r.NameNode.Addr,
		"traceparent", "00-"+trace+"-"+parent+"-01")
	if err != nil || status != http.StatusOK || len(body) != 12345 {
		t.Fatalf("OPEN: %d, %.300q, %v", status, body, err)
	}
	awaitSpan("WebHDFS", func(s tracingtest.Span) bool {
		return s.Trace == trace && s.Parent == parent && s.Attributes["webhdfs.op"] == "OPEN" && s.Failure == ""
	})
	r.awaitMetric(t, r.watched, 2, "ringnode_spans_total", "outcome", "exported")
}

func (r *rig) testPause(t *testing.T) {
	before := scrape(t, r.plain).Sum("ringnode_paused_seconds_total", "of", "process")
	expect.OK(t, r.plain.Freeze())
	time.Sleep(2 * time.Second) // The pause itself. Up to half a second of it passes in the monitor's own sleep.
	expect.OK(t, r.plain.Thaw())

	r.awaitLog(t, r.plain, `msg="the process was paused" for=[\d.]+s cause="it was stopped by a signal"`)
	r.awaitMetric(t, r.plain, 1, "ringnode_pauses_total", "of", "process")
	r.awaitMetric(t, r.plain, before+1.4, "ringnode_paused_seconds_total", "of", "process")
	var jvm struct{ GcNumInfoThresholdExceeded, GcNumWarnThresholdExceeded, GcTotalExtraSleepTime int }
	expect.OK(t, r.plain.Bean(t.Context(), "Hadoop:service=DataNode,name=JvmMetrics", &jvm))
	if jvm.GcNumInfoThresholdExceeded+jvm.GcNumWarnThresholdExceeded == 0 || jvm.GcTotalExtraSleepTime < 1400 {
		t.Errorf("JvmMetrics has %+v", jvm)
	}
}

func (r *rig) testStall(t *testing.T) {
	if r.disk == nil {
		t.Skip("mounting a disk takes root")
	}
	w, err := r.dial(t).Create(t.Context(), "/stalled", client.CreateOptions{Replication: 1, DataNode: r.watched.Addr})
	expect.OK(t, err)
	flush := func() error {
		_, err := w.Write(make([]byte, 1000))
		return errors.Join(err, w.Flush())
	}
	expect.OK(t, flush())

	r.disk.gate.Lock()
	release := sync.OnceFunc(r.disk.gate.Unlock)
	defer release()
	flushed := make(chan error, 1)
	go func() { flushed <- flush() }()
	r.awaitMetric(t, r.watched, 2.5, "ringnode_loop_turn_seconds", "loop", r.disk.dir)
	r.awaitStatus(t, r.watched, "/healthz", http.StatusOK)
	release()
	expect.OK(t, errors.Join(<-flushed, w.Close()))

	dir := regexp.QuoteMeta(r.disk.dir)
	r.awaitLog(t, r.watched, `"msg":"a loop was stalled","loop":"`+dir+`","for":\d{10,},"cause":"waiting in the kernel`)
	r.awaitLog(t, r.watched, `"msg":"Slow BlockReceiver write data to disk","tookMs":\d{4,},"thresholdMs":300,"volume":"file:`+dir+`/","blockId":\d+,"seqno":\d+}`)
	r.awaitMetric(t, r.watched, 1, "ringnode_pauses_total", "of", "loop")
}

func (r *rig) testFlood(t *testing.T) {
	const connections = 300
	before := scrape(t, r.watched).Sum("ringnode_log_lines_total", "level", "warn")
	for i := range connections {
		conn, err := net.Dial("tcp", r.watched.Addr)
		expect.OK(t, err)
		_, err = conn.Write([]byte{1, byte(i)}) // No version of the protocol.
		expect.OK(t, err)
		_, _ = io.Copy(io.Discard, conn) // Until the node closes or resets it.
		expect.OK(t, conn.Close())
	}
	r.awaitMetric(t, r.watched, before+connections, "ringnode_log_lines_total", "level", "warn")
	expect.OK(t, r.watched.Stop()) // Which sums up what is held back.

	written, leftOut := 0, 0
	for line := range strings.Lines(r.watched.Log()) {
		if strings.HasPrefix(line, "--- launcher: ") { // The cluster marks each start so.
			continue
		}
		var entry struct {
			Cause          string
			RepeatsLeftOut int
		}
		if err := json.Unmarshal([]byte(line), &entry); err != nil {
			t.Errorf("%v: %s", err, line)
		}
		if strings.Contains(entry.Cause, "data transfer version") {
			written, leftOut = written+1, leftOut+entry.RepeatsLeftOut
		}
	}
	if written > connections/4 || written+leftOut != connections {
		t.Errorf("%d lines were written, and %d left out", written, leftOut)
	}
}

func (r *rig) testProfiler(t *testing.T) {
	for path, want := range map[string]string{"goroutine?debug=1": "ringnode/dataplane", "profile?seconds=1": "\x1f\x8b", "heap": "\x1f\x8b"} {
		if status, body, err := get(t.Context(), r.plain, "/debug/pprof/"+path); err != nil || status != http.StatusOK || !strings.Contains(body, want) {
			t.Errorf("%s: %d, %.100q, %v", path, status, body, err)
		}
	}
	r.awaitStatus(t, r.plain, "/debug/pprof/cmdline", http.StatusNotFound)
}

func (r *rig) testProbes(t *testing.T) {
	expect.OK(t, r.NameNode.Freeze())
	thaw := sync.OnceFunc(func() { expect.OK(t, r.NameNode.Thaw()) })
	defer thaw()
	if r.watched.Running() {
		expect.OK(t, r.watched.Stop())
	}
	expect.OK(t, r.watched.Launch(cluster.Ringnode))
	r.awaitStatus(t, r.watched, "/healthz", http.StatusOK)
	for node, want := range map[*cluster.Node]int{r.watched: http.StatusServiceUnavailable, r.plain: http.StatusOK} {
		if status, body, err := get(t.Context(), node, "/readyz"); err != nil || status != want {
			t.Errorf("with the NameNode frozen, %v answers %d, %q, %v", node, status, body, err)
		}
	}
	if up := scrape(t, r.watched).Select("ringnode_volume_up"); len(up) > 0 {
		t.Errorf("before any NameNode has answered: %v", up)
	}
	thaw()
	r.awaitStatus(t, r.watched, "/readyz", http.StatusOK)
}
