package client

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"sort"

	"ringnode/internal/erasure"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// maxLocated is how much of a range is located at a time, so that memory and the NameNode's answer do not grow with
// the file. That is 32 blocks of the usual size, and 4096 of the least that a NameNode allows by default.
const maxLocated = 4 << 30

// maxCellSize bounds the stripe that is held in memory. A NameNode allows 4 MiB by default.
const maxCellSize = 64 << 20

// File says where a file's bytes were when it was located. Readers may share it.
type File struct {
	Path   string
	Size   int64   // Of a file that is being written, what readers may see.
	Blocks []Block // Those that were asked for. In a snapshot the last may reach beyond Size.
}

// Block is a part of a file: a replicated block, or a striped group.
type Block struct {
	hdfs.ExtendedBlock
	Offset    int64 // In the file.
	Locations []Location

	policy *erasure.Policy // Nil unless it is a group.
}

// end is the offset in the file that follows the block.
func (b *Block) end() int64 { return b.Offset + b.NumBytes }

func (b *Block) group() erasure.Group {
	return erasure.Group{ExtendedBlock: b.ExtendedBlock, Policy: *b.policy}
}

// replicaAt is what a location holds.
func (b *Block) replicaAt(at *Location) hdfs.ExtendedBlock {
	if b.policy == nil {
		return b.ExtendedBlock
	}
	return b.group().Unit(at.unit)
}

// Location is a replica's place.
type Location struct {
	Node      hdfs.DatanodeID
	StorageID string // The volume.

	address     string // To dial.
	info        *pb.DatanodeInfoProto
	storageType pb.StorageTypeProto
	token       *pb.TokenProto // Opens the replica.
	unit        int            // In a group, the replica's index.
}

// Is reports whether the replica is on the DataNode with a data address, given by IP address or by host name.
func (l Location) Is(address string) bool {
	return l.address == address || l.Node.XferAddr(false) == address || l.Node.XferAddr(true) == address
}

// Locate finds the blocks of a file. Each has the nearest replica first.
func (c *Client) Locate(ctx context.Context, path string) (*File, error) {
	file, err := c.locate(ctx, path, 0, math.MaxInt64)
	return file, pathError("locate", path, err)
}

// LocateRange finds the blocks with which a range starts. A [Reader] that starts at offset finds the rest as it goes.
func (c *Client) LocateRange(ctx context.Context, path string, offset, length int64) (*File, error) {
	file, err := c.locate(ctx, path, offset, min(length, maxLocated, math.MaxInt64-offset))
	return file, pathError("locate", path, err)
}

func (c *Client) locate(ctx context.Context, path string, offset, length int64) (*File, error) {
	located, err := c.blockLocations(ctx, path, offset, length)
	if err != nil {
		return nil, err
	}
	if located.FileEncryptionInfo != nil {
		return nil, ErrEncryptionZone
	}
	file := &File{Path: path, Size: int64(located.GetFileLength())}
	if file.Blocks, err = c.completeBlocks(located); err != nil {
		return nil, err
	}
	// A group that is being written shows nothing yet, as its writer cannot flush.
	if last := located.GetLastBlock(); last != nil && !located.GetIsLastBlockComplete() && located.EcPolicy == nil {
		block, err := c.block(last, nil)
		if err == nil {
			block.NumBytes, err = c.visibleLength(ctx, &block)
		}
		if err != nil {
			return nil, err
		}
		file.Blocks, file.Size = append(file.Blocks, block), file.Size+block.NumBytes
	}
	return file, file.covers(offset, min(offset+length, file.Size))
}

func (c *Client) blockLocations(ctx context.Context, path string, offset, length int64) (*pb.LocatedBlocksProto, error) {
	var reply pb.GetBlockLocationsResponseProto
	request := &pb.GetBlockLocationsRequestProto{Src: &path, Offset: new(uint64(offset)), Length: new(uint64(length))}
	if err := c.nameNodes.call(ctx, "getBlockLocations", request, &reply); err != nil {
		return nil, err
	}
	if reply.Locations == nil {
		return nil, fs.ErrNotExist
	}
	return reply.Locations, nil
}

// completeBlocks are those within the length that the NameNode states.
func (c *Client) completeBlocks(located *pb.LocatedBlocksProto) (blocks []Block, _ error) {
	for _, m := range located.GetBlocks() {
		if m.GetOffset() >= located.GetFileLength() {
			break
		}
		block, err := c.block(m, located.EcPolicy)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, block)
	}
	return blocks, nil
}

