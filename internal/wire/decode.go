package wire

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxParts bounds the messages and list entries within a request. Two bytes on the wire can be hundreds in
// memory. A write to the 512 nodes that HDFS allows has under 4,000.
const maxParts = 8192

var errTooManyParts = fmt.Errorf("%w: it has more than %d parts", ErrTooLarge, maxParts)

// Decode parses a message from a peer that need not be trusted, in memory that is in proportion to its size.
func Decode(msg []byte, m proto.Message) error {
	if err := CheckParts(msg, m); err != nil {
		return err
	}
	if err := proto.Unmarshal(msg, m); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return nil
}

// CheckParts refuses a message of m's type that has too many parts to decode.
func CheckParts(msg []byte, m proto.Message) error {
	if len(msg) > maxParts && countParts(msg, m.ProtoReflect().Descriptor()) > maxParts {
		return errTooManyParts
	}
	return nil
}

// countParts goes no deeper than the message's type, and none of ours holds itself.
func countParts(msg []byte, kind protoreflect.MessageDescriptor) (parts int) {
	_ = eachField(msg, func(f field) error { // It is for the decoder to refuse a malformed message.
		number, _ := protowire.DecodeTag(f.tag)
		switch known := kind.Fields().ByNumber(number); {
		case known == nil:
		case known.Message() != nil:
			parts += 1 + countParts(f.bytes, known.Message())
		case known.IsList() && known.Kind() != protoreflect.StringKind && known.Kind() != protoreflect.BytesKind:
			parts += max(len(f.bytes), 1) // Packed.
		case known.IsList():
			parts++
		}
		return nil
	})
	return parts
}
