package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"sort"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// File says where a closed file's bytes were when it was located. Readers may share it.
type File struct {
	Path   string
	Size   int64
	Blocks []Block
}

// Block is a part of a file.
type Block struct {
	hdfs.ExtendedBlock
	Offset    int64 // In the file.
	Locations []Location
}

// Location is a replica's place.
type Location struct {
	Node      hdfs.DatanodeID
	StorageID string // The volume.

	address string // To dial.
}

// Is reports whether the replica is on the DataNode with a data address, given by IP address or by host name.
func (l Location) Is(address string) bool {
	return l.address == address || l.Node.XferAddr(false) == address || l.Node.XferAddr(true) == address
}

// encryptionInfoField marks a LocatedBlocksProto as that of a file in an encryption zone.
const encryptionInfoField = 6

// Locate finds the blocks of a closed file. Each has the nearest replica first.
func (c *Client) Locate(ctx context.Context, path string) (*File, error) {
	file, err := c.locate(ctx, path)
	return file, pathError("locate", path, err)
}

func (c *Client) locate(ctx context.Context, path string) (*File, error) {
	var reply pb.GetBlockLocationsResponseProto
	request := &pb.GetBlockLocationsRequestProto{Src: &path, Offset: new(uint64(0)), Length: new(uint64(math.MaxInt64))}
	if err := c.nameNodes.call(ctx, "getBlockLocations", request, &reply); err != nil {
		return nil, err
	}
	located := reply.GetLocations()
	switch {
	case located == nil:
		return nil, fs.ErrNotExist
	case located.GetUnderConstruction():
		return nil, fmt.Errorf("it is being written: %w", errors.ErrUnsupported)
	case located.GetEcPolicy() != nil:
		return nil, fmt.Errorf("it is erasure coded: %w", errors.ErrUnsupported)
	case field(located.ProtoReflect().GetUnknown(), encryptionInfoField) != nil:
		return nil, fmt.Errorf("it is encrypted: %w", errors.ErrUnsupported)
	}
	file := &File{Path: path}
	for _, m := range located.GetBlocks() {
		block, err := c.block(m)
		if err != nil {
			return nil, err
		}
		if block.Offset != file.Size {
			break
		}
		file.Blocks, file.Size = append(file.Blocks, block), file.Size+block.NumBytes
	}
	if length := int64(located.GetFileLength()); file.Size != length {
		return nil, fmt.Errorf("the NameNode lists blocks for %d of its %d bytes", file.Size, length)
	}
	return file, nil
}

func (c *Client) block(m *pb.LocatedBlockProto) (Block, error) {
	if len(m.GetBlockToken().GetIdentifier()) > 0 {
		return Block{}, fmt.Errorf("%w: this one uses block access tokens", ErrSecure)
	}
	block := Block{ExtendedBlock: wire.ExtendedBlock(m.GetB()), Offset: int64(m.GetOffset())}
	for i, info := range m.GetLocs() {
		node := wire.DatanodeID(info.GetId())
		location := Location{Node: node, address: node.XferAddr(c.options.DialByHostName)}
		if ids := m.GetStorageIDs(); i < len(ids) {
			location.StorageID = ids[i]
		}
		block.Locations = append(block.Locations, location)
	}
	return block, nil
}

// blockAt returns the block that holds an offset within the file.
func (f *File) blockAt(offset int64) *Block {
	return &f.Blocks[sort.Search(len(f.Blocks), func(i int) bool { return f.Blocks[i].Offset > offset })-1]
}
