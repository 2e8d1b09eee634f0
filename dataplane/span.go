package dataplane

import (
	"ringnode/checksum"
	"ringnode/internal/store"
)

const (
	// A reader that seeks drops its socket, so a read starts with small packets.
	// Each that it takes doubles the next, since large ones cost far less per byte.
	firstPacketSize = 64 << 10
	maxPacketSize   = pipeSize

	// packetAlignment keeps packets on page boundaries, so that the largest fits a pipe.
	packetAlignment = 4 << 10
)

// unchecked is the scheme of a read without checksums.
var unchecked = checksum.Scheme{Type: checksum.Null, BytesPerChecksum: 512}

// span is the part of a replica that is still to be sent: whole chunks, but for
// a partial one at the replica's end.
type span struct {
	scheme      checksum.Scheme
	offset, end int64
}

// newSpan widens a range within a replica to the chunks that cover it.
func newSpan(replica *store.Reader, offset, length int64, withChecksums bool) span {
	s := span{scheme: unchecked}
	if withChecksums {
		s.scheme = replica.Checksum
	}
	chunk := int64(s.scheme.BytesPerChecksum)
	s.offset = offset - offset%chunk
	s.end = min((offset+length+chunk-1)/chunk*chunk, replica.Tail.Length)
	return s
}

// nextPacket is the length of the next packet's data: about size, but at least one chunk.
func (s *span) nextPacket(size int) int {
	if left := s.end - s.offset; left <= int64(size) && size < maxPacketSize {
		return int(left)
	}
	chunk := s.scheme.BytesPerChecksum
	if size > packetAlignment {
		size -= int(s.offset % packetAlignment)
	}
	return int(min(int64(max(size/chunk, 1)*chunk), s.end-s.offset))
}

// sumsOffset is where the checksums of the next packet lie in the meta file.
func (s *span) sumsOffset() int64 { return store.MetaHeaderLen + s.scheme.SumsLen(s.offset) }
