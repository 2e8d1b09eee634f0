package dataplane

import (
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/checksum"
	"ringnode/internal/erasure"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// longGroup gives each unit of rs32 four pieces.
const longGroup = 45*testCell + 777

func impatient(s *settings) { s.Erasure.SourcePatience = 50 * time.Millisecond }

func TestRebuild(t *testing.T) {
	source, worker, other := startNode(t, smallPieces), startNode(t, smallPieces), startNode(t, smallPieces)
	legacy := erasure.Policy{Codec: erasure.RSLegacy, DataUnits: 2, ParityUnits: 3, CellSize: 3 << 10}
	xor := erasure.Policy{Codec: erasure.XOR, DataUnits: 2, ParityUnits: 1, CellSize: testCell}
	for _, tc := range []struct {
		name   string
		policy erasure.Policy
		scheme checksum.Scheme
		length int
		lost   []int
	}{
		{"one byte", rs32, crc32c, 1, []int{0}},
		{"one cell and a parity", rs32, crc32c, testCell, []int{0, 4}},
		{"a short unit, from longer ones", rs32, crc32c, testCell + 100, []int{1}},
		{"a long unit, from shorter ones", rs32, crc32c, 30*testCell + 100, []int{0}},
		{"a whole stripe", rs32, crc32c, 3 * testCell, []int{1, 2}},
		{"a unit that ends in an earlier piece", rs32, crc32c, 13 * testCell, []int{0, 2}},
		{"a source that ends in an earlier piece", rs32, crc32c, 13 * testCell, []int{3}},
		{"both parities", rs32, crc32c, longGroup, []int{3, 4}},
		{"more targets than sources", legacy, checksum.Scheme{Type: checksum.CRC32, BytesPerChecksum: 96}, 200_001, []int{0, 1, 3}},
		{"no checksums", xor, unchecked, longGroup, []int{1}},
	} {
		g := newStriped(t, tc.policy, tc.scheme, tc.length).storeOn(source, tc.lost...)
		written := worker.count(metrics.EcReconstructionBytesWritten)
		for _, target := range []*node{worker, other} {
			if !worker.rebuild(g.order(slices.Repeat([]hdfs.DatanodeID{target.id}, len(tc.lost))...)) {
				t.Fatalf("%s: the rebuild failed", tc.name)
			}
			target.wantUnits(g, tc.lost...)
			for _, index := range tc.lost {
				written += int64(len(g.units[index]))
			}
		}
		if got := worker.count(metrics.EcReconstructionBytesWritten); got != written {
			t.Errorf("%s: %d bytes are counted as written, want %d", tc.name, got, written)
		}
	}
}

// HDFS-16776 and HDFS-16874.
func TestOnlyMissingUnitsAreRebuilt(t *testing.T) {
	source, targets := startNode(t, smallPieces), startNodes(t, 3, smallPieces)
	policy := erasure.Policy{Codec: erasure.RS, DataUnits: 4, ParityUnits: 4, CellSize: testCell}
	g := newStriped(t, policy, crc32c, 2*testCell+5).storeOn(source, 1, 4, 6) // Unit 3 holds nothing.
	g.prefer(0, source.id)
	g.prefer(0, source.id)
	order := g.order(ids(targets)...)
	order.ExcludeReconstructedIndices = []byte{4}
	targets[0].rebuild(order)
	targets[0].wantUnits(g, 1)
	targets[1].wantUnits(g, 6)
	targets[2].wantUnits(g)

	order.ExcludeReconstructedIndices = []byte{1, 4, 6}
	if err := targets[0].Reconstruct(order); !errors.Is(err, errNothingMissing) {
		t.Errorf("with no gap: %v", err)
	}

	// Fewer targets than gaps, and three sources that are only two units.
	g = newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0, 1, 2)
	g.prefer(3, source.id)
	if targets[0].rebuild(g.order(targets[0].id)) {
		t.Error("a rebuild from two units of three went well")
	}
	targets[0].wantUnits(g)
}

