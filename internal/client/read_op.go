package client

import (
	"cmp"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// A reader's last words, after which the connection takes another request.
var (
	statusVerified   = wire.AppendDelimited(nil, &pb.ClientReadStatusProto{Status: new(pb.Status_CHECKSUM_OK)})
	statusUnverified = wire.AppendDelimited(nil, &pb.ClientReadStatusProto{Status: new(pb.Status_SUCCESS)})
)

// readRequest is one READ_BLOCK message, filled in anew for each read.
type readRequest struct {
	message pb.OpReadBlockProto
	encoded []byte
}

// noToken is only ever read.
var noToken = wire.EmptyToken()

func newReadRequest(clientName string) *readRequest {
	return &readRequest{message: pb.OpReadBlockProto{
		Header: operationHeader(hdfs.ExtendedBlock{}, nil, clientName), Offset: new(uint64), Len: new(uint64),
	}}
}

func baseHeader(block hdfs.ExtendedBlock, blockToken *pb.TokenProto) *pb.BaseHeaderProto {
	return &pb.BaseHeaderProto{Block: wire.ExtendedBlockProto(block), Token: cmp.Or(blockToken, noToken)}
}

func operationHeader(block hdfs.ExtendedBlock, blockToken *pb.TokenProto, clientName string) *pb.ClientOperationHeaderProto {
	return &pb.ClientOperationHeaderProto{BaseHeader: baseHeader(block, blockToken), ClientName: &clientName}
}

func (r *readRequest) encode(block hdfs.ExtendedBlock, blockToken *pb.TokenProto, offset, length int64) []byte {
	r.message.Header.BaseHeader.Token = cmp.Or(blockToken, noToken)
	m := r.message.Header.BaseHeader.Block
	*m.PoolId, *m.BlockId = block.Pool, uint64(block.ID)
	*m.GenerationStamp, *m.NumBytes = uint64(block.GenStamp), uint64(block.NumBytes)
	*r.message.Offset, *r.message.Len = uint64(offset), uint64(length)
	r.encoded = wire.AppendRequest(r.encoded[:0], wire.OpReadBlock, &r.message)
	return r.encoded
}

// parseReadReply takes the checksum scheme from a BlockOpResponseProto by hand, since generated code would allocate.
func parseReadReply(reply []byte) (checksum.Scheme, error) {
	const statusField, infoField, checksumField, typeField, chunkField = 1, 4, 1, 1, 2
	m := field(field(reply, infoField), checksumField)
	status, kind, chunk := varint(reply, statusField), varint(m, typeField), varint(m, chunkField)
	if status != int64(pb.Status_SUCCESS) || kind < 0 || kind > int64(checksum.CRC32C) {
		_, refusal := parseReply(reply)
		return checksum.Scheme{}, cmp.Or(refusal, fmt.Errorf("%w: the reply names no known checksum", wire.ErrMalformed))
	}
	scheme := checksum.Scheme{Type: checksum.Type(kind), BytesPerChecksum: int(chunk)}
	return scheme, scheme.Validate()
}

// field returns the bytes of a message's field, or nil if it has none.
func field(message []byte, number protowire.Number) []byte {
	value, _ := protowire.ConsumeBytes(seekField(message, number, protowire.BytesType))
	return value
}

// varint returns the number in a message's field, or -1 if it has none.
func varint(message []byte, number protowire.Number) int64 {
	value, n := protowire.ConsumeVarint(seekField(message, number, protowire.VarintType))
	if n < 0 {
		return -1
	}
	return int64(value)
}

// seekField returns message from just after a field's tag, or nil.
func seekField(message []byte, number protowire.Number, kind protowire.Type) []byte {
	for {
		foundNumber, foundKind, size := protowire.ConsumeField(message)
		if size < 0 {
			return nil
		}
		if foundNumber == number && foundKind == kind {
			_, _, tagSize := protowire.ConsumeTag(message)
			return message[tagSize:]
		}
		message = message[size:]
	}
}
