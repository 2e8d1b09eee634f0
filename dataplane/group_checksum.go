package dataplane

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/budget"
	"ringnode/internal/erasure"
	"ringnode/internal/metrics"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// maxChecksumRebuilds bounds the group checksums that decode at once, and so their
// memory. They do not queue behind repairs. One more waits for a place as for any shortage.
const maxChecksumRebuilds = 16

var errTooManyRebuilds = fmt.Errorf("%w of %d checksums that decode at once", budget.ErrSpent, maxChecksumRebuilds)

// groupChecksum serves BLOCK_GROUP_CHECKSUM. It asks the holders of the data units
// for their checksums, side by side, and rebuilds in one pass the units that nobody gave.
type groupChecksum struct {
	*xceiver
	request pb.OpBlockGroupChecksumProto
	group   erasure.Group
	holders []holder
	digest  erasure.Digest
	length  int64 // Of the part that is asked for.

	units   []unitChecksum // Unit 0, and the others that have a share of that part.
	pending int
	decoder stripeDecoder
}

type unitChecksum struct {
	length int64
	scheme checksum.Scheme // Zero until the sum is known.
	sum    []byte
}

func (x *xceiver) groupChecksum(message []byte) error {
	g := &groupChecksum{xceiver: x}
	if err := wire.Decode(message, &g.request); err != nil {
		return err
	}
	x.admit(claimOf(g.request.GetHeader(), token.Read), g.start)
	return nil
}

func (g *groupChecksum) fail(err error) {
	g.refuse(pb.Status_ERROR, fmt.Errorf("checksum of block group %v: %w", g.block, err))
}

func (g *groupChecksum) kind() pb.BlockChecksumTypeProto {
	return g.request.GetBlockChecksumOptions().GetBlockChecksumType()
}

func (g *groupChecksum) parse() (err error) {
	request, indices := &g.request, wire.Indices(g.request.GetBlockIndices())
	if g.group, err = wire.Group(request.GetHeader().GetBlock(), request.GetEcPolicy(), indices...); err != nil {
		return err
	}
	if g.holders, err = holders(request.GetDatanodes(), indices); err != nil {
		return err
	}
	switch g.length = int64(request.GetRequestedNumBytes()); {
	case g.group.ID >= 0: // Or a token for one replicated block would have this node sign for its neighbours.
		return fmt.Errorf("%w: that is the id of a replicated block", wire.ErrMalformed)
	case g.group.NumBytes == 0, g.length < 0 || g.length > g.group.NumBytes:
		return fmt.Errorf("%w: %d bytes are asked for, of %d", wire.ErrMalformed, g.length, g.group.NumBytes)
	case len(request.GetBlockTokens()) != len(indices):
		return fmt.Errorf("%w: %d tokens for %d nodes", wire.ErrMalformed, len(request.GetBlockTokens()), len(indices))
	case g.kind() != pb.BlockChecksumTypeProto_MD5CRC && g.kind() != pb.BlockChecksumTypeProto_COMPOSITE_CRC:
		return fmt.Errorf("%w: unknown kind of checksum %d", wire.ErrMalformed, g.kind())
	}
	g.digest = erasure.Digest{Policy: g.group.Policy, Composite: g.kind() == pb.BlockChecksumTypeProto_COMPOSITE_CRC}
	if policy := g.group.Policy; g.digest.Composite {
		if err := atMost("cells in a unit", policy.BlockLength(g.length, 0)/policy.CellSize, maxCompositeCRCs); err != nil {
			return err
		}
	}
	for index := range g.group.Policy.DataUnits {
		if length := g.group.Policy.BlockLength(g.length, index); length > 0 || index == 0 {
			g.units = append(g.units, unitChecksum{length: length})
		}
	}
	return nil
}

func (g *groupChecksum) start() {
	if err := g.parse(); err != nil {
		g.fail(err)
		return
	}
	g.pending = len(g.units)
	for index := range g.units {
		g.ask(index, 0)
	}
}

// ask tries a unit's holders in turn, from the nth of all on.
func (g *groupChecksum) ask(index, nth int) {
	for nth < len(g.holders) && g.holders[nth].unit != index {
		nth++
	}
	if nth == len(g.holders) {
		g.asked()
		return
	}
	block, node := g.group.Unit(index), g.holders[nth].node
	block.NumBytes = g.units[index].length
	request := &pb.OpBlockChecksumProto{
		Header:               baseHeader(block, g.request.GetBlockTokens()[nth]),
		BlockChecksumOptions: &pb.BlockChecksumOptionsProto{BlockChecksumType: g.kind().Enum()},
	}
	if g.digest.Composite {
		request.BlockChecksumOptions.StripeLength = proto.Uint64(uint64(g.group.Policy.CellSize))
	}

	c := g.newChild().newConn(-1)
	c.readTimeout, c.writeTimeout = g.options.Erasure.ChecksumTimeout, g.options.Erasure.ChecksumTimeout
	var reply pb.BlockOpResponseProto
	answered := func(err error) {
		if c.scope.end(nil); err == nil {
			err = g.accept(&g.units[index], reply.GetChecksumResponse())
		}
		if err != nil {
			g.plane.log.warn("cannot get a unit's checksum", "block", block, "source", node, "cause", err)
			g.ask(index, nth+1)
			return
		}
		g.asked()
	}
	c.request(node, wire.OpBlockChecksum, request.Header, request, either(func() { c.readReply(&reply, answered) }, answered))
}

