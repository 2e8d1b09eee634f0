package client

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"math"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/erasure"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// checksumTimePerNode is what a block's checksum may take beyond any other answer. A group's comes from all its nodes.
const checksumTimePerNode = 3 * time.Second

// FileChecksum is the MD5 of the blocks' MD5s of their CRCs.
type FileChecksum struct {
	Scheme      checksum.Scheme
	CRCPerBlock uint64 // 0 unless there are several blocks.
	MD5         [md5.Size]byte
}

// Checksum gives a closed file's checksum. That of an encrypted file is of its ciphertext, as everywhere in Hadoop.
func (c *Client) Checksum(ctx context.Context, path string) (FileChecksum, error) {
	sum, err := c.checksum(ctx, path)
	return sum, pathError("checksum", path, err)
}

func (c *Client) checksum(ctx context.Context, path string) (sum FileChecksum, _ error) {
	located, err := c.blockLocations(ctx, path, 0, math.MaxInt64)
	if err != nil {
		return sum, err
	}
	if located.GetUnderConstruction() {
		return sum, errors.New("the file is under construction")
	}
	// Under dfs.namenode.file.close.num-committed-allowed a file closes before its last block is reported. That block's
	// length is final, but the NameNode leaves it out of the file's.
	if last := located.GetLastBlock(); last != nil && !located.GetIsLastBlockComplete() {
		located.FileLength = new(last.GetOffset() + last.GetB().GetNumBytes())
	}
	blocks, err := c.completeBlocks(located)
	if err != nil {
		return sum, err
	}
	digests := make([][]byte, len(blocks))
	sum.Scheme.Type = checksum.CRC32
	for i := range blocks {
		block := &blocks[i]
		reply, err := c.blockChecksum(ctx, block, located.GetBlocks()[i], located.EcPolicy, int64(located.GetFileLength())-block.Offset)
		if err != nil {
			return sum, err
		}
		scheme := checksum.Scheme{Type: checksum.Type(reply.GetCrcType()), BytesPerChecksum: int(reply.GetBytesPerCrc())}
		switch {
		case scheme.Type == checksum.Null:
			return sum, fmt.Errorf("%v has no checksums", block.Block)
		case i > 0 && scheme != sum.Scheme:
			return sum, fmt.Errorf("%v has checksums of %v, and the blocks before it of %v", block.Block, scheme, sum.Scheme)
		case i == 0 && len(blocks) > 1:
			sum.CRCPerBlock = reply.GetCrcPerBlock()
		}
		sum.Scheme, digests[i] = scheme, reply.GetBlockChecksum()
	}
	sum.MD5 = erasure.CombineMD5s(digests)
	return sum, nil
}

// blockChecksum asks one node after another about up to limit bytes of a block, which m also describes.
func (c *Client) blockChecksum(ctx context.Context, block *Block, m *pb.LocatedBlockProto, policy *pb.ErasureCodingPolicyProto, limit int64,
) (*pb.OpBlockChecksumResponseProto, error) {
	op, request := checksumRequest(block, m.GetBlockToken(), policy, min(block.NumBytes, limit))
	failures := fmt.Errorf("no checksum of %v, which has %d locations", block.Block, len(block.Locations))
	for _, at := range block.Locations {
		at.token = m.GetBlockToken() // In a group, that of the whole.
		reply, err := c.askOnce(ctx, block.Pool, &at, op, request, time.Duration(len(block.Locations))*checksumTimePerNode)
		if err == nil && len(reply.GetChecksumResponse().GetBlockChecksum()) != md5.Size {
			err = fmt.Errorf("%w: the reply has no MD5", wire.ErrMalformed)
		}
		if err == nil {
			return reply.GetChecksumResponse(), nil
		}
		failures = fmt.Errorf("%w; %s: %w", failures, at.address, err)
	}
	return nil, failures
}

func checksumRequest(block *Block, blockToken *pb.TokenProto, policy *pb.ErasureCodingPolicyProto, length int64) (wire.Op, proto.Message) {
	if policy == nil {
		part := block.ExtendedBlock
		part.NumBytes = length
		return wire.OpBlockChecksum, &pb.OpBlockChecksumProto{Header: baseHeader(part, blockToken)}
	}
	request := &pb.OpBlockGroupChecksumProto{
		Header: baseHeader(block.ExtendedBlock, blockToken), Datanodes: new(pb.DatanodeInfosProto), EcPolicy: policy, RequestedNumBytes: new(uint64(length)),
	}
	for _, at := range block.Locations {
		request.Datanodes.Datanodes = append(request.Datanodes.Datanodes, at.info)
		request.BlockTokens, request.BlockIndices = append(request.BlockTokens, at.token), append(request.BlockIndices, uint32(at.unit))
	}
	return wire.OpBlockGroupChecksum, request
}
