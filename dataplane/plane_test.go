package dataplane

import (
	"bufio"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestBadRequestClosesItsConnectionAlone(t *testing.T) {
	n, data := startNode(t), randomBytes(100)
	bystander := openPipeline(t, n.id, createRequest(block(1), crc32c))
	write := func(change func(*pb.OpWriteBlockProto)) []byte {
		request := createRequest(block(2), crc32c)
		change(request)
		return wire.AppendRequest(nil, wire.OpWriteBlock, request)
	}
	for name, request := range map[string][]byte{
		"an old version":     []byte("\x00\x1b"),
		"an unknown op":      []byte("\x00\x1c\x4f"),
		"HTTP":               []byte("GET / HTTP/1.1\r\n\r\n"),
		"oversized":          []byte("\x00\x1c\x50\xff\xff\xff\xff\x07"),
		"an endless length":  []byte("\x00\x1c\x50\xff\xff\xff\xff\xff\xff"),
		"an empty read":      []byte("\x00\x1c\x51\x00"),
		"an empty write":     []byte("\x00\x1c\x50\x00"),
		"an empty replace":   []byte("\x00\x1c\x53\x00"),
		"not protobuf":       []byte("\x00\x1c\x55\x03\xff\xff\xff"),
		"no chunk size":      write(func(r *pb.OpWriteBlockProto) { *r.RequestedChecksum.BytesPerChecksum = 0 }),
		"a client's stage":   write(func(r *pb.OpWriteBlockProto) { *r.Stage = pb.OpWriteBlockProto_DATA_STREAMING }),
		"no such storage":    write(func(r *pb.OpWriteBlockProto) { r.StorageType = pb.StorageTypeProto_SSD.Enum() }),
		"a negative size":    write(func(r *pb.OpWriteBlockProto) { *r.Header.BaseHeader.Block.NumBytes = 1 << 63 }),
		"more than the disk": write(func(r *pb.OpWriteBlockProto) { *r.Header.BaseHeader.Block.NumBytes = 1<<63 - 1 }),
		"a block in use":     write(func(r *pb.OpWriteBlockProto) { r.Header = header(block(1)) }),
	} {
		t.Run(name, func(t *testing.T) {
			c := dial(t, n.id)
			c.sendBytes(request)
			c.wantClosed()
		})
	}
	bystander.stream(data, 0, 1)
	n.wantReplica(block(1), hdfs.Finalized, crc32c, data)
}

func openDescriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	expect.OK(t, err)
	return len(entries)
}

// lent counts the buffers that the loops have out.
func (n *node) lent() (total int) {
	count := make(chan int, 1)
	for _, l := range n.allLoops() {
		if l.handOver(func() { count <- l.arena.Lent() }) {
			total += <-count
		}
	}
	return total
}

func TestClientsThatVanishAtAnyPointLeaveNothingBehind(t *testing.T) {
	nodes := startNodes(t, 2, func(s *settings) { s.Log = slog.New(slog.DiscardHandler) })
	atRest, data := openDescriptors(t), randomBytes(8<<20)
	c := openPipeline(t, nodes[0].id, createRequest(block(0), crc32c))
	c.stream(data, 0, 1)
	c.hangUp()

	id := int64(0)
	vanish := func(conversation []byte, afterReading int64, reset bool) {
		c := dial(t, nodes[0].id)
		c.sendBytes(conversation)
		_, err := io.CopyN(io.Discard, c, afterReading)
		if expect.OK(t, err); reset {
			expect.OK(t, c.Conn.(*net.TCPConn).SetLinger(0))
		}
		c.hangUp()
	}
	for _, reset := range []bool{false, true} {
		for cut := 0; ; cut += 1 + cut/40 {
			id++
			conversation := slices.Concat(
				wire.AppendRequest(nil, wire.OpWriteBlock, createRequest(block(id), crc32c, nodes[1].id)),
				encodePacket(wire.PacketHeader{Sync: id%8 == 0}, sumsOf(crc32c, data[:600]), data[:600]),
				encodePacket(wire.PacketHeader{Seqno: 1, Offset: 600, Last: true}, nil, nil))
			if vanish(conversation[:min(cut, len(conversation))], 0, reset); cut >= len(conversation) {
				break
			}
		}
		for _, got := range []int64{0, 1, 100 << 10, 1 << 20, 3 << 20} {
			vanish(wire.AppendRequest(nil, wire.OpReadBlock, readRequest(block(0), 0, len(data))), got, reset)
			vanish(wire.AppendRequest(nil, wire.OpCopyBlock, &pb.OpCopyBlockProto{Header: header(block(0)).BaseHeader}), min(got, 1), reset)
		}
	}

	expect.Eventually(t, "descriptors, buffers and reserved space to come back", func() bool {
		return openDescriptors(t) <= atRest && !slices.ContainsFunc(nodes, func(n *node) bool {
			return n.Load() != (Load{}) || n.lent() != 0 || n.store.Usage(testPool)[0].ReservedForReplicas != 0
		})
	})
}

