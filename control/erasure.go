package control

import (
	"fmt"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func (p *pool) Reconstruct(order *pb.BlockECReconstructionInfoProto) error {
	group := wire.ExtendedBlock(order.GetBlock())
	if group.Pool != p.stored.ID() {
		return fmt.Errorf("rebuild %v: ordered by a NameNode of block pool %s", group, p.stored.ID())
	}
	if err := p.node.plane.Reconstruct(order); err != nil {
		return fmt.Errorf("rebuild %v: %w", group, err)
	}
	return nil
}
