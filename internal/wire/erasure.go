package wire

import (
	"fmt"

	"ringnode/internal/erasure"
	"ringnode/internal/wire/pb"
)

// Group converts a block group from the wire, and checks it along with the lists of indices that came with it.
func Group(block *pb.ExtendedBlockProto, m *pb.ErasureCodingPolicyProto, indices ...int) (erasure.Group, error) {
	policy, ok := erasure.BuiltIn(m.GetId())
	if !ok {
		schema := m.GetSchema()
		policy = erasure.Policy{
			Codec:     erasure.Codec(schema.GetCodecName()),
			DataUnits: int(schema.GetDataUnits()), ParityUnits: int(schema.GetParityUnits()), CellSize: int64(m.GetCellSize()),
		}
	}
	group := erasure.Group{ExtendedBlock: ExtendedBlock(block), Policy: policy}
	if err := group.Validate(indices...); err != nil {
		return group, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return group, nil
}

// Indices converts a list of a group's indices from the wire.
func Indices[T byte | uint32](list []T) (indices []int) {
	for _, index := range list {
		indices = append(indices, int(index))
	}
	return indices
}
