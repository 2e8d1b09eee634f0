package client

import (
	"errors"
	"fmt"
	"slices"

	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

// ErrPlacement is the error for a block that the NameNode will not put where it was asked to.
var ErrPlacement = errors.New("block not placed as asked")

// maxPlacementTries bounds the blocks that are given back for lacking the chosen DataNode.
const maxPlacementTries = 8

// target is one node of a new block's pipeline.
type target struct {
	Location
	info        *pb.DatanodeInfoProto
	storageType pb.StorageTypeProto
}

// addBlock commits the previous block, and gets the next with its pipeline.
//
// A favored node is only a hint, and only a superuser may list the nodes to exclude. So they are learned: each block
// that lacks the chosen node is given back, and one of its nodes ruled out.
func (w *Writer) addBlock() (Block, []target, error) {
	request := &pb.AddBlockRequestProto{Src: &w.path, ClientName: &w.client.name, FileId: &w.fileID, Previous: w.previous}
	chosen := w.options.DataNode
	if chosen != "" {
		request.FavoredNodes = []string{chosen}
	}
	var offered []string
	for range maxPlacementTries {
		var reply pb.AddBlockResponseProto
		err := w.client.nameNodes.call(w.ctx, "addBlock", request, &reply)
		if len(offered) > 0 && rpc.IsClass(err, rpc.IOException) {
			break // No node is left.
		}
		if err != nil {
			return Block{}, nil, err
		}
		block, targets, err := w.client.targets(reply.GetBlock())
		if err != nil {
			return Block{}, nil, err
		}
		if head := slices.IndexFunc(targets, func(t target) bool { return chosen == "" || t.Is(chosen) }); head >= 0 {
			targets[0], targets[head] = targets[head], targets[0]
			return block, targets, w.checkWidth(len(targets))
		}
		abandon := &pb.AbandonBlockRequestProto{B: reply.GetBlock().GetB(), Src: &w.path, Holder: &w.client.name, FileId: &w.fileID}
		if err := w.client.nameNodes.call(w.ctx, "abandonBlock", abandon, &pb.AbandonBlockResponseProto{}); err != nil {
			return Block{}, nil, err
		}
		last := targets[len(targets)-1]
		request.ExcludeNodes, offered = append(request.ExcludeNodes, last.info), append(offered, last.address)
	}
	return Block{}, nil, fmt.Errorf("%w: the NameNode offers %v but not %s, which is not a live DataNode's data address, "+
		"or is full, or is too busy (see dfs.namenode.redundancy.considerLoad)", ErrPlacement, offered, chosen)
}

func (w *Writer) checkWidth(nodes int) error {
	if w.options.FullPipeline && nodes < w.options.Replication {
		return fmt.Errorf("%w: the NameNode has DataNodes for only %d of %d replicas", ErrPlacement, nodes, w.options.Replication)
	}
	return nil
}

func (c *Client) targets(m *pb.LocatedBlockProto) (Block, []target, error) {
	block, err := c.block(m)
	if err != nil {
		return Block{}, nil, err
	}
	if n := len(block.Locations); n == 0 || n != len(m.GetStorageTypes()) {
		return Block{}, nil, fmt.Errorf("the NameNode gave %v %d DataNodes and %d storage types", block.Block, n, len(m.GetStorageTypes()))
	}
	targets := make([]target, len(block.Locations))
	for i, location := range block.Locations {
		targets[i] = target{location, m.GetLocs()[i], m.GetStorageTypes()[i]}
	}
	return block, targets, nil
}
