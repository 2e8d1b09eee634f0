// Package erasure knows how HDFS stripes a block group, and rebuilds its lost parts. It does no I/O.
//
// A group's bytes are dealt in cells to k data blocks, and each stripe of k cells
// gets m parity cells. These k+m internal blocks are the group's units, by index:
//
//	index      0       1       2       3 (parity)
//	stripe 0   cell 0  cell 1  cell 2  ------
//	stripe 1   cell 3  ce              ------
//
// The bytes at one offset of all units make one code word, in which a unit that
// has ended counts as zero. So decoding never needs to know where a cell begins.
package erasure

import (
	"fmt"
	"math"
	"slices"
)

// MaxUnits bounds a group, since the low four bits of an internal block's id are its index.
const MaxUnits = 16

// Policy is the shape of a block group. Its other methods expect one that passes Validate.
type Policy struct {
	Codec                  Codec
	DataUnits, ParityUnits int
	CellSize               int64
}

var builtIn = map[uint32]Policy{
	1: {RS, 6, 3, 1 << 20},
	2: {RS, 3, 2, 1 << 20},
	3: {RSLegacy, 6, 3, 1 << 20},
	4: {XOR, 2, 1, 1 << 20},
	5: {RS, 10, 4, 1 << 20},
}

// BuiltIn gives one of Hadoop's own policies, which messages name by id alone.
func BuiltIn(id uint32) (Policy, bool) {
	p, ok := builtIn[id]
	return p, ok
}

// Validate checks the shape of a policy that came from a peer. Only decoding needs a known codec.
func (p Policy) Validate() error {
	if p.DataUnits < 1 || p.ParityUnits < 1 || p.DataUnits > MaxUnits-p.ParityUnits {
		return fmt.Errorf("policy %v: want at least one data and one parity unit, and at most %d in all", p, MaxUnits)
	}
	if p.CellSize < 1 || p.CellSize > math.MaxInt32 || p.CellSize%1024 != 0 {
		return fmt.Errorf("policy %v: cells of %d bytes, want whole KiB below 2 GiB", p, p.CellSize)
	}
	return nil
}

func (p Policy) String() string {
	return fmt.Sprintf("%s-%d-%d-%dk", p.Codec, p.DataUnits, p.ParityUnits, p.CellSize>>10)
}

// Units is the number of data and parity units.
func (p Policy) Units() int { return p.DataUnits + p.ParityUnits }

// BlockLength is a unit's share of a group's first groupLength bytes. A parity unit is as long as unit 0.
func (p Policy) BlockLength(groupLength int64, index int) int64 {
	if index >= p.DataUnits {
		index = 0
	}
	stripe := p.CellSize * int64(p.DataUnits)
	lastCell := min(max(groupLength%stripe-int64(index)*p.CellSize, 0), p.CellSize)
	return groupLength/stripe*p.CellSize + lastCell
}

// WholeStripes counts the stripes that can be read from units of the given lengths, one for each unit.
func (p Policy) WholeStripes(lengths []int64) int64 {
	sorted := slices.Sorted(slices.Values(lengths))
	return sorted[len(sorted)-p.DataUnits] / p.CellSize
}
