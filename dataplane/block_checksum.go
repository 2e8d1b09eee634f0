package dataplane

import (
	"google.golang.org/protobuf/proto"

	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// blockChecksum serves BLOCK_CHECKSUM. Digesting a meta file takes milliseconds, so it is no work for a loop.
func (x *xceiver) blockChecksum(message []byte) error {
	var request pb.OpBlockChecksumProto
	if err := wire.Decode(message, &request); err != nil {
		return err
	}
	kind, stripeLength := request.GetBlockChecksumOptions().GetBlockChecksumType(), request.GetBlockChecksumOptions().GetStripeLength()

	var sum store.BlockChecksum
	compute := func() (err error) {
		if replica, _ := x.pool.Lookup(x.block.ID); int64(stripeLength) > 0 {
			if err := atMost("stripes", min(x.block.NumBytes, replica.Visible)/int64(stripeLength), maxCompositeCRCs); err != nil {
				return err
			}
		}
		sum, err = x.pool.BlockChecksum(x.block.Block, kind == pb.BlockChecksumTypeProto_COMPOSITE_CRC, int64(stripeLength))
		return err
	}
	reply := func() {
		x.conclude(&pb.BlockOpResponseProto{
			Status: pb.Status_SUCCESS.Enum(),
			ChecksumResponse: &pb.OpBlockChecksumResponseProto{
				BytesPerCrc:          proto.Uint32(uint32(sum.Checksum.BytesPerChecksum)),
				CrcPerBlock:          proto.Uint64(uint64(sum.Chunks)),
				BlockChecksum:        append([]byte{}, sum.Sum...), // Never nil: the field is required.
				CrcType:              wire.ChecksumProto(sum.Checksum).Type,
				BlockChecksumOptions: &pb.BlockChecksumOptionsProto{BlockChecksumType: &kind, StripeLength: &stripeLength},
			},
		}, metrics.BlockChecksumOp)
	}
	var start func()
	start = func() { x.call(compute, x.outlast(start, x.orEnd(reply))) }
	x.admit(claimOf(request.GetHeader(), token.Read), start)
	return nil
}
