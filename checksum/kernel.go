package checksum

import (
	"bytes"

	"github.com/klauspost/cpuid/v2"
)

// A library computes one CRC a call, and on 512 bytes much of that call is spent waiting
// for its own results. A kernel takes many chunks, whose CRCs do not wait for each other.
// Kernels know only HDFS's default scheme, which nearly all data has.
const (
	kernelChunk = 512

	// maxBatch bounds the chunks in one call of a kernel, which cannot be preempted, and
	// sizes Verify's buffer on the stack. A client's default packet, 126 chunks, fits.
	maxBatch = 128
)

var kernelScheme = Scheme{CRC32C, kernelChunk}

// kernel is a way to sum many chunks. It is no func value, since arguments to those
// escape to the heap.
type kernel uint8

const (
	library     kernel = iota // One chunk at a time; any CPU.
	interleaved               // Four chunks at a time on the crc32 instruction.
	folding                   // Carry-less multiplication on 512-bit vectors, beside crc32.
)

// activeKernel is the best that this CPU runs.
var activeKernel = supportedKernels()[0]

// Kernel names the instructions that compute CRC32C on this CPU.
func Kernel() string { return activeKernel.String() }

func (k kernel) String() string {
	switch {
	case k == folding:
		return "AVX-512 VPCLMULQDQ"
	case k == interleaved:
		return "SSE4.2 interleaved"
	case cpuid.CPU.Has(cpuid.SSE42):
		return "SSE4.2"
	case cpuid.CPU.Has(cpuid.CRC32):
		return "ARMv8 CRC32"
	default:
		return "portable"
	}
}

// sumBatches sums the chunks at the start of data that the kernel takes, and counts them.
func sumBatches(sums, data []byte) (done int) {
	for {
		rest := data[done*kernelChunk:]
		chunks := activeKernel.sumChunks(sums[done*crcSize:], rest[:min(len(rest), maxBatch*kernelChunk)])
		if chunks == 0 {
			return done
		}
		done += chunks
	}
}

// matchingBatches counts the chunks at the start of data that the kernel finds good. It
// stops before a batch that holds a bad one.
func matchingBatches(sums, data []byte) (good int) {
	var computed [maxBatch * crcSize]byte
	for {
		chunks := activeKernel.sumChunks(computed[:], data[good*kernelChunk:])
		if chunks == 0 || !bytes.HasPrefix(sums[good*crcSize:], computed[:chunks*crcSize]) {
			return good
		}
		good += chunks
	}
}
