package dataplane

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var engines = map[string]func(*settings){
	"splice":    func(*settings) {},
	"copy":      func(s *settings) { s.ZeroCopy = false },
	"short I/O": shortIO,
	"behind":    func(s *settings) { s.DropBehindReads, s.DropBehindWrites, s.SyncBehindWrites = true, true, true },
	"workers write": func(s *settings) {
		s.newEngine = func(engine.Options) (engine.Engine, error) { return newTestEngine(engine.Options{}) }
	},
	"no splice": meddling(func(e engine.Engine, op *engine.Op) {
		if op.Kind == engine.FileToPipe {
			op.Offset = -2 // EINVAL, as from a file system that cannot splice.
		}
		e.Submit(op)
	}),
}

func TestReadsOfEveryRangeOnOneConnection(t *testing.T) {
	schemes := []checksum.Scheme{
		crc32c, {Type: checksum.CRC32, BytesPerChecksum: 100}, {Type: checksum.Null, BytesPerChecksum: 512},
		{Type: checksum.CRC32C, BytesPerChecksum: 1<<20 + 1},
	}
	data := randomBytes(4<<20 + 77)
	for name, setting := range engines {
		t.Run(name, func(t *testing.T) {
			n := startNode(t, setting)
			c := dial(t, n.id)
			for i, scheme := range schemes {
				b := block(int64(-i))
				writeBlock(t, b, scheme, data, n)
				n.wantReplica(b, hdfs.Finalized, scheme, data)
				for _, r := range [][2]int{
					{0, len(data)}, {0, 0}, {0, 1}, {511, 2}, {4096, 4096}, {1, 64 << 10}, {70_001, 3 << 20}, {len(data) - 1, 1}, {len(data), 0},
				} {
					c.wantRead(readRequest(b, r[0], r[1]), data)
				}
			}
		})
	}
}

func TestReadWithoutChecksumsAndWithCachingWishes(t *testing.T) {
	n, data := startNode(t), randomBytes(20<<20)
	writeBlock(t, block(1), crc32c, data, n)
	c, request := dial(t, n.id), readRequest(block(1), 600, len(data)-600)
	request.SendChecksums = proto.Bool(false)
	request.CachingStrategy = &pb.CachingStrategyProto{DropBehind: proto.Bool(true), Readahead: proto.Int64(1 << 62)}
	if c.wantRead(request, data); c.scheme != unchecked {
		t.Errorf("got checksums of %v", c.scheme)
	}
	c.wantRead(readRequest(block(1), 0, 10), data)
}

func TestReadsThatMissThePageCache(t *testing.T) {
	n, data := startNode(t), randomBytes(3<<20)
	writeBlock(t, block(1), crc32c, data, n)
	c := dial(t, n.id)
	dataPath, metaPath := n.paths(block(1))
	for _, length := range []int{4096, 2 << 20} {
		for _, path := range []string{dataPath, metaPath} {
			f, err := os.Open(path)
			expect.OK(t, err)
			expect.OK(t, errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()))
		}
		c.wantRead(readRequest(block(1), 1<<20-100, length), data)
	}
}

func TestReadPacketsKeepToTheSitesLimit(t *testing.T) {
	const limit = 100_000
	n, data := startNode(t, func(s *settings) { s.MaxPacketSize = limit }), randomBytes(1<<20)
	writeBlock(t, block(1), crc32c, data, n)
	c := dial(t, n.id)
	c.request(wire.OpReadBlock, readRequest(block(1), 0, len(data)))
	c.wantReply(pb.Status_SUCCESS)
	for got := 0; got < len(data); {
		_, sums, part, err := c.readPacket()
		if expect.OK(t, err); wire.PacketHeaderLen+len(sums)+len(part) > limit {
			t.Fatalf("a packet with %d bytes of data", len(part))
		}
		got += len(part)
	}
}

