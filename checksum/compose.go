package checksum

import (
	"encoding/binary"

	"github.com/klauspost/crc32"
)

// Compose gives the CRC of A followed by B, from their CRCs and the length of B.
func (t Type) Compose(a, b uint32, lenB int64) uint32 {
	if t.Size() == 0 {
		return 0
	}
	m := t.modulus()
	return m.multiply(a, m.shift(lenB)) ^ b
}

// Compose extends crc by the dataLen bytes whose chunk checksums are sums, which must
// hold at least SumsLen(dataLen) bytes.
func (s Scheme) Compose(crc uint32, sums []byte, dataLen int64) uint32 {
	if s.Type.Size() == 0 {
		return 0
	}
	chunkLen := int64(s.BytesPerChecksum)
	wholeLen := dataLen / chunkLen * crcSize
	if wholeLen > 0 {
		m := s.Type.modulus()
		var byChunk multiplier
		byChunk.init(m, m.shift(chunkLen))
		for whole := sums[:wholeLen]; len(whole) >= crcSize; whole = whole[crcSize:] {
			crc = byChunk.times(crc) ^ binary.BigEndian.Uint32(whole)
		}
	}
	if partial := dataLen % chunkLen; partial > 0 {
		crc = s.Type.Compose(crc, binary.BigEndian.Uint32(sums[wholeLen:]), partial)
	}
	return crc
}

// modulus is a CRC's polynomial. A CRC is a remainder modulo it, over GF(2), and
// appending n bytes multiplies that remainder by x^(8n). Bits are reflected: the top
// bit of a uint32 is the coefficient of x^0.
type modulus uint32

const one uint32 = 1 << 31

func (t Type) modulus() modulus {
	if t == CRC32 {
		return crc32.IEEE
	}
	return crc32.Castagnoli
}

func (m modulus) timesX(a uint32) uint32 { return a>>1 ^ uint32(m)&-(a&1) }

func (m modulus) multiply(a, b uint32) uint32 {
	var product uint32
	for ; a != 0; a, b = a<<1, m.timesX(b) {
		product ^= b & -(a >> 31)
	}
	return product
}

// power gives base^n.
func (m modulus) power(base uint32, n int64) uint32 {
	result := one
	for ; n > 0; n, base = n>>1, m.multiply(base, base) {
		if n&1 != 0 {
			result = m.multiply(result, base)
		}
	}
	return result
}

// shift gives the factor that moves a CRC past n bytes.
func (m modulus) shift(n int64) uint32 { return m.power(one>>8, n) }

// multiplier multiplies by one fixed factor in four look-ups, one for each byte.
type multiplier [4][256]uint32

func (t *multiplier) init(m modulus, factor uint32) {
	var byBit [32]uint32
	for bit := 31; bit >= 0; bit-- {
		byBit[bit], factor = factor, m.timesX(factor)
	}
	for bit, product := range byBit {
		row, half := &t[bit/8], 1<<(bit%8)
		for low := range half {
			row[half+low] = row[low] ^ product
		}
	}
}

func (t *multiplier) times(a uint32) uint32 {
	return t[0][byte(a)] ^ t[1][byte(a>>8)] ^ t[2][byte(a>>16)] ^ t[3][a>>24]
}
