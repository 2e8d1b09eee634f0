//go:build !purego

package channel

import (
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/klauspost/cpuid/v2"
)

const (
	lanes     = 4                     // Blocks in the widest register.
	groupSize = 8 * lanes * blockSize // Eight registers hide the latency of a round.

	// maxBlocks is an exbibyte, which no connection carries.
	maxBlocks = 1 << 56
)

// aesKernel encrypts one group or more, and moves the counters past them.
type aesKernel func(dst, src *byte, groups int, roundKeys *uint32, rounds int, counters *[lanes][2]uint64)

// aesKernels are those that this CPU runs, the fastest first.
var aesKernels = func() (kernels []aesKernel) {
	if cpuid.CPU.Supports(cpuid.AESNI, cpuid.VAES, cpuid.AVX512F, cpuid.AVX512BW) {
		kernels = append(kernels, xorGroups512)
	}
	if cpuid.CPU.Supports(cpuid.AESNI, cpuid.VAES, cpuid.AVX2) {
		kernels = append(kernels, xorGroups256)
	}
	return kernels
}()

// wideAES is AES-CTR on registers of two or four blocks. The standard library's takes one block to an instruction.
type wideAES struct {
	xorGroups aesKernel
	roundKeys [15 * 4]uint32
	rounds    int
	counters  [lanes][2]uint64 // Of the next blocks, low half first.

	pad   [groupSize]byte
	spare []byte // The key stream in pad that is yet to be used.
}

// newWideAES takes a key of a valid length. It gives nil if the CPU lacks the
// instructions, or the counter might carry into its high half, which they leave alone.
func newWideAES(key, iv []byte) cipher.Stream {
	high, low := binary.BigEndian.Uint64(iv), binary.BigEndian.Uint64(iv[8:])
	if len(aesKernels) == 0 || low > math.MaxUint64-maxBlocks {
		return nil
	}
	c := &wideAES{xorGroups: aesKernels[0]}
	c.expand(key)
	for i := range c.counters {
		c.counters[i] = [2]uint64{low + uint64(i), high}
	}
	return c
}

// expand is the key schedule of FIPS 197, on little-endian words.
func (c *wideAES) expand(key []byte) {
	words, given := c.roundKeys[:], len(key)/4
	c.rounds = given + 6
	for i := range given {
		words[i] = binary.LittleEndian.Uint32(key[4*i:])
	}
	constants := [...]uint32{0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80, 0x1b, 0x36}
	for i := given; i < 4*(c.rounds+1); i++ {
		word := words[i-1]
		switch {
		case i%given == 0:
			word = substitute(bits.RotateLeft32(word, -8)) ^ constants[i/given-1]
		case given == 8 && i%given == 4:
			word = substitute(word)
		}
		words[i] = words[i-given] ^ word
	}
}

func (c *wideAES) XORKeyStream(dst, src []byte) {
	dst = dst[:len(src)]
	done := subtle.XORBytes(dst, src, c.spare)
	c.spare = c.spare[done:]
	if groups := (len(src) - done) / groupSize; groups > 0 {
		c.xorGroups(&dst[done], &src[done], groups, &c.roundKeys[0], c.rounds, &c.counters)
		done += groups * groupSize
	}
	if done < len(src) {
		clear(c.pad[:])
		c.xorGroups(&c.pad[0], &c.pad[0], 1, &c.roundKeys[0], c.rounds, &c.counters)
		c.spare = c.pad[subtle.XORBytes(dst[done:], src[done:], c.pad[:]):]
	}
}

// substitute puts each byte through the S-box, with no table whose use could be timed.
func substitute(word uint32) uint32

//go:noescape
func xorGroups512(dst, src *byte, groups int, roundKeys *uint32, rounds int, counters *[lanes][2]uint64)

//go:noescape
func xorGroups256(dst, src *byte, groups int, roundKeys *uint32, rounds int, counters *[lanes][2]uint64)