func TestConnectionOfAReaderTakesAnyRequestInAnyPieces(t *testing.T) {
	n, data := startNode(t), randomBytes(100_000)
	writeBlock(t, block(1), crc32c, data, n)
	c := dial(t, n.id)
	c.wantRead(readRequest(block(1), 0, 10), data)
	for _, b := range wire.AppendRequest(nil, wire.OpReadBlock, readRequest(block(1), 0, len(data))) {
		c.sendBytes([]byte{b})
	}
	if _, got := c.readStream(); !bytes.Equal(got, data) {
		t.Errorf("read %d bytes, or the wrong ones", len(got))
	}
	c.sendBytes(slices.Concat(
		wire.AppendDelimited(nil, &pb.ClientReadStatusProto{Status: pb.Status_SUCCESS.Enum()}),
		wire.AppendRequest(nil, wire.OpWriteBlock, createRequest(block(2), crc32c)),
		encodePacket(wire.PacketHeader{}, sumsOf(crc32c, data[:1024]), data[:1024])))
	c.wantReply(pb.Status_SUCCESS)
	c.wantAck(0, pb.Status_SUCCESS)
	c.seqno = 1
	c.stream(data, 1024, 1)
	n.wantReplica(block(2), hdfs.Finalized, crc32c, data)
}

func TestRefusedReads(t *testing.T) {
	n := startNode(t)
	writeBlock(t, block(1), crc32c, randomBytes(1000), n)
	for name, request := range map[string]*pb.OpReadBlockProto{
		"unknown block":   readRequest(block(2), 0, 1),
		"newer stamp":     readRequest(next(block(1)), 0, 1),
		"negative offset": readRequest(block(1), -1, 1),
		"past the end":    readRequest(block(1), 1, 1000),
		"starts past it":  readRequest(block(1), 1001, 0),
		"overflow":        readRequest(block(1), 1<<63-1, 1<<63-1),
	} {
		t.Run(name, func(t *testing.T) {
			c := dial(t, n.id)
			c.request(wire.OpReadBlock, request)
			if c.wantReply(pb.Status_ERROR).GetMessage() == "" {
				t.Error("the refusal gives no reason")
			}
			c.wantClosed()
		})
	}
}

func TestReadOfAGrowingReplica(t *testing.T) {
	n, data := startNode(t), randomBytes(3000)
	w, r := openPipeline(t, n.id, createRequest(block(1), crc32c)), dial(t, n.id)
	for _, end := range []int{10, 11, 700, 1024, 1030} {
		replica, _ := n.pool.Lookup(1)
		w.flush(data, int(replica.NumBytes)/512*512, end, 1)
		r.wantRead(readRequest(block(1), 0, end), data[:end])
	}

	// This read knows of bytes that have yet to arrive.
	r.request(wire.OpReadBlock, readRequest(block(1), 0, len(data)))
	w.flush(data, 1024, len(data), 1)
	if _, got := r.readStream(); !bytes.Equal(got, data) {
		t.Errorf("read %d bytes, or the wrong ones", len(got))
	}
}

func TestReadKeepsItsLastChecksumThroughAnAppend(t *testing.T) {
	n, data := startNode(t, func(s *settings) { s.SendBufferSize = 128 << 10 }), randomBytes(8<<20+200)
	const old = 8<<20 + 100
	writeBlock(t, block(1), crc32c, data[:old], n)
	r := dial(t, n.id)
	r.request(wire.OpReadBlock, readRequest(block(1), 0, old))
	_, err := r.in.Peek(1)
	expect.OK(t, err)

	openPipeline(t, n.id, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, block(1), old, old)).stream(data, old, 1)
	if _, got := r.readStream(); !bytes.Equal(got, data[:old]) {
		t.Errorf("read %d bytes, or the wrong ones", len(got))
	}
}

