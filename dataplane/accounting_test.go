package dataplane

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/logging"
	"ringnode/internal/metrics"
	"ringnode/internal/tracing"
	"ringnode/internal/tracing/tracingtest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// keptLog is a node's log in text.
type keptLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *keptLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *keptLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *keptLog) keep(s *settings) { s.Log = slog.New(logging.Text(l, slog.LevelInfo)) }

func (l *keptLog) await(t *testing.T, format string, args ...any) {
	t.Helper()
	line := regexp.MustCompile(fmt.Sprintf(format, args...))
	expect.Eventually(t, line.String(), func() bool { return line.MatchString(l.String()) })
}

// awaitFigures waits for the loops' next census, or the one after.
func awaitFigures(t *testing.T, want string, figures func() []any) {
	t.Helper()
	got := ""
	defer func() {
		if got != want {
			t.Logf("the figures are %s", got)
		}
	}()
	expect.Eventually(t, want, func() bool {
		got = strings.TrimSpace(fmt.Sprintln(figures()...))
		return got == want
	})
}

func TestRequestsAreCountedAndPutDownToClientsAndBlocks(t *testing.T) {
	n, data := startNode(t), randomBytes(1<<20)
	writeBlock(t, block(1), crc32c, data, n)
	reader, request := dial(t, n.id), readRequest(block(1), 0, 4096)
	reader.wantRead(request, data)
	request.Header.ClientName = new("other")
	reader.wantRead(request, data)
	refused := dial(t, n.id)
	refused.request(wire.OpReadBlock, readRequest(block(2), 0, 1))
	refused.wantReply(pb.Status_ERROR)

	awaitFigures(t, "3 1 1 0 8192 1048576 1 0", func() []any {
		reads, failedReads := n.Metrics.Op(metrics.Op(wire.OpReadBlock))
		writes, failedWrites := n.Metrics.Op(metrics.Op(wire.OpWriteBlock))
		sent, received := n.Metrics.Bytes()
		readers, writers := n.Xceivers()
		return []any{reads.Count(), failedReads, writes.Count(), failedWrites, sent, received, readers, writers}
	})
	awaitFigures(t, "8256 1056768 4 0 0 0", func() []any {
		volume := n.Metrics.Volume(n.volumes[0].Dir)
		read, written := volume.Bytes()
		inFlight, waiting := volume.Depth()
		return []any{read, written, volume.Histogram(metrics.ReadIO).Count(), volume.Histogram(metrics.FailedIO).Count(), inFlight, waiting}
	})
	awaitFigures(t, "[{{test 127.0.0.1} {2 4096 1048576}} {{other 127.0.0.1} {1 4096 0}}] [{{"+testPool+" 1} {3 8192 1048576}}]", func() []any {
		ranking := n.Metrics.Busiest(10)
		clients := make([]string, len(ranking.Clients))
		for i, c := range ranking.Clients {
			clients[i] = fmt.Sprintf("{{%s %v} %v}", c.Key.Name, c.Key.Host, c.Traffic)
		}
		return []any{clients, ranking.Blocks}
	})
	for rate, want := range map[metrics.Rate]int64{metrics.CreateRbwOp: 1, metrics.FinalizeBlockOp: 1, metrics.ReadTransferRate: 2} {
		if got := n.Metrics.Histogram(rate).Count(); got != want {
			t.Errorf("%v ran %d times, want %d", rate, got, want)
		}
	}
}

func TestFaultsAreCountedByVolumeAndByPeer(t *testing.T) {
	var broken atomic.Bool
	n := startNode(t, failing(engine.Write, &broken))
	openPipeline(t, n.id, createRequest(block(1), crc32c)).hangUp()
	broken.Store(true)
	c := openPipeline(t, n.id, createRequest(block(2), crc32c))
	c.sendPacket(wire.PacketHeader{}, randomBytes(512))
	c.wantClosed()
	awaitFigures(t, "2 1 1", func() []any {
		_, failed := n.Metrics.Op(metrics.Op(wire.OpWriteBlock))
		return []any{failed, n.Metrics.Volume(n.volumes[0].Dir).Histogram(metrics.FailedIO).Count(), n.Metrics.PeerErrors()[netip.MustParseAddr("127.0.0.1")]}
	})
}

