package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"ringnode/checksum"
)

var errReadRequest = malformed("read request lacks a required field")

// ReadRequest is OpReadBlockProto, coded by hand: the generated code's
// allocations would be a good part of what a small read costs.
type ReadRequest struct {
	BlockHeader
	Offset, Length int64
	SendChecksums  bool
	DropBehind     Optional[bool]
	Readahead      Optional[int64]
	ClientName     []byte // It lies in the message.
}

// Parse replaces r with the request in msg. It allocates only when the block pool differs from r's last.
func (r *ReadRequest) Parse(msg []byte) error {
	*r = ReadRequest{BlockHeader: r.emptied(), SendChecksums: true}
	var (
		block                blockFields
		hasOffset, hasLength bool
	)
	err := eachField(msg, func(f field) (err error) {
		switch f.tag {
		case 1<<3 | bytesField:
			err = r.parseClientHeader(f.bytes, &block)
		case 2<<3 | varintField:
			r.Offset, hasOffset = int64(f.number), true
		case 3<<3 | varintField:
			r.Length, hasLength = int64(f.number), true
		case 4<<3 | varintField:
			r.SendChecksums = f.number != 0
		case 5<<3 | bytesField:
			err = r.parseCachingStrategy(f.bytes)
		}
		return err
	})
	if err == nil && (!block.all() || !hasOffset || !hasLength) {
		return errReadRequest
	}
	return err
}

func (r *ReadRequest) parseClientHeader(msg []byte, seen *blockFields) error {
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | bytesField:
			return r.parse(f.bytes, seen)
		case 2<<3 | bytesField:
			r.ClientName = f.bytes
		}
		return nil
	})
}

func (r *ReadRequest) parseCachingStrategy(msg []byte) error {
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | varintField:
			r.DropBehind = Optional[bool]{f.number != 0, true}
		case 2<<3 | varintField:
			r.Readahead = Optional[int64]{int64(f.number), true}
		}
		return nil
	})
}

// AppendReadReply appends the delimited BlockOpResponseProto that accepts a read
// or a copy, whose first packet will start at offset.
func AppendReadReply(dst []byte, scheme checksum.Scheme, offset int64) []byte {
	chunk := uint64(scheme.BytesPerChecksum)
	schemeLen := 3 + protowire.SizeVarint(chunk)
	infoLen := 2 + schemeLen + 1 + protowire.SizeVarint(uint64(offset))

	// Each length fits one byte.
	dst = append(dst, byte(4+infoLen), 1<<3|varintField, 0) // SUCCESS.
	dst = append(dst, 4<<3|bytesField, byte(infoLen), 1<<3|bytesField, byte(schemeLen))
	dst = append(dst, 1<<3|varintField, byte(scheme.Type), 2<<3|varintField)
	dst = append(protowire.AppendVarint(dst, chunk), 2<<3|varintField)
	return protowire.AppendVarint(dst, uint64(offset))
}
