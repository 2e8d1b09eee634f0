package client

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// ErrPlacement is the error for a block that the NameNode will not put where it was asked to.
var ErrPlacement = errors.New("block not placed as asked")

const (
	// maxPlacementTries bounds the blocks that are given back in a row, for lacking the chosen DataNode or having a failed one.
	maxPlacementTries = 8
	// exclusionTime is how long a file gets no block on a node that has failed it, as in Hadoop's client.
	exclusionTime = 10 * time.Minute
)

type exclusion struct {
	node  *pb.DatanodeInfoProto
	until time.Time
}

func (l *lease) exclude(at Location) {
	l.excluded = append(l.excluded, exclusion{at.info, time.Now().Add(exclusionTime)})
}

func (l *lease) excludedNodes() (nodes []*pb.DatanodeInfoProto) {
	l.excluded = slices.DeleteFunc(l.excluded, func(e exclusion) bool { return time.Now().After(e.until) })
	for _, e := range l.excluded {
		nodes = append(nodes, e.node)
	}
	return nodes
}

// addBlock commits the previous block, and gets the next with its pipeline.
//
// A favored node is only a hint, and only a superuser may list the cluster's nodes. So those to exclude are learned:
// each block that lacks the chosen node is given back, and one of its nodes ruled out.
func (l *lease) addBlock() (Block, error) {
	request := &pb.AddBlockRequestProto{Src: &l.path, ClientName: &l.client.name, FileId: &l.fileID, Previous: l.previous, ExcludeNodes: l.excludedNodes()}
	if l.options.Flags&NoLocalWrite != 0 {
		request.Flags = append(request.Flags, pb.AddBlockFlagProto_NO_LOCAL_WRITE)
	}
	if l.options.Flags&IgnoreClientLocality != 0 {
		request.Flags = append(request.Flags, pb.AddBlockFlagProto_IGNORE_CLIENT_LOCALITY)
	}
	chosen := l.options.DataNode
	if chosen != "" {
		request.FavoredNodes = []string{chosen}
	}
	var offered []string
	for range maxPlacementTries {
		var reply pb.AddBlockResponseProto
		err := l.client.nameNodes.call(l.ctx, "addBlock", request, &reply)
		if len(offered) > 0 && rpc.IsClass(err, rpc.IOException) {
			break // No node is left.
		}
		if err != nil {
			return Block{}, err
		}
		block, err := l.pipelineOf(reply.GetBlock())
		if err != nil {
			return Block{}, err
		}
		targets := block.Locations
		if head := slices.IndexFunc(targets, func(at Location) bool { return chosen == "" || at.Is(chosen) }); head >= 0 {
			targets[0], targets[head] = targets[head], targets[0]
			return block, l.checkWidth(len(targets))
		}
		if err := l.abandon(&block); err != nil {
			return Block{}, err
		}
		last := targets[len(targets)-1]
		request.ExcludeNodes, offered = append(request.ExcludeNodes, last.info), append(offered, last.address)
	}
	return Block{}, fmt.Errorf("%w: the NameNode offers %v but not %s, which is not a live DataNode's data address, "+
		"or is full, or is too busy (see dfs.namenode.redundancy.considerLoad)", ErrPlacement, offered, chosen)
}

func (l *lease) abandon(block *Block) error {
	request := &pb.AbandonBlockRequestProto{B: wire.ExtendedBlockProto(block.ExtendedBlock), Src: &l.path, Holder: &l.client.name, FileId: &l.fileID}
	return l.client.nameNodes.call(l.ctx, "abandonBlock", request, &pb.AbandonBlockResponseProto{})
}

func (l *lease) checkWidth(nodes int) error {
	if l.options.FullPipeline && nodes < l.options.Replication {
		return fmt.Errorf("%w: the NameNode has DataNodes for only %d of %d replicas", ErrPlacement, nodes, l.options.Replication)
	}
	return nil
}

// pipelineOf converts a block that is to be written.
func (l *lease) pipelineOf(m *pb.LocatedBlockProto) (Block, error) {
	block, err := l.client.block(m, l.policy)
	if err == nil && len(block.Locations) == 0 {
		err = fmt.Errorf("the NameNode has no DataNode for %v", block.Block)
	}
	return block, err
}
