package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"ringnode/checksum"
)

// A request starts with the protocol's version, and then the op.
const (
	versionLen       = 2
	requestPrefixLen = versionLen + 1
)

// SplitRequest is [SplitDelimited] for a request on the data port.
func SplitRequest(buf []byte, limit int) (op Op, msg []byte, size int, err error) {
	if len(buf) < versionLen {
		return 0, nil, 0, ErrNeedMore
	}
	if version := binary.BigEndian.Uint16(buf); version != DataTransferVersion {
		if version == saslMagicStart {
			return 0, nil, 0, errSASL
		}
		return 0, nil, 0, malformed(fmt.Sprintf("data transfer version is %d, not %d", version, DataTransferVersion))
	}
	if len(buf) < requestPrefixLen {
		return 0, nil, 0, ErrNeedMore
	}
	if op = Op(buf[2]); op < OpWriteBlock || op > OpBlockGroupChecksum || op == retiredOp {
		return 0, nil, 0, malformed(fmt.Sprintf("unknown op %d", buf[2]))
	}
	if msg, size, err = SplitDelimited(buf[requestPrefixLen:], limit); size > 0 {
		size += requestPrefixLen
	}
	return op, msg, size, err
}

const (
	saslMagicStart    = 0xDEAD
	retiredOp      Op = 82
)

var (
	errSASL        = fmt.Errorf("the peer opened with SASL, which this node is not set up for: %w", errors.ErrUnsupported)
	errReadRequest = malformed("read request lacks a required field")
)

// Optional is a value that a request may leave out.
type Optional[T any] struct {
	Value T
	Set   bool
}

// Or gives the value, or else the fallback.
func (o Optional[T]) Or(fallback T) T {
	if o.Set {
		return o.Value
	}
	return fallback
}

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

func eachField(msg []byte, visit func(field) error) (err error) {
	for len(msg) > 0 && err == nil {
		var f field
		if f, msg, err = cutField(msg); err == nil {
			err = visit(f)
		}
	}
	return err
}

// eachMessage visits the message that is msg's field of the given number.
func eachMessage(msg []byte, number uint64, visit func([]byte) error) error {
	return eachField(msg, func(f field) error {
		if f.tag != number<<3|bytesField {
			return nil
		}
		return visit(f.bytes)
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