func TestConnectionLimit(t *testing.T) {
	n := startNode(t, func(s *settings) { s.MaxConnections = 2 })
	first, _ := dial(t, n.id), dial(t, n.id)
	dial(t, n.id).wantClosed()
	first.hangUp()
	expect.Eventually(t, "a free place", func() bool { return n.Load().Connections == 1 })
	writeBlock(t, block(1), crc32c, nil, n)
	n.SetLimits(Limits{MaxConnections: 1})
	dial(t, n.id).wantClosed()
}

func TestWorkEndsWithItsVolumeOrPool(t *testing.T) {
	for name, drop := range map[string]func(*node){
		"volume": func(n *node) { n.DropVolume(n.store.Volumes()[0]) },
		"pool":   func(n *node) { n.WithdrawPool(testPool) },
	} {
		t.Run(name, func(t *testing.T) {
			n, data := startNode(t, func(s *settings) { s.ReadBandwidth = 1 }), randomBytes(1<<20)
			w, r := openPipeline(t, n.id, createRequest(block(1), crc32c)), dial(t, n.id)
			w.flush(data, 0, len(data), 1)
			r.request(wire.OpReadBlock, readRequest(block(1), 0, len(data)))
			r.wantReply(pb.Status_SUCCESS)
			dial(t, n.id)
			expect.Eventually(t, "all three connections", func() bool { return n.Load().Connections == 3 })
			drop(n)
			w.wantClosed()
			expect.Eventually(t, "only the idle one to be left", func() bool { return n.Load().Connections == 1 })
		})
	}
}

func TestOnlyTheLastNodeIsTimed(t *testing.T) {
	nodes := startNodes(t, 3)
	for _, n := range nodes {
		n.WatchPeers(func(peer hdfs.DatanodeID, _ time.Duration) { n.note("timed %v", peer) })
	}
	writeBlock(t, block(1), crc32c, randomBytes(10), nodes...)
	if nodes[0].told("timed %v", nodes[1].id) || !nodes[1].told("timed %v", nodes[2].id) {
		t.Error("timed the wrong hop")
	}
}

func TestOnlyAPeerThatIsBehindIsTimed(t *testing.T) {
	const delay = 20 * time.Millisecond
	n, waits, data := startNode(t), make(chan time.Duration, 3), randomBytes(512)
	n.WatchPeers(func(_ hdfs.DatanodeID, took time.Duration) { waits <- took })
	writer, mirror := withFakeMirror(t, n, block(1))
	pass := func(offset int64) {
		writer.sendPacket(wire.PacketHeader{Offset: offset}, data)
		_, _, _, err := mirror.readPacket()
		expect.OK(t, err)
	}
	ackLate := func(seqno int64) time.Duration {
		time.Sleep(delay)
		mirror.sendAck(seqno, pb.Status_SUCCESS)
		writer.wantAck(seqno, success(2)...)
		return <-waits
	}
	pass(0)
	pass(512)
	ackLate(0)
	if took := ackLate(1); took < delay {
		t.Errorf("a packet that queued behind another counts as %v", took)
	}
	pass(1024)
	if took := ackLate(2); took != 0 {
		t.Errorf("a lone packet counts as %v", took)
	}
}

