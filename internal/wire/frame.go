package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"
)

// The ways in which parsing fails. Only ErrNeedMore leaves the stream usable, and
// it is never wrapped.
var (
	ErrNeedMore  = errors.New("incomplete message")
	ErrMalformed = errors.New("malformed message")
	ErrTooLarge  = errors.New("message too large")
)

// Detailed errors are made once, so that bad input costs no allocation either.
var errLengthPrefix = malformed("length prefix is longer than 5 bytes")

func malformed(why string) error { return fmt.Errorf("%w: %s", ErrMalformed, why) }

// AppendDelimited appends m's length and m. It panics if a required field is
// unset, which no message that was parsed can be.
func AppendDelimited(dst []byte, m proto.Message) []byte {
	dst = binary.AppendUvarint(dst, uint64(proto.Size(m)))
	// Not UseCachedSize: goroutines share messages such as the registration.
	dst, err := proto.MarshalOptions{}.MarshalAppend(dst, m)
	if err != nil {
		panic(fmt.Sprintf("wire: marshal %T: %v", m, err))
	}
	return dst
}

// SplitDelimited returns the delimited message, of at most limit bytes, at the start
// of buf, and the size of prefix and message together. With ErrNeedMore, size is what
// buf must hold, or 0 if the prefix itself is incomplete.
func SplitDelimited(buf []byte, limit int) (msg []byte, size int, err error) {
	length, prefix := binary.Uvarint(buf[:min(len(buf), binary.MaxVarintLen32)])
	switch {
	case prefix == 0 && len(buf) < binary.MaxVarintLen32:
		return nil, 0, ErrNeedMore
	case prefix == 0:
		return nil, 0, errLengthPrefix
	case int64(length) > int64(limit):
		return nil, 0, ErrTooLarge
	}
	size = prefix + int(length)
	if len(buf) < size {
		return nil, size, ErrNeedMore
	}
	return buf[prefix:size:size], size, nil
}