func (g *groupChecksum) accept(unit *unitChecksum, reply *pb.OpBlockChecksumResponseProto) error {
	scheme, err := wire.Checksum(&pb.ChecksumProto{Type: reply.GetCrcType().Enum(), BytesPerChecksum: proto.Uint32(reply.GetBytesPerCrc())})
	if err != nil {
		return err
	}
	kind, sum := reply.GetBlockChecksumOptions().GetBlockChecksumType(), reply.GetBlockChecksum()
	// A replica that is too short is summed as far as it goes, without a word.
	if kind != g.kind() || int64(len(sum)) != g.digest.UnitLen(unit.length) || reply.GetCrcPerBlock() < countCRCs(scheme, unit.length) {
		return fmt.Errorf("%d bytes of %v over %d chunks do not cover %d bytes", len(sum), kind, reply.GetCrcPerBlock(), unit.length)
	}
	unit.scheme, unit.sum = scheme, sum
	return nil
}

func countCRCs(scheme checksum.Scheme, length int64) uint64 {
	return uint64(scheme.SumsLen(length)) / uint64(checksum.CRC32C.Size())
}

func (g *groupChecksum) asked() {
	if g.pending--; g.pending > 0 {
		return
	}
	for index, unit := range g.units {
		if unit.scheme == (checksum.Scheme{}) {
			// Even the checksum of no bytes names the scheme, which takes a piece to learn.
			g.decoder.lost = append(g.decoder.lost, &lostUnit{index: index, length: max(unit.length, 1)})
			g.holders = slices.DeleteFunc(g.holders, func(h holder) bool { return h.unit == index })
		}
	}
	if len(g.decoder.lost) == 0 {
		g.combine()
		return
	}
	g.rebuild()
}

func (g *groupChecksum) rebuild() {
	running := &g.plane.erasure.checksumRebuilds
	if running.Add(1) > maxChecksumRebuilds {
		running.Add(-1)
		if !g.postpone(g.rebuild) {
			g.fail(errTooManyRebuilds)
		}
		return
	}
	g.onRelease(func() { running.Add(-1) })

	d, digests := &g.decoder, map[int]*erasure.UnitDigest{}
	for _, u := range d.lost {
		if digests[u.index] = g.digest.NewUnit(); g.length > 0 {
			u.digest = digests[u.index]
		}
	}
	d.deliver, d.done = d.next, either(func() {
		for index, digest := range digests {
			g.units[index].scheme, g.units[index].sum = d.scheme, digest.Sum()
		}
		g.combine()
	}, g.fail)
	d.start(g.scope, g.group, g.holders, maxPieceSize)
}

func (g *groupChecksum) combine() {
	scheme := g.units[0].scheme
	var sums [][]byte
	for index, unit := range g.units {
		if sums = append(sums, unit.sum); unit.scheme != scheme {
			g.fail(fmt.Errorf("unit 0 has checksums %v, and unit %d %v", scheme, index, unit.scheme))
			return
		}
	}
	if g.digest.Composite && scheme.Type == checksum.Null {
		g.fail(fmt.Errorf("checksums %v make no composite CRC", scheme))
		return
	}
	reply := &pb.OpBlockChecksumResponseProto{
		BytesPerCrc:          proto.Uint32(uint32(scheme.BytesPerChecksum)),
		CrcPerBlock:          proto.Uint64(countCRCs(scheme, g.group.Unit(0).NumBytes)), // Whatever part is asked for.
		CrcType:              wire.ChecksumProto(scheme).Type,
		BlockChecksumOptions: &pb.BlockChecksumOptionsProto{BlockChecksumType: g.kind().Enum()},
	}
	g.call(func() error {
		reply.BlockChecksum = g.digest.Combine(sums, g.length, scheme.Type)
		return nil
	}, func(error) {
		g.conclude(&pb.BlockOpResponseProto{Status: pb.Status_SUCCESS.Enum(), ChecksumResponse: reply}, metrics.BlockChecksumOp)
	})
}
