package rpc

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/budget"
	"ringnode/internal/wire"
)

const (
	frameLenLen = 4
	// minReadSpace lets one read take a usual frame whole, length and all.
	minReadSpace = 4 << 10
	// maxKeptBuffer keeps one large frame from pinning its memory for as long as
	// the connection lives.
	maxKeptBuffer = 64 << 10
)

// appendFrame appends the messages as one frame, and fails if one lacks a required field.
func appendFrame(dst []byte, messages ...proto.Message) ([]byte, error) {
	start := len(dst)
	dst = append(dst, make([]byte, frameLenLen)...)
	for _, m := range messages {
		var err error
		dst = binary.AppendUvarint(dst, uint64(proto.Size(m)))
		if dst, err = (proto.MarshalOptions{}).MarshalAppend(dst, m); err != nil {
			return nil, fmt.Errorf("encode %s: %w", proto.MessageName(m).Name(), err)
		}
	}
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start-frameLenLen))
	return dst, nil
}

// cutMessage parses the first message of a frame into m, and returns what follows.
func cutMessage(frame []byte, m proto.Message) (rest []byte, err error) {
	msg, size, err := wire.SplitDelimited(frame, len(frame))
	if err != nil {
		return nil, fmt.Errorf("%w: frame holds no whole %s", wire.ErrMalformed, proto.MessageName(m).Name())
	}
	if err := proto.Unmarshal(msg, m); err != nil {
		return nil, fmt.Errorf("%w: %s: %w", wire.ErrMalformed, proto.MessageName(m).Name(), err)
	}
	return frame[size:], nil
}

// frameReader splits a stream into frames. An error from the stream loses no
// bytes, so after a deadline any goroutine can go on with the same frame.
type frameReader struct {
	stream io.Reader
	limit  int
	buf    []byte // buf[taken:] has been read and not yet returned.
	taken  int

	memory *budget.Budget // Of buffers past maxKeptBuffer. Nil has no bound.
	share  budget.Share
}

// next returns a frame without its length, valid until the next call.
func (r *frameReader) next() ([]byte, error) {
	if err := r.fill(frameLenLen); err != nil {
		return nil, err
	}
	length := int64(binary.BigEndian.Uint32(r.buf[r.taken:]))
	if length > int64(r.limit) {
		return nil, fmt.Errorf("%w: RPC frame of %d bytes, and the limit is %d", wire.ErrTooLarge, length, r.limit)
	}
	frame, err := r.take(frameLenLen + int(length))
	if err != nil {
		return nil, err
	}
	return frame[frameLenLen:], nil
}

// take returns the next n bytes, valid until the next call.
func (r *frameReader) take(n int) ([]byte, error) {
	if err := r.fill(n); err != nil {
		return nil, err
	}
	r.taken += n
	return r.buf[r.taken-n : r.taken], nil
}

// fill reads until n bytes are at hand. The buffer grows with what arrives, not
// with what a peer announces.
func (r *frameReader) fill(n int) error {
	for len(r.buf)-r.taken < n {
		r.compact()
		r.buf = slices.Grow(r.buf, minReadSpace)
		if !r.share.Resize(r.memory, max(cap(r.buf)-maxKeptBuffer, 0)) {
			return errNoMemory
		}
		got, err := r.stream.Read(r.buf[len(r.buf):cap(r.buf)])
		r.buf = r.buf[:len(r.buf)+got]
		if err != nil && len(r.buf) < n {
			return err
		}
	}
	return nil
}

var errNoMemory = fmt.Errorf("%w of memory for large RPC requests", budget.ErrSpent)

// release gives back the reader's share of the memory.
func (r *frameReader) release() {
	r.share.Resize(r.memory, 0)
	if wrapped, ok := r.stream.(*unwrapper); ok {
		wrapped.outer.release()
	}
}

func (r *frameReader) compact() {
	if r.taken == 0 {
		return
	}
	rest := r.buf[r.taken:]
	r.buf, r.taken = append(reusable(r.buf), rest...), 0
}

// reusable empties buf, or drops it if it is large.
func reusable(buf []byte) []byte {
	if cap(buf) > maxKeptBuffer {
		return nil
	}
	return buf[:0]
}