// covers checks that the blocks follow each other, and leave no gap in a range.
func (f *File) covers(offset, end int64) error {
	if f.Size < 0 {
		return fmt.Errorf("%w: a file of %d bytes", wire.ErrMalformed, f.Size)
	}
	var earlier int64
	for _, block := range f.Blocks {
		if block.Offset < earlier || block.NumBytes < 0 || block.end() < 0 {
			return fmt.Errorf("%w: after offset %d, %v has %d bytes at %d", wire.ErrMalformed, earlier, block.Block, block.NumBytes, block.Offset)
		}
		if earlier = block.end(); block.Offset <= offset {
			offset = max(offset, block.end())
		}
	}
	if offset < end {
		return fmt.Errorf("the NameNode lists no block for offset %d of its %d bytes", offset, f.Size)
	}
	return nil
}

// locateAfter finds the blocks that follow one, towards end. It asks for that one too, to see that the file is the same.
func (c *Client) locateAfter(ctx context.Context, path string, known *Block, end int64) (*File, error) {
	lastByte := known.end() - 1
	file, err := c.locate(ctx, path, lastByte, min(end-lastByte, maxLocated))
	if err != nil {
		return nil, err
	}
	if file.Size >= end {
		if found := file.blockAt(lastByte); found.ID == known.ID && found.Pool == known.Pool && found.end() == known.end() {
			return file, nil
		}
	}
	return nil, fmt.Errorf("the file no longer goes on from %v to offset %d: it was replaced or truncated", known.Block, end)
}

// relocate asks again where a block is. The path may name another file by now, whose bytes must not be mixed in.
func (c *Client) relocate(ctx context.Context, path string, old *Block) (*Block, error) {
	located, err := c.blockLocations(ctx, path, old.Offset, 1)
	if err != nil {
		return nil, err
	}
	candidates := append(located.GetBlocks(), located.GetLastBlock())
	i := slices.IndexFunc(candidates, func(m *pb.LocatedBlockProto) bool {
		return int64(m.GetB().GetBlockId()) == old.ID && m.GetB().GetPoolId() == old.Pool
	})
	if i < 0 {
		return nil, fmt.Errorf("the file no longer has %v: it was replaced or truncated", old.Block)
	}
	block, err := c.block(candidates[i], located.EcPolicy)
	block.NumBytes = old.NumBytes
	return &block, err
}

// block converts from the wire. The policy is nil for a replicated one.
func (c *Client) block(m *pb.LocatedBlockProto, policy *pb.ErasureCodingPolicyProto) (Block, error) {
	block := Block{ExtendedBlock: wire.ExtendedBlock(m.GetB()), Offset: int64(m.GetOffset())}
	units := wire.Indices(m.GetBlockIndices())
	if policy != nil {
		group, err := stripedGroup(m.GetB(), policy, units...)
		if err != nil {
			return Block{}, err
		}
		if len(units) < len(m.GetLocs()) {
			return Block{}, fmt.Errorf("%w: %v has %d locations and %d indices", wire.ErrMalformed, block.Block, len(m.GetLocs()), len(units))
		}
		block.policy = &group.Policy
	}
	for i, info := range m.GetLocs() {
		node := wire.DatanodeID(info.GetId())
		block.Locations = append(block.Locations, Location{
			Node: node, StorageID: itemOr(m.GetStorageIDs(), i, ""), address: node.XferAddr(c.options.DialByHostName), info: info,
			storageType: itemOr(m.GetStorageTypes(), i, pb.StorageTypeProto_DISK),
			token:       itemOr(m.GetBlockTokens(), i, m.GetBlockToken()), unit: itemOr(units, i, 0),
		})
	}
	return block, nil
}

func stripedGroup(block *pb.ExtendedBlockProto, policy *pb.ErasureCodingPolicyProto, units ...int) (erasure.Group, error) {
	group, err := wire.Group(block, policy, units...)
	if err == nil && group.Policy.CellSize > maxCellSize {
		err = fmt.Errorf("%w: the cells of policy %v are over %d MiB", wire.ErrTooLarge, group.Policy, maxCellSize>>20)
	}
	return group, err
}

func itemOr[T any](list []T, i int, otherwise T) T {
	if i < 0 || i >= len(list) {
		return otherwise
	}
	return list[i]
}

// blockAt returns the last located block that starts at or before an offset. There must be one.
func (f *File) blockAt(offset int64) *Block {
	return &f.Blocks[sort.Search(len(f.Blocks), func(i int) bool { return f.Blocks[i].Offset > offset })-1]
}