func TestWriteThatHangsItsThreadHoldsUpOnlyItsVolume(t *testing.T) {
	var hung atomic.Bool
	thaw, data := make(chan struct{}), randomBytes(1000)
	n := startNode(t, meddling(func(e engine.Engine, op *engine.Op) {
		if op.Kind == engine.Write && hung.CompareAndSwap(false, true) {
			<-thaw
		}
		e.Submit(op)
	}), func(s *settings) {
		s.volumes = append(s.volumes, store.VolumeOptions{Dir: t.TempDir(), Type: hdfs.Archive})
	})

	request := createRequest(block(0), crc32c)
	request.StorageType = pb.StorageTypeProto_ARCHIVE.Enum()
	doomed := openPipeline(t, n.id, request)
	doomed.sendPacket(wire.PacketHeader{}, data)
	expect.Eventually(t, "the write to hang", hung.Load)
	for id := int64(1); id < 5; id++ {
		writeBlock(t, block(id), crc32c, data, n)
		dial(t, n.id).wantRead(readRequest(block(id), 0, len(data)), data)
	}
	close(thaw)
	doomed.wantAck(0, pb.Status_SUCCESS)
}

func TestTimeouts(t *testing.T) {
	t.Parallel()
	const brief = 500 * time.Millisecond
	data := randomBytes(8 << 20)
	for name, tc := range map[string]struct {
		set   func(*settings)
		stall func(c *client)
	}{
		"no request":     {func(s *settings) { s.ReadTimeout = brief }, func(*client) {}},
		"half a request": {func(s *settings) { s.ReadTimeout = brief }, func(c *client) { c.sendBytes([]byte("\x00\x1c\x51\x10")) }},
		"no packet":      {func(s *settings) { s.ReadTimeout = brief }, func(c *client) { c.request(wire.OpWriteBlock, createRequest(block(2), crc32c)) }},
		"idle":           {func(s *settings) { s.KeepAlive = brief }, func(c *client) { c.wantRead(readRequest(block(1), 0, 1), data) }},
		"no reuse":       {func(s *settings) { s.KeepAlive = 0 }, func(c *client) { c.wantRead(readRequest(block(1), 0, 1), data) }},
		"not reading": {func(s *settings) { s.WriteTimeout, s.SendBufferSize = brief, 4096 }, func(c *client) {
			c.request(wire.OpReadBlock, readRequest(block(1), 0, len(data)))
		}},
		"an unknown pool": {func(s *settings) { s.PoolReadyTimeout = brief }, func(c *client) {
			request := readRequest(block(1), 0, 1)
			*request.Header.BaseHeader.Block.PoolId = "BP-other"
			c.request(wire.OpReadBlock, request)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := startNode(t)
			writeBlock(t, block(1), crc32c, data, n)
			n.stop(false)
			tc.set(&n.settings)
			n.ReadTimeout, n.WriteTimeout = briefOrNone(n.ReadTimeout), briefOrNone(n.WriteTimeout)
			n.run()
			c := dial(t, n.id)
			expect.Eventually(t, "the connection", func() bool { return n.Load().Connections == 1 })
			tc.stall(c)
			expect.Eventually(t, "the node to give up", func() bool { return n.Load().Connections == 0 })
		})
	}
}

// briefOrNone turns off the timeouts that a test has not shortened, so that only its own can fire.
func briefOrNone(timeout time.Duration) time.Duration { return timeout % patience }

func TestRequestWaitsForItsPool(t *testing.T) {
	n := startNode(t)
	n.WithdrawPool(testPool)
	c := dial(t, n.id)
	c.request(wire.OpWriteBlock, createRequest(block(1), crc32c))
	expect.Eventually(t, "the connection", func() bool { return n.Load().Connections == 1 })
	n.ServePool(n.pool, n.id)
	c.wantReply(pb.Status_SUCCESS)
}

