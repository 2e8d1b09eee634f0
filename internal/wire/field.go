package wire

import "google.golang.org/protobuf/encoding/protowire"

// The low three bits of a protobuf tag, as untyped constants to build tags from.
const (
	varintField  = 0
	fixed64Field = 1
	bytesField   = 2
	fixed32Field = 5
)

var errField = malformed("protobuf field is cut short or has a bad tag")

// field is one protobuf field. A known number with an unexpected wire type has
// another tag, so it is skipped as unknown, as generated code skips it.
type field struct {
	tag    uint64
	number uint64 // The value of a varint or fixed-width field.
	bytes  []byte // The value of a length-delimited one.
}

// cutField takes the first field off msg.
func cutField(msg []byte) (f field, rest []byte, err error) {
	num, typ, n := protowire.ConsumeTag(msg)
	if n < 0 || num > protowire.MaxValidNumber {
		return field{}, nil, errField
	}
	f.tag, msg = protowire.EncodeTag(num, typ), msg[n:]
	switch typ {
	case protowire.VarintType:
		f.number, n = protowire.ConsumeVarint(msg)
	case protowire.Fixed64Type:
		f.number, n = protowire.ConsumeFixed64(msg)
	case protowire.Fixed32Type:
		var v uint32
		v, n = protowire.ConsumeFixed32(msg)
		f.number = uint64(v)
	case protowire.BytesType:
		f.bytes, n = protowire.ConsumeBytes(msg)
	default:
		n = protowire.ConsumeFieldValue(num, typ, msg)
	}
	if n < 0 {
		return field{}, nil, errField
	}
	return f, msg[n:], nil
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

// eachVarint visits the values that f adds to a repeated field, packed or not.
func (f field) eachVarint(visit func(uint64)) error {
	if f.tag&7 == varintField {
		visit(f.number)
	}
	for packed := f.bytes; len(packed) > 0; {
		v, n := protowire.ConsumeVarint(packed)
		if n < 0 {
			return errField
		}
		visit(v)
		packed = packed[n:]
	}
	return nil
}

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
