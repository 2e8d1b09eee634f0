package dataplane

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"
	"time"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var checksumKinds = []pb.BlockChecksumTypeProto{pb.BlockChecksumTypeProto_MD5CRC, pb.BlockChecksumTypeProto_COMPOSITE_CRC}

func (g *striped) checksumRequest(kind pb.BlockChecksumTypeProto, length int) *pb.OpBlockGroupChecksumProto {
	request := &pb.OpBlockGroupChecksumProto{
		Header: baseHeader(g.ExtendedBlock, wire.EmptyToken()), EcPolicy: g.policy(), Datanodes: g.order().SourceDnInfos,
		RequestedNumBytes: new(uint64(length)), BlockChecksumOptions: &pb.BlockChecksumOptionsProto{BlockChecksumType: &kind},
	}
	for _, h := range g.holders {
		request.BlockIndices, request.BlockTokens = append(request.BlockIndices, uint32(h.unit)), append(request.BlockTokens, wire.EmptyToken())
	}
	return request
}

// checksum works a group's checksum out from the file's bytes.
func (g *striped) checksum(kind pb.BlockChecksumTypeProto, length int) []byte {
	if kind == pb.BlockChecksumTypeProto_COMPOSITE_CRC {
		return binary.BigEndian.AppendUint32(nil, crc32.Checksum(g.data[:length], crc32.MakeTable(crc32.Castagnoli)))[:min(length, 1)*4]
	}
	units, padded := make([][]byte, 3), make([]byte, 32, 64)
	for i, cell := range slices.Collect(slices.Chunk(g.data[:length], testCell)) {
		units[i%3] = append(units[i%3], cell...)
	}
	if units[2] != nil {
		padded = padded[:64]
	}
	for i, unit := range units {
		if sum := md5.Sum(sumsOf(crc32c, unit)); i == 0 || unit != nil {
			copy(padded[i*md5.Size:], sum[:])
		}
	}
	sum := md5.Sum(padded)
	return sum[:]
}

func (n *node) wantGroupChecksums(g *striped, lengths ...int) {
	n.t.Helper()
	for _, kind := range checksumKinds {
		for _, length := range lengths {
			c := dial(n.t, n.id)
			c.request(wire.OpBlockGroupChecksum, g.checksumRequest(kind, length))
			got := c.wantReply(pb.Status_SUCCESS).GetChecksumResponse()
			if !bytes.Equal(got.GetBlockChecksum(), g.checksum(kind, length)) || got.GetCrcPerBlock() != uint64(len(g.units[0])+511)/512 ||
				got.GetBytesPerCrc() != 512 || got.GetCrcType() != pb.ChecksumTypeProto_CHECKSUM_CRC32C {
				n.t.Errorf("%v of %d bytes, from %v: got {%v}", kind, length, g.holders, got)
			}
			c.wantClosed()
		}
	}
}

func TestGroupChecksum(t *testing.T) {
	n := startNode(t, smallPieces)
	for _, lost := range [][]int{nil, {0}, {2}, {0, 1}, {1, 4}} {
		g := newStriped(t, rs32, crc32c, longGroup).storeOn(n, lost...)
		n.wantGroupChecksums(g, 0, 1, 512, testCell, testCell+7, 3*testCell, 20*testCell+513, longGroup)
	}
	n.wantGroupChecksums(newStriped(t, rs32, crc32c, testCell+9).storeOn(n, 0, 1), 5, testCell+9)
}

func TestGroupChecksumRebuildsWhatAHolderDoesNotGive(t *testing.T) {
	n := startNode(t, smallPieces, func(s *settings) { s.Erasure.ChecksumTimeout = 500 * time.Millisecond })
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(n, 0, 1)
	g.storeUnit(n, 0, g.units[0][:testCell])
	_, frozen := listen(t)
	g.prefer(1, frozen)
	other := startNode(t, smallPieces) // It has no replica, so the unit's next holder is asked.
	g.prefer(2, other.id)
	n.wantGroupChecksums(g, longGroup)
}

func TestGroupChecksumsWaitForAPlaceToDecode(t *testing.T) {
	n := startNode(t, smallPieces)
	g, kind := newStriped(t, rs32, crc32c, longGroup).storeOn(n, 0), checksumKinds[0]
	var clients []*client
	for i := range 2 * maxChecksumRebuilds {
		clients = append(clients, dial(t, n.id))
		clients[i].request(wire.OpBlockGroupChecksum, g.checksumRequest(kind, longGroup))
	}
	for _, c := range clients {
		if got := c.wantReply(pb.Status_SUCCESS).GetChecksumResponse(); !bytes.Equal(got.GetBlockChecksum(), g.checksum(kind, longGroup)) {
			t.Errorf("got {%v}", got)
		}
	}
}

func TestGroupChecksumRefusals(t *testing.T) {
	n := startNode(t, smallPieces)
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(n, 0, 1)
	for name, spoil := range map[string]func(*pb.OpBlockGroupChecksumProto){
		"too few units": func(r *pb.OpBlockGroupChecksumProto) {
			r.Datanodes.Datanodes, r.BlockIndices, r.BlockTokens = r.Datanodes.Datanodes[1:], r.BlockIndices[1:], r.BlockTokens[1:]
		},
		"too many bytes":        func(r *pb.OpBlockGroupChecksumProto) { *r.RequestedNumBytes++ },
		"a negative length":     func(r *pb.OpBlockGroupChecksumProto) { *r.RequestedNumBytes = 1 << 63 },
		"an empty group":        func(r *pb.OpBlockGroupChecksumProto) { *r.RequestedNumBytes, *r.Header.Block.NumBytes = 0, 0 },
		"an index out of range": func(r *pb.OpBlockGroupChecksumProto) { r.BlockIndices[0] = 1 << 31 },
		"too few indices":       func(r *pb.OpBlockGroupChecksumProto) { r.BlockIndices = r.BlockIndices[1:] },
		"too few tokens":        func(r *pb.OpBlockGroupChecksumProto) { r.BlockTokens = nil },
		"cells of no bytes":     func(r *pb.OpBlockGroupChecksumProto) { *r.EcPolicy.CellSize = 0 },
		"an unknown kind":       func(r *pb.OpBlockGroupChecksumProto) { *r.BlockChecksumOptions.BlockChecksumType = 9 },
		"a replicated block":    func(r *pb.OpBlockGroupChecksumProto) { *r.Header.Block.BlockId = 1 << 30 },
	} {
		t.Run(name, func(t *testing.T) {
			c, request := dial(t, n.id), g.checksumRequest(checksumKinds[1], longGroup)
			spoil(request)
			c.request(wire.OpBlockGroupChecksum, request)
			c.wantReply(pb.Status_ERROR)
			c.wantClosed()
		})
	}
}