func TestPortStaysBoundBetweenShutdownAndClose(t *testing.T) {
	n := startNode(t)
	expect.OK(t, n.Shutdown(t.Context(), false))
	dial(t, n.id).wantClosed()
	expect.OK(t, n.Close())
	ln, err := net.Listen("tcp", n.Addr().String())
	expect.OK(t, err)
	expect.OK(t, ln.Close())
}

func TestFewerLoopsWillDoButNoneWillNot(t *testing.T) {
	var rings atomic.Int64
	n := startNode(t, func(s *settings) {
		s.newEngine = func(options engine.Options) (engine.Engine, error) {
			if rings.Add(1) > 1 {
				return nil, unix.ENOMEM
			}
			return newTestEngine(options)
		}
	})
	writeBlock(t, block(1), crc32c, randomBytes(1<<20), n)
	if _, err := start(n.Options, n.newEngine); !errors.Is(err, unix.ENOMEM) {
		t.Errorf("with no ring at all: %v", err)
	}
}

func TestPortInUseIsNamed(t *testing.T) {
	n := startNode(t)
	options := n.Options
	options.Address = n.Addr().String()
	if _, err := Start(options); err == nil || !strings.Contains(err.Error(), options.Address) {
		t.Errorf("got %v", err)
	}
}

// The loops wait in a way that Go's scheduler cannot see. It must be able to stop them all the same.
func TestCollectorRunsWhileLoopsWait(t *testing.T) {
	n, data := startNode(t), randomBytes(100)
	writeBlock(t, block(1), crc32c, data, n)
	c := dial(t, n.id)
	for range 20 {
		c.wantRead(readRequest(block(1), 0, 100), data)
		runtime.GC()
	}
}

// allocationsPerRun is testing.AllocsPerRun without its GOMAXPROCS of one, under which the loops would crawl.
func allocationsPerRun(runs uint64, f func()) uint64 {
	var before, after runtime.MemStats
	for range runs / 10 {
		f()
	}
	runtime.ReadMemStats(&before)
	for range runs {
		f()
	}
	runtime.ReadMemStats(&after)
	return (after.Mallocs - before.Mallocs) / runs
}

func TestNoAllocationPerPacketOrSmallRead(t *testing.T) {
	nodes, data := startNodes(t, 2), randomBytes(64512)
	sums := sumsOf(crc32c, data)
	// The test's own side of each exchange must not allocate either.
	skipMessage := func(in *bufio.Reader) {
		size, _ := in.ReadByte()
		_, err := in.Discard(int(size))
		expect.OK(t, err)
	}

	w, packet, length := openPipeline(t, nodes[0].id, createRequest(block(1), crc32c, nodes[1].id)), make([]byte, 0, 70_000), 0
	if n := allocationsPerRun(500, func() {
		packet = wire.AppendPacketHeader(packet[:0], wire.PacketHeader{Offset: int64(length), Seqno: w.seqno, DataLen: len(data)}, len(sums))
		w.sendBytes(append(append(packet, sums...), data...))
		skipMessage(w.in)
		w.seqno, length = w.seqno+1, length+len(data)
	}); n != 0 {
		t.Errorf("%v allocations for each packet written", n)
	}
	w.closeBlock(length, 2)

	r := dial(t, nodes[0].id)
	request := wire.AppendRequest(nil, wire.OpReadBlock, readRequest(block(1), 4096, 4096))
	request = wire.AppendDelimited(request, &pb.ClientReadStatusProto{Status: pb.Status_CHECKSUM_OK.Enum()})
	if n := allocationsPerRun(500, func() {
		r.sendBytes(request)
		skipMessage(r.in)
		_, err := r.in.Discard(2*wire.PacketHeaderLen + 32 + 4096)
		expect.OK(t, err)
	}); n != 0 {
		t.Errorf("%v allocations for each small read", n)
	}

	r.request(wire.OpReadBlock, readRequest(block(1), 0, length))
	if n := allocationsPerRun(25, func() {
		_, err := r.in.Discard(maxPacketSize)
		expect.OK(t, err)
	}); n != 0 {
		t.Errorf("%v allocations for each packet read", n)
	}
}