func TestBadOrdersAreRefused(t *testing.T) {
	n := startNode(t, smallPieces)
	g := newStriped(t, rs32, crc32c, 10).storeOn(n, 4)
	for name, spoil := range map[string]func(*pb.BlockECReconstructionInfoProto){
		"an index out of range":    func(o *pb.BlockECReconstructionInfoProto) { o.LiveBlockIndices[0] = 5 },
		"an excluded one":          func(o *pb.BlockECReconstructionInfoProto) { o.ExcludeReconstructedIndices = []byte{255} },
		"a source without its own": func(o *pb.BlockECReconstructionInfoProto) { o.LiveBlockIndices = o.LiveBlockIndices[1:] },
		"no schema":                func(o *pb.BlockECReconstructionInfoProto) { o.EcPolicy.Schema = nil },
		"the id of a unit":         func(o *pb.BlockECReconstructionInfoProto) { *o.Block.BlockId++ },
	} {
		order := g.order(n.id)
		if spoil(order); !errors.Is(n.Reconstruct(order), wire.ErrMalformed) {
			t.Errorf("an order with %s is taken", name)
		}
	}
	unknownCodec, unknownPool := g.order(n.id), g.order(n.id)
	unknownCodec.EcPolicy.Schema.CodecName, unknownPool.Block.PoolId = new("hhxor"), new("BP-other")
	if n.rebuild(unknownCodec) || n.rebuild(unknownPool) {
		t.Error("an unknown codec or pool is rebuilt")
	}
	n.wantUnits(g, 0, 3)
}

func TestCorruptSourceIsReplacedAndReported(t *testing.T) {
	for _, validate := range []bool{false, true} {
		source, worker := startNode(t, smallPieces), startNode(t, smallPieces, func(s *settings) { s.Erasure.Validate = validate })
		g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0)
		path, _ := source.paths(g.Unit(2).Block)
		flipBitIn(t, path, 150_000)
		worker.rebuild(g.order(worker.id))
		worker.wantUnits(g, 0)
		worker.awaitEvent("source %s has %v corrupt", source.id.UUID, g.Unit(2).Block)
	}
}

func TestSourceThatLostItsChecksumsIsNotUsed(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces, func(s *settings) { s.Erasure.Validate = false })
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0)
	data, meta := source.paths(g.Unit(1).Block)
	flipBitIn(t, data, 5)
	expect.OK(t, os.Remove(meta))
	worker.rebuild(g.order(worker.id))
	worker.wantUnits(g, 0)
}

func TestFirstSourceCannotImposeItsChunkSize(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces, func(s *settings) { s.Loops = 1 })
	for _, tc := range []struct {
		length int
		claim  checksum.Scheme
	}{
		{longGroup, checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 513}},
		{testCell, checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 1 << 15}}, // One source is enough to decode.
		{testCell, checksum.Scheme{Type: checksum.Null, BytesPerChecksum: 1024}},
	} {
		g := newStriped(t, rs32, crc32c, tc.length).storeOn(source, 0, 3)
		gate, sound := listen(t)
		for i := range g.holders {
			g.holders[i].node = sound
		}
		ln, damaged := listen(t)
		g.prefer(3, damaged)
		expect.OK(t, worker.Reconstruct(g.order(worker.id)))

		c, _ := acceptReadWith(t, ln, tc.claim)
		offset := 0
		for junk := range slices.Chunk(randomBytes(min(len(g.units[3]), 160*513)), 16*tc.claim.BytesPerChecksum) { // A piece, at least.
			_, _ = c.Write(encodePacket(wire.PacketHeader{Offset: int64(offset)}, make([]byte, tc.claim.SumsLen(int64(len(junk)))), junk))
			offset += len(junk)
		}
		go relay(gate, source.id)
		worker.awaitRebuilds()
		worker.wantUnits(g, 0)
	}
}

func TestFaultySourceIsReplaced(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces)
	const good = 100 << 10
	junk := randomBytes(512)
	for name, rest := range map[string][]byte{
		"a hang-up":          nil,
		"an early end":       encodePacket(wire.PacketHeader{Offset: good, Last: true}, nil, nil),
		"another offset":     encodePacket(wire.PacketHeader{Offset: good + 512}, sumsOf(crc32c, junk), junk),
		"no checksums":       encodePacket(wire.PacketHeader{Offset: good}, nil, junk),
		"a part of a chunk":  encodePacket(wire.PacketHeader{Offset: good}, sumsOf(crc32c, junk[:9]), junk[:9]),
		"an enormous packet": []byte("\x7f\x00\x00\x00\x00\x19"),
	} {
		ln, faulty := listen(t)
		g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0, 4)
		g.prefer(1, faulty)
		g.prefer(2, brokenNode(t))
		expect.OK(t, worker.Reconstruct(g.order(worker.id)))
		c, _ := acceptRead(t, ln)
		if c.sendBytes(append(packetsOf(g.units[1], 0, good), rest...)); rest == nil {
			c.hangUp()
		}
		worker.awaitRebuilds()
		if worker.wantUnits(g, 0); worker.told("source fake has %v corrupt", g.Unit(1).Block) {
			t.Errorf("after %s a replica is reported, though no checksum failed", name)
		}
	}
}

