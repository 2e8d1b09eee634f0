// Package checksum computes the checksums that HDFS keeps with its data.
//
// Data is cut into chunks, usually of 512 bytes, and each chunk has one CRC. The CRCs
// are stored and sent big-endian, back to back. They can also be composed into the CRC
// of the whole, without reading the data again.
package checksum

import (
	"fmt"

	"github.com/klauspost/crc32"
)

// Type is a checksum algorithm. The values are those on the wire and in meta files.
type Type uint8

// The algorithms that HDFS knows.
const (
	Null   Type = iota // No checksums.
	CRC32              // The IEEE polynomial, as in zlib.
	CRC32C             // The Castagnoli polynomial; HDFS's default.
)

const crcSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Valid reports whether t is a known algorithm.
func (t Type) Valid() bool { return t <= CRC32C }

// Size is the number of bytes in one checksum.
func (t Type) Size() int {
	if t == CRC32 || t == CRC32C {
		return crcSize
	}
	return 0
}

func (t Type) String() string {
	if !t.Valid() {
		return fmt.Sprintf("Type(%d)", uint8(t))
	}
	return [...]string{"NULL", "CRC32", "CRC32C"}[t]
}

// Update extends crc by the bytes of p. The CRC of no bytes is 0, and so is any of type Null.
func (t Type) Update(crc uint32, p []byte) uint32 {
	switch t {
	case CRC32:
		return crc32.Update(crc, crc32.IEEETable, p)
	case CRC32C:
		return crc32.Update(crc, castagnoli, p)
	default:
		return 0
	}
}
