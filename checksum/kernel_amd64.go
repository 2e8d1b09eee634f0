//go:build !purego

package checksum

import "github.com/klauspost/cpuid/v2"

// supportedKernels lists the kernels that this CPU runs, best first.
func supportedKernels() []kernel {
	switch {
	case cpuid.CPU.Supports(cpuid.SSE42, cpuid.AVX2, cpuid.AVX512F, cpuid.VPCLMULQDQ):
		return []kernel{folding, interleaved, library}
	case cpuid.CPU.Supports(cpuid.SSE42):
		return []kernel{interleaved, library}
	default:
		return []kernel{library}
	}
}

// sumChunks writes the checksums of as many whole chunks from the start of data as suits
// the kernel and fits in sums, and says how many that was.
func (k kernel) sumChunks(sums, data []byte) int {
	chunks := min(len(data)/kernelChunk, len(sums)/crcSize)
	switch {
	case k == folding && chunks > 0:
		sumFolding(&sums[0], &data[0], chunks, &foldFactors, zeroChunkCRC)
		return chunks
	case k == interleaved && chunks >= streams:
		sumInterleaved(&sums[0], &data[0], chunks/streams)
		return chunks / streams * streams
	default:
		return 0
	}
}

const (
	streams = 4 // Chunks in a group of sumInterleaved.

	laneSize    = 16
	foldedLanes = 24 // Of a chunk's 32; the crc32 instruction takes the rest.
)

// foldFactors holds, for the two halves of each folded lane, the power of x that carries
// it forward to the chunk's last lane.
var foldFactors = func() (factors [foldedLanes][2]uint64) {
	m := CRC32C.modulus()
	const x = one >> 1
	for lane := range factors {
		bits := int64(kernelChunk-laneSize*(lane+1)) * 8
		// The first half lies 64 bits further back. A carry-less product of reflected 64-
		// and 32-bit numbers comes out multiplied by x^33, which the factors leave out.
		factors[lane] = [2]uint64{uint64(m.power(x, bits+64-33)), uint64(m.power(x, bits-33))}
	}
	return factors
}()

// zeroChunkCRC is all that CRC32C's two inversions add to a chunk's plain remainder.
var zeroChunkCRC = CRC32C.Update(0, make([]byte, kernelChunk))

//go:noescape
func sumInterleaved(sums, data *byte, groups int)

//go:noescape
func sumFolding(sums, data *byte, chunks int, factors *[foldedLanes][2]uint64, zeroCRC uint32)
