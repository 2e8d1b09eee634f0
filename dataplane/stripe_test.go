package dataplane

import (
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"

	"ringnode/checksum"
	"ringnode/internal/erasure"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const testCell = 16 << 10

var rs32 = erasure.Policy{Codec: erasure.RS, DataUnits: 3, ParityUnits: 2, CellSize: testCell}

// smallPieces has pieces of some 70 KiB, which meet neither the edges of cells nor those of packets.
func smallPieces(s *settings) {
	s.MaxPacketSize = 70 << 10
	s.Erasure = ErasureOptions{MaxTasks: 8, Weight: 0.5, Validate: true, SourcePatience: patience, ChecksumTimeout: patience}
}

// striped is a block group, and where orders and requests say that its units are.
type striped struct {
	erasure.Group
	scheme  checksum.Scheme
	data    []byte
	units   [][]byte
	holders []holder
}

var groupsMade atomic.Int64

func newStriped(t *testing.T, policy erasure.Policy, scheme checksum.Scheme, length int) *striped {
	t.Helper()
	b := hdfs.Block{ID: -erasure.MaxUnits * groupsMade.Add(1), GenStamp: 1000, NumBytes: int64(length)}
	g := &striped{Group: erasure.Group{ExtendedBlock: hdfs.ExtendedBlock{Pool: testPool, Block: b}, Policy: policy}, scheme: scheme, data: randomBytes(length)}
	var span erasure.Span
	for i, cell := range slices.Collect(slices.Chunk(g.data, int(policy.CellSize))) {
		span[i%policy.DataUnits] = append(span[i%policy.DataUnits], cell...)
	}
	all := unitSet(1<<policy.Units() - 1).list()
	for _, index := range all[policy.DataUnits:] {
		span[index] = make([]byte, len(span[0]))
	}
	encoder, err := policy.NewDecoder(all[:policy.DataUnits], all[policy.DataUnits:])
	expect.OK(t, err)
	encoder.Decode(&span)
	g.units = span[:policy.Units()]
	return g
}

// storeOn writes all units but some to one node, which serves as well as one node for each.
func (g *striped) storeOn(n *node, but ...int) *striped {
	n.t.Helper()
	for _, index := range g.Missing(but) {
		g.storeUnit(n, index, g.units[index])
	}
	return g
}

func (g *striped) storeUnit(n *node, index int, content []byte) {
	n.t.Helper()
	writeBlock(n.t, g.Unit(index).Block, g.scheme, content, n)
	g.holders = append(g.holders, holder{index, n.id})
}

// prefer names a holder before all others.
func (g *striped) prefer(index int, node hdfs.DatanodeID) {
	g.holders = slices.Insert(g.holders, 0, holder{index, node})
}

func (g *striped) policy() *pb.ErasureCodingPolicyProto {
	p := g.Policy
	return &pb.ErasureCodingPolicyProto{
		Id: new(uint32(64)), CellSize: new(uint32(p.CellSize)),
		Schema: &pb.ECSchemaProto{CodecName: new(string(p.Codec)), DataUnits: new(uint32(p.DataUnits)), ParityUnits: new(uint32(p.ParityUnits))},
	}
}

func (g *striped) order(targets ...hdfs.DatanodeID) *pb.BlockECReconstructionInfoProto {
	order := &pb.BlockECReconstructionInfoProto{
		Block: wire.ExtendedBlockProto(g.ExtendedBlock), EcPolicy: g.policy(),
		SourceDnInfos: new(pb.DatanodeInfosProto), TargetDnInfos: new(pb.DatanodeInfosProto),
	}
	for _, h := range g.holders {
		order.SourceDnInfos.Datanodes = append(order.SourceDnInfos.Datanodes, nodeInfo(h.node))
		order.LiveBlockIndices = append(order.LiveBlockIndices, byte(h.unit))
	}
	for _, target := range targets {
		order.TargetDnInfos.Datanodes = append(order.TargetDnInfos.Datanodes, nodeInfo(target))
	}
	return order
}

func (n *node) count(c metrics.Counter) int64 { return n.Metrics.Count(c) }

// rebuild carries out an order, and reports whether that went well.
func (n *node) rebuild(order *pb.BlockECReconstructionInfoProto) bool {
	n.t.Helper()
	failed := n.count(metrics.EcFailedReconstructionTasks)
	expect.OK(n.t, n.Reconstruct(order))
	n.awaitRebuilds()
	return n.count(metrics.EcFailedReconstructionTasks) == failed
}

func (n *node) awaitRebuilds() {
	n.t.Helper()
	expect.Eventually(n.t, "the rebuilds to end", func() bool { return n.Load().Transfers == 0 })
}

// wantUnits expects the node to hold some of a group's units, and come to hold nothing of the others.
func (n *node) wantUnits(g *striped, indices ...int) {
	n.t.Helper()
	for index, content := range g.units {
		if b := g.Unit(index).Block; slices.Contains(indices, index) {
			n.wantReplica(b, hdfs.Finalized, g.scheme, content)
		} else {
			expect.Eventually(n.t, "no replica of "+b.String(), func() bool { _, ok := n.pool.Lookup(b.ID); return !ok })
		}
	}
}

// acceptRead answers a read request as a unit's holder, and gives the offset that it asks for.
func acceptRead(t *testing.T, ln net.Listener) (_ *client, offset int) {
	t.Helper()
	return acceptReadWith(t, ln, crc32c)
}

func acceptReadWith(t *testing.T, ln net.Listener, scheme checksum.Scheme) (_ *client, offset int) {
	t.Helper()
	conn, err := ln.Accept()
	expect.OK(t, err)
	c, request := newClient(t, conn), new(pb.OpReadBlockProto)
	_, err = c.in.Discard(3)
	expect.OK(t, err)
	c.receive(request)
	c.sendBytes(wire.AppendReadReply(nil, scheme, int64(request.GetOffset())))
	return c, int(request.GetOffset())
}

// relay passes each connection that a listener has or gets on to a node.
func relay(ln net.Listener, to hdfs.DatanodeID) {
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	for in, err := ln.Accept(); err == nil; in, err = ln.Accept() {
		if out, err := net.Dial("tcp", to.XferAddr(false)); err == nil {
			go pass(in, out)
			go pass(out, in)
		}
	}
}

// packetsOf gives the packets for data[from:to].
func packetsOf(data []byte, from, to int) (stream []byte) {
	for piece := range slices.Chunk(data[from:to], 4096) {
		stream = append(stream, encodePacket(wire.PacketHeader{Offset: int64(from)}, sumsOf(crc32c, piece), piece)...)
		from += len(piece)
	}
	return stream
}
