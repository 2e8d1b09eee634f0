package erasure

import (
	"crypto/md5"
	"encoding/binary"
	"hash"

	"ringnode/checksum"
)

const crcLen = 4

// Digest is a kind of checksum over a group. It is made of one checksum for each
// data unit, as BLOCK_CHECKSUM gives it: the MD5 of the unit's chunk CRCs, or one CRC for each of its cells.
type Digest struct {
	Policy    Policy
	Composite bool // A CRC of the group's bytes in the file's order, and no MD5.
}

// UnitLen is the size of the checksum of so many bytes of a unit.
func (d Digest) UnitLen(length int64) int64 {
	if d.Composite {
		return (length + d.Policy.CellSize - 1) / d.Policy.CellSize * crcLen
	}
	return md5.Size
}

// Combine gives the checksum of a group's first length bytes, from those of its
// leading data units: unit 0, and all others that have a share of them. Each must be of its UnitLen.
func (d Digest) Combine(units [][]byte, length int64, crcType checksum.Type) []byte {
	if !d.Composite {
		sum := CombineMD5s(units)
		return sum[:]
	}
	cells := make([]byte, 0, d.UnitLen(length))
	for cell := range cap(cells) / crcLen {
		cells = append(cells, units[cell%d.Policy.DataUnits][cell/d.Policy.DataUnits*crcLen:][:crcLen]...)
	}
	if length == 0 {
		return cells
	}
	byCell := checksum.Scheme{Type: crcType, BytesPerChecksum: int(d.Policy.CellSize)}
	return binary.BigEndian.AppendUint32(nil, byCell.Compose(0, cells, length))
}

// CombineMD5s digests the MD5s of a group's units, or of a file's blocks, and zeros up to a power of two, from 32 bytes on.
// Hadoop digests the whole of a buffer that grows so, and stored checksums must go on matching.
func CombineMD5s(parts [][]byte) [md5.Size]byte {
	size := 32
	for size < len(parts)*md5.Size {
		size *= 2
	}
	padded := make([]byte, size)
	for i, part := range parts {
		copy(padded[i*md5.Size:], part)
	}
	return md5.Sum(padded)
}

// UnitDigest computes the checksum of a unit that is being rebuilt.
type UnitDigest struct {
	digest Digest
	md5    hash.Hash
	cells  []byte
	length int64
}

// NewUnit starts the checksum of a unit.
func (d Digest) NewUnit() *UnitDigest { return &UnitDigest{digest: d, md5: md5.New()} }

// Add takes the unit's next bytes, and their chunk CRCs. Only the last bytes may end within a chunk.
func (u *UnitDigest) Add(data, sums []byte, crcType checksum.Type) {
	if !u.digest.Composite {
		u.md5.Write(sums)
		return
	}
	for cellSize := u.digest.Policy.CellSize; len(data) > 0; {
		if u.length%cellSize == 0 {
			u.cells = binary.BigEndian.AppendUint32(u.cells, 0)
		}
		n, crc := min(int64(len(data)), cellSize-u.length%cellSize), u.cells[len(u.cells)-crcLen:]
		binary.BigEndian.PutUint32(crc, crcType.Update(binary.BigEndian.Uint32(crc), data[:n]))
		data, u.length = data[n:], u.length+n
	}
}

// Sum is the checksum of what has been added.
func (u *UnitDigest) Sum() []byte {
	if u.digest.Composite {
		return u.cells
	}
	return u.md5.Sum(nil)
}