// brokenNode ends every connection at once.
func brokenNode(t *testing.T) hdfs.DatanodeID {
	ln, id := listen(t)
	go func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			_ = conn.Close()
		}
	}()
	return id
}

// HDFS-15759. The check is off, so that nothing but the buffers' ownership keeps the bytes right.
func TestLateAnswerLandsNowhere(t *testing.T) {
	source := startNode(t, smallPieces)
	worker := startNode(t, smallPieces, impatient, func(s *settings) { s.Loops, s.Erasure.Validate = 1, false })
	var groups []*striped
	for i := range 8 {
		groups = append(groups, newStriped(t, rs32, crc32c, longGroup+i).storeOn(source, 0))
	}
	ln, slow := listen(t)
	groups[0].prefer(1, slow)
	expect.OK(t, worker.Reconstruct(groups[0].order(worker.id)))
	c, _ := acceptRead(t, ln)
	const good = 80 << 10
	late := packetsOf(randomBytes(200<<10), good, 200<<10)
	c.sendBytes(append(packetsOf(groups[0].units[1], 0, good), late[:1000]...)) // It stops with a receive into its buffer in flight.
	c.wantClosed()

	for i, g := range groups[1:] {
		expect.OK(t, worker.Reconstruct(g.order(worker.id)))
		_, _ = c.Write(late[1000*(i+1):][:1000]) // The reset may have come by now.
	}
	worker.awaitRebuilds()
	for _, g := range groups {
		worker.wantUnits(g, 0)
	}
}

func TestSlowSourceIsAskedAgainIfNeedBe(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces, impatient)
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0, 1)
	path, _ := source.paths(g.Unit(4).Block)
	flipBitIn(t, path, 150_000)
	ln, slow := listen(t)
	g.prefer(1, slow)
	expect.OK(t, worker.Reconstruct(g.order(worker.id)))
	first, _ := acceptRead(t, ln)
	first.wantClosed() // It was only the spare.

	second, offset := acceptRead(t, ln)
	if offset == 0 {
		t.Error("the source is asked for what has been rebuilt")
	}
	second.sendBytes(packetsOf(g.units[1], offset, len(g.units[1])))
	worker.awaitRebuilds()
	worker.wantUnits(g, 0)
}

func TestSourceHearsTheEndOfItsRead(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces)
	g := newStriped(t, rs32, crc32c, 2*testCell).storeOn(source, 0, 1, 4)
	ln, fake := listen(t)
	g.prefer(1, fake)
	expect.OK(t, worker.Reconstruct(g.order(worker.id)))
	c, _ := acceptRead(t, ln)
	c.sendBytes(append(packetsOf(g.units[1], 0, testCell), encodePacket(wire.PacketHeader{Offset: testCell, Last: true}, nil, nil)...))
	var status pb.ClientReadStatusProto
	if c.receive(&status); status.GetStatus() != pb.Status_SUCCESS {
		t.Errorf("the read ends with %v", &status)
	}
}

func TestMismatchStoresNothing(t *testing.T) {
	var logged atomic.Int64
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces, func(s *settings) {
		s.Log = slog.New(slog.NewTextHandler(logWatcher(func(line string) {
			if strings.Contains(line, errFailedCheck.Error()) {
				logged.Add(1)
			}
		}), nil))
	})
	other := startNode(t, smallPieces)
	for _, wrong := range []int{1, 2, 3, 4} {
		g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0, wrong)
		content := slices.Clone(g.units[wrong])
		content[len(content)-1] ^= 1 // Under checksums that match.
		g.storeUnit(source, wrong, content)
		target := []*node{worker, other}[wrong%2]
		if worker.rebuild(g.order(target.id)) || worker.count(metrics.EcInvalidReconstructionTasks) != int64(wrong) {
			t.Fatalf("a wrong byte in unit %d goes unnoticed", wrong)
		}
		target.wantUnits(g)
		expect.Eventually(t, "a line in the log", func() bool { return logged.Load() == int64(wrong) })
	}
}

