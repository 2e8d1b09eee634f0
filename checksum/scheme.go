package checksum

import (
	"encoding/binary"
	"fmt"
	"math"
)

// Scheme says how a run of bytes is checksummed. Its other methods expect a Scheme
// that passes Validate.
type Scheme struct {
	Type             Type
	BytesPerChecksum int // The size of a chunk.
}

// Validate checks a Scheme that came from a peer or a disk.
func (s Scheme) Validate() error {
	if !s.Type.Valid() {
		return fmt.Errorf("unknown checksum type %d", uint8(s.Type))
	}
	if s.BytesPerChecksum <= 0 || s.BytesPerChecksum > math.MaxInt32 {
		return fmt.Errorf("%d bytes per checksum: want 1 to %d", s.BytesPerChecksum, math.MaxInt32)
	}
	return nil
}

func (s Scheme) String() string { return fmt.Sprintf("%v/%d", s.Type, s.BytesPerChecksum) }

// SumsLen is the number of bytes of checksums that cover dataLen bytes, a last partial
// chunk included.
func (s Scheme) SumsLen(dataLen int64) int64 {
	if dataLen <= 0 || s.Type == Null {
		return 0
	}
	return ((dataLen-1)/int64(s.BytesPerChecksum) + 1) * crcSize
}

// Sum writes the checksum of each chunk of data to sums, which must hold at least
// SumsLen(len(data)) bytes. It does not allocate.
func (s Scheme) Sum(sums, data []byte) {
	if s.Type == Null {
		return
	}
	if s == kernelScheme {
		chunks := sumBatches(sums, data)
		sums, data = sums[chunks*crcSize:], data[chunks*kernelChunk:]
	}
	for len(data) > 0 {
		n := min(len(data), s.BytesPerChecksum)
		binary.BigEndian.PutUint32(sums, s.Type.Update(0, data[:n]))
		sums, data = sums[crcSize:], data[n:]
	}
}

// Verify checks each chunk of data against sums. If one differs, or sums is too short
// to hold its checksum, badOffset is where the first such chunk begins. Data of type
// Null is always ok. It does not allocate.
func (s Scheme) Verify(sums, data []byte) (badOffset int, ok bool) {
	if s.Type == Null {
		return 0, true
	}
	offset := 0
	if s == kernelScheme {
		chunks := matchingBatches(sums, data)
		sums, offset = sums[chunks*crcSize:], chunks*kernelChunk
	}
	for offset < len(data) {
		n := min(len(data)-offset, s.BytesPerChecksum)
		if len(sums) < crcSize || binary.BigEndian.Uint32(sums) != s.Type.Update(0, data[offset:offset+n]) {
			return offset, false
		}
		sums, offset = sums[crcSize:], offset+n
	}
	return 0, true
}
