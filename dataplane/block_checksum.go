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
	if err := decode(message, &request); err != nil {
		return err
	}
	kind, stripeLength := request.GetBlockChecksumOptions().GetBlockChecksumType(), request.GetBlockChecksumOptions().GetStripeLength()

	var sum store.BlockChecksum
	compute := func() (err error) {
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
	x.admit(claimOf(request.GetHeader(), token.Read), func() { x.call(compute, x.orEnd(reply)) })
	return nil
}