func TestClientTrace(t *testing.T) {
	for _, reads := range []bool{false, true} {
		var log keptLog
		n, data := startNode(t, log.keep, func(s *settings) { s.TraceWrites, s.TraceReads = true, reads }), randomBytes(5000)
		writeBlock(t, block(1), crc32c, data, n)
		reader := dial(t, n.id)
		reader.wantRead(readRequest(block(1), 600, 100), data)
		openPipeline(t, n.id, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, block(1), 5000, 5000)).closeBlock(5000, 1)

		const line = `clienttrace: src: /%v, dest: /%v, volume: %s, bytes: %d, op: %s, cliID: test, offset: %d, srvID: %s, blockid: %s:%v, duration\(ns\): \d+"`
		for _, written := range []any{block(1), next(block(1))} {
			log.await(t, line, `127.0.0.1:\d+`, n.Addr(), n.volumes[0].Dir, 5000, "HDFS_WRITE", 0, n.id.UUID, testPool, written)
		}
		if reads {
			log.await(t, line, n.Addr(), reader.LocalAddr(), n.volumes[0].Dir, 516, "HDFS_READ", 512, n.id.UUID, testPool, block(1))
		} else if strings.Contains(log.String(), "HDFS_READ") {
			t.Errorf("a read was traced:\n%s", &log)
		}
	}
}

func TestSlowStepsAreWarnedOfInJavasTerms(t *testing.T) {
	var log keptLog
	n, mirrors := startNode(t, log.keep, func(s *settings) { s.SlowIOThreshold, s.SyncBehindWrites = time.Nanosecond, true }), startNodes(t, 2)
	c := openPipeline(t, n.id, createRequest(block(7), crc32c, ids(mirrors)...))
	c.seqno = 5
	c.wantAck(c.sendPacket(wire.PacketHeader{Sync: true}, randomBytes(writeBehindStep)), success(3)...)

	volume, downstream := "volume=file:"+n.volumes[0].Dir+"/", fmt.Sprintf(`downstream DNs=\[%v, %v\]`, mirrors[0].Addr(), mirrors[1].Addr())
	for _, tc := range []struct {
		counter         metrics.Counter
		heading, fields string
	}{
		{metrics.PacketsSlowWriteToDisk, "BlockReceiver write data to disk cost:", volume},
		{metrics.SlowFlushOrSyncCount, "flushOrSync took", `isSync:true, flushTotalNanos=[1-9]\d*ns, ` + volume},
		{metrics.PacketsSlowWriteToOsCache, "manageWriterOsCache took", volume},
		{metrics.PacketsSlowWriteToMirror, "BlockReceiver write packet to mirror took", downstream},
		{metrics.SlowAckToUpstreamCount, "PacketResponder send ack to upstream took", downstream},
	} {
		log.await(t, `WARN msg="Slow %s \d+ms \(threshold=0ms\), %s, blockId=7, seqno=5"`, tc.heading, tc.fields)
		if got := n.Metrics.Count(tc.counter); got != 1 {
			t.Errorf("%v is %d", tc.counter, got)
		}
	}
}