func TestBytesOnTheirWayToAReaderSurviveARecovery(t *testing.T) {
	const acked = 190_100
	n, data := startNode(t), randomBytes(200_000)
	w, mirror := withFakeMirror(t, n, block(1))
	w.sendPacket(wire.PacketHeader{}, data[:acked])
	w.sendPacket(wire.PacketHeader{Offset: acked}, data[acked:])
	for range 2 {
		_, _, _, err := mirror.readPacket()
		expect.OK(t, err)
	}
	mirror.sendAck(0, pb.Status_SUCCESS)
	w.wantAck(0, success(2)...)
	expect.Eventually(t, "the second packet", func() bool { replica, _ := n.pool.Lookup(1); return replica.NumBytes == 200_000 })

	r := dial(t, n.id)
	r.request(wire.OpReadBlock, readRequest(block(1), 0, acked))
	expect.Eventually(t, "the read to be in the socket", func() bool { return n.Metrics.Count(metrics.BlocksRead) == 1 })
	openPipeline(t, n.id, reopenRequest(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, block(1), acked, len(data)))
	if _, got := r.readStream(); !bytes.HasPrefix(got, data[:acked]) {
		t.Errorf("read %d bytes, or the wrong ones", len(got))
	}
}

func TestUnacknowledgedChunkThatFailsItsChecksumIsNotSent(t *testing.T) {
	n := startNode(t)
	w, _ := withFakeMirror(t, n, block(1))
	w.sendPacket(wire.PacketHeader{}, randomBytes(2000))
	expect.Eventually(t, "the packet", func() bool { replica, _ := n.pool.Lookup(1); return replica.NumBytes == 2000 })
	_, meta := n.paths(block(1))
	flipBitIn(t, meta, store.MetaHeaderLen) // As when a recovery has rewritten the checksum, and not yet cut the data.
	r := dial(t, n.id)
	r.request(wire.OpReadBlock, readRequest(block(1), 0, 100))
	r.wantClosed()
}

// countingEngine counts its loop's turns.
type countingEngine struct {
	engine.Engine
	turns *atomic.Int64
}

func (c countingEngine) Dispatch() { c.turns.Add(1); c.Engine.Dispatch() }

func TestReaderThatClosesItsHalfAndStallsDoesNotSpinALoop(t *testing.T) {
	var turns atomic.Int64
	n, data := startNode(t, func(s *settings) {
		s.WriteTimeout, s.SendBufferSize = time.Second, 128<<10
		s.newEngine = func(options engine.Options) (engine.Engine, error) {
			e, err := newTestEngine(options)
			return countingEngine{e, &turns}, err
		}
	}), randomBytes(8<<20)
	writeBlock(t, block(1), crc32c, data, n)
	turns.Store(0)
	c := dial(t, n.id)
	c.request(wire.OpReadBlock, readRequest(block(1), 0, len(data)))
	expect.OK(t, c.Conn.(*net.TCPConn).CloseWrite())
	c.wantReply(pb.Status_SUCCESS)
	expect.Eventually(t, "the write timeout", func() bool { return n.Load().Connections == 0 })
	if turns.Load() > 5000 {
		t.Errorf("the loop made %d turns", turns.Load())
	}
}

func TestReadsOfAHungDiskGiveUpTheirConnections(t *testing.T) {
	var (
		hung atomic.Bool
		held []func() // Belongs to the one loop.
	)
	n, data := startNode(t, func(s *settings) {
		s.Loops, s.ReadTimeout, s.Log = 1, 2*time.Second, slog.New(slog.DiscardHandler)
	}, meddling(func(e engine.Engine, op *engine.Op) {
		if op.Kind == engine.Read && hung.Load() {
			held = append(held, func() { e.Submit(op) })
		} else {
			e.Submit(op)
		}
	})), randomBytes(100)
	writeBlock(t, block(1), crc32c, data, n)
	hung.Store(true)
	var readers []*client
	for i := range 100 {
		readers = append(readers, dial(t, n.id))
		readers[i].request(wire.OpReadBlock, readRequest(block(1), 0, 100))
	}
	for _, r := range readers {
		r.wantClosed()
	}
	expect.Eventually(t, "all but what the disk holds to be given back", func() bool { return n.Load().Connections == 0 && n.lent() <= volumeBudget })

	hung.Store(false)
	n.loops[0].post(func() {
		if len(held) != volumeBudget {
			t.Errorf("the disk was given %d operations", len(held))
		}
		for _, submit := range held {
			submit()
		}
	})
	dial(t, n.id).wantRead(readRequest(block(1), 0, 100), data)
}