func TestOneTargetsFailureSparesTheOther(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces)
	broken := brokenNode(t)
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0, 3)
	if worker.rebuild(g.order(broken, broken)) {
		t.Error("a rebuild without a target went well")
	}
	worker.rebuild(g.order(broken, worker.id))
	worker.wantUnits(g, 3)
}

func TestHungTargetSparesTheOther(t *testing.T) {
	source := startNode(t, smallPieces)
	worker := startNode(t, smallPieces, func(s *settings) { s.ReadTimeout, s.WriteTimeout, s.SendBufferSize = 4*time.Second, 0, 4<<10 })
	_, frozen := listen(t)
	g := newStriped(t, rs32, crc32c, 3<<20).storeOn(source, 0, 3)
	worker.rebuild(g.order(frozen, source.id))
	source.wantUnits(g, 1, 2, 3, 4)
}

func TestRebuiltUnitGoesToItsStorage(t *testing.T) {
	source := startNode(t, smallPieces)
	g := newStriped(t, rs32, crc32c, 100).storeOn(source, 3)
	ln, target := listen(t)
	order := g.order(target)
	order.TargetStorageTypes = &pb.StorageTypesProto{StorageTypes: []pb.StorageTypeProto{pb.StorageTypeProto_ARCHIVE}}
	order.TargetStorageUuids = &pb.StorageUuidsProto{StorageUuids: []string{"DS-7"}}
	expect.OK(t, source.Reconstruct(order))
	if _, got := acceptWrite(t, ln); got.GetStorageType() != pb.StorageTypeProto_ARCHIVE || got.GetStorageId() != "DS-7" {
		t.Errorf("the request is {%v}", got)
	}
}

func TestWaitingTasksWeighToo(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces, func(s *settings) { s.Erasure.MaxTasks, s.Erasure.Weight = 1, 0.7 })
	ln, stuck := listen(t)
	first := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0)
	second := newStriped(t, rs32, crc32c, 5).storeOn(source, 0)
	first.prefer(1, stuck)
	expect.OK(t, worker.Reconstruct(first.order(worker.id)))
	expect.OK(t, worker.Reconstruct(second.order(worker.id)))
	c, _ := acceptRead(t, ln)
	if got, tasks := worker.Load().Transfers, worker.count(metrics.EcReconstructionTasks); got != 2+1 || tasks != 0 {
		t.Errorf("the weight is %d, and %d tasks have ended", got, tasks)
	}
	c.hangUp()
	worker.awaitRebuilds()
	worker.wantUnits(first, 0)
	worker.wantUnits(second, 0)

	// The node's stop must find no weight and no buffer left of these.
	for range 3 {
		expect.OK(t, worker.Reconstruct(first.order(worker.id)))
	}
	acceptRead(t, ln)
}

func TestRebuildsKeepToTheThrottles(t *testing.T) {
	source := startNode(t, smallPieces)
	const unit = 16 * testCell
	for name, throttle := range map[string]func(*settings){
		"read":         func(s *settings) { s.Erasure.ReadBandwidth = 2 * 4 * unit }, // Two tasks, of four sources each.
		"write":        func(s *settings) { s.Erasure.WriteBandwidth = 2 * unit },
		"node's write": func(s *settings) { s.WriteBandwidth = 2 * unit },
	} {
		worker := startNode(t, smallPieces, throttle)
		groups := []*striped{newStriped(t, rs32, crc32c, 3*unit).storeOn(source, 0), newStriped(t, rs32, crc32c, 3*unit).storeOn(source, 0)}
		began := time.Now()
		for _, g := range groups {
			expect.OK(t, worker.Reconstruct(g.order(worker.id)))
		}
		if worker.awaitRebuilds(); time.Since(began) < time.Second-throttleBurst-10*time.Millisecond {
			t.Errorf("a second's worth passed the %s throttle in %v", name, time.Since(began))
		}
		for _, g := range groups {
			worker.wantUnits(g, 0)
		}
	}
}

func TestNoAllocationPerPiece(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces)
	cost := func(length int) int {
		g := newStriped(t, rs32, crc32c, length).storeOn(source, 0, 1)
		return int(allocationsPerRun(1, func() { worker.rebuild(g.order(worker.id, source.id)) }))
	}
	const pieces = 200
	cost(longGroup)
	if short, long := cost(longGroup), cost(pieces*3*70<<10); long-short > pieces/2 {
		t.Errorf("%d allocations for %d pieces, and %d for 4", long, pieces, short)
	}
}