func TestSpansFollowAPipeline(t *testing.T) {
	collector := tracingtest.Start(t)
	traced := func(name string) func(*settings) {
		return func(s *settings) {
			s.Tracer = tracing.New(tracing.Options{Endpoint: collector.URL, Log: s.Log})
			ctx, stop := context.WithCancel(context.Background())
			var exporting sync.WaitGroup
			exporting.Go(func() { s.Tracer.Export(ctx, slog.String("node", name)) })
			t.Cleanup(func() { stop(); exporting.Wait() })
		}
	}
	nodes, data := []*node{startNode(t, traced("first")), startNode(t), startNode(t, traced("last"))}, randomBytes(5000)
	const trace, parent = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
	carried := wire.TraceInfo{SpanContext: []byte("00-" + trace + "-" + parent + "-01")}

	write := createRequest(block(1), crc32c, ids(nodes[1:])...)
	wire.SetTrace(write.Header.BaseHeader, carried)
	openPipeline(t, nodes[0].id, write).stream(data, 0, 3)
	reader, missing := dial(t, nodes[0].id), readRequest(block(2), 0, 1)
	reader.wantRead(readRequest(block(1), 0, 5000), data) // It carries no trace, and the nodes start none.
	wire.SetTrace(missing.Header.BaseHeader, carried)
	reader.request(wire.OpReadBlock, missing)
	reader.wantReply(pb.Status_ERROR)

	expect.Eventually(t, "the spans", func() bool { return len(collector.Spans("WRITE_BLOCK")) == 2 && len(collector.Spans("READ_BLOCK")) > 0 })
	writes := collector.Spans("WRITE_BLOCK")
	slices.SortFunc(writes, func(a, b tracingtest.Span) int { return strings.Compare(a.Attributes["node"], b.Attributes["node"]) })
	first, last := writes[0], writes[1]
	if first.Trace != trace || first.Parent != parent || last.Trace != trace || last.Parent != first.ID || first.Failure != "" {
		t.Errorf("the writes are %+v", writes)
	}
	for key, want := range map[string]string{
		"hdfs.client": "test", "hdfs.bytes": "5000", "hdfs.block.pool": testPool, "hdfs.block.id": "1",
		"hdfs.volume": nodes[0].volumes[0].Dir, "client.address": "127.0.0.1",
	} {
		if got := first.Attributes[key]; got != want {
			t.Errorf("%s is %q, want %q", key, got, want)
		}
	}
	if reads := collector.Spans("READ_BLOCK"); len(reads) != 1 || reads[0].Parent != parent || reads[0].Failure == "" {
		t.Errorf("the reads are %+v", reads)
	}
}

// hangingEngine stands still where a volume's loop makes its writes.
type hangingEngine struct {
	engine.Engine
	writing bool
	disk    *sync.Mutex
}

func (e *hangingEngine) Submit(op *engine.Op) {
	e.writing = e.writing || op.Kind == engine.Write
	e.Engine.Submit(op)
}

func (e *hangingEngine) Wait(timeout time.Duration) {
	if e.writing {
		e.disk.Lock()
		defer e.disk.Unlock()
	}
	e.Engine.Wait(timeout)
}

func TestALoopThatWaitsForItsDiskShowsAsWorking(t *testing.T) {
	var disk sync.Mutex
	n := startNode(t, func(s *settings) {
		s.newEngine = func(options engine.Options) (engine.Engine, error) {
			e, err := newTestEngine(options)
			return &hangingEngine{Engine: e, disk: &disk}, err
		}
	})
	working := func() (names []any) {
		for _, l := range n.Loops() {
			if l.Working > censusInterval {
				names = append(names, l.Name)
			}
		}
		return names
	}
	c := openPipeline(t, n.id, createRequest(block(1), crc32c))
	disk.Lock()
	seqno := c.sendPacket(wire.PacketHeader{}, randomBytes(512))
	awaitFigures(t, n.volumes[0].Dir, working)
	disk.Unlock()
	c.wantAck(seqno, success(1)...)
	expect.Eventually(t, "every loop to rest", func() bool {
		return !slices.ContainsFunc(n.Loops(), func(l LoopState) bool { return l.TurnBegan != 0 })
	})
}

// A volume's loop finalizes within one turn, and the loop's clock stands still during a turn.
func TestFinalizingCountsAsTimeOnTheDisk(t *testing.T) {
	n := startNode(t)
	writeBlock(t, block(1), crc32c, nil, n)
	expect.Eventually(t, "the flushes to cover the finalizing", func() bool {
		finalizing := n.Metrics.Histogram(metrics.FinalizeBlockOp)
		return finalizing.Count() == 1 && n.Metrics.Histogram(metrics.FlushNanos).Total() >= finalizing.Total()
	})
}