func TestFileCutShortUnderAReadIsReportedAndNeverServed(t *testing.T) {
	for i, name := range []string{"block file", "meta file"} {
		t.Run(name, func(t *testing.T) {
			n, data := startNode(t, func(s *settings) { s.SendBufferSize = 128 << 10 }), randomBytes(16<<20)
			writeBlock(t, block(1), crc32c, data, n)
			c := dial(t, n.id)
			c.request(wire.OpReadBlock, readRequest(block(1), 0, len(data)))
			c.wantReply(pb.Status_SUCCESS)
			dataPath, metaPath := n.paths(block(1))
			expect.OK(t, os.Truncate([]string{dataPath, metaPath}[i], []int64{15 << 20, 120_000}[i]))
			for got := 0; ; {
				h, sums, part, err := c.readPacket()
				if err != nil {
					break
				}
				if h.GetLastPacketInBlock() || !bytes.Equal(part, data[got:got+len(part)]) || !bytes.Equal(sums, sumsOf(crc32c, part)) {
					t.Fatalf("a wrong packet: {%v}", h)
				}
				got += len(part)
			}
			n.awaitEvent("corrupt %v", block(1))
		})
	}
}

func TestPassingReadErrorCondemnsNothing(t *testing.T) {
	var broken atomic.Bool
	n, data := startNode(t, failing(engine.Read, &broken)), randomBytes(1000)
	writeBlock(t, block(1), crc32c, data, n)
	broken.Store(true)
	c := dial(t, n.id)
	c.request(wire.OpReadBlock, readRequest(block(1), 0, 1000))
	c.wantClosed()
	broken.Store(false)
	expect.Eventually(t, "the replica's verification", func() bool { return n.store.Stats().BlocksVerified == 1 })
	if dial(t, n.id).wantRead(readRequest(block(1), 0, 1000), data); n.told("corrupt %v", block(1)) {
		t.Error("reported a healthy replica")
	}
}

func TestBlockChecksum(t *testing.T) {
	n, data := startNode(t), randomBytes(5000)
	writeBlock(t, block(1), crc32c, data, n)
	for _, length := range []int{5000, 1024, 700} {
		digest := md5.Sum(sumsOf(crc32c, data[:length]))
		for kind, want := range map[pb.BlockChecksumTypeProto][]byte{
			pb.BlockChecksumTypeProto_MD5CRC:        digest[:],
			pb.BlockChecksumTypeProto_COMPOSITE_CRC: binary.BigEndian.AppendUint32(nil, crc32.Checksum(data[:length], crc32.MakeTable(crc32.Castagnoli))),
		} {
			t.Run(fmt.Sprint(kind, length), func(t *testing.T) {
				c, b := dial(t, n.id), block(1)
				b.NumBytes = int64(length)
				c.request(wire.OpBlockChecksum, &pb.OpBlockChecksumProto{
					Header: header(b).BaseHeader, BlockChecksumOptions: &pb.BlockChecksumOptionsProto{BlockChecksumType: &kind},
				})
				got := c.wantReply(pb.Status_SUCCESS).GetChecksumResponse()
				if !bytes.Equal(got.BlockChecksum, want) || got.GetCrcPerBlock() != 10 || got.GetBytesPerCrc() != 512 {
					t.Errorf("got {%v}, want the sum %x", got, want)
				}
			})
		}
	}
}
