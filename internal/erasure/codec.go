package erasure

import (
	"errors"
	"fmt"

	"github.com/klauspost/reedsolomon"
)

// Codec names the way in which parity is computed.
type Codec string

// Hadoop's codecs. Under each, any k units determine the rest.
const (
	RS       Codec = "rs"
	RSLegacy Codec = "rs-legacy"
	XOR      Codec = "xor"
)

// generator has a row for each unit: the factors by which the data units add up to it.
func (p Policy) generator() ([][]byte, error) {
	rows := make([][]byte, p.Units())
	for index := range rows {
		if rows[index] = make([]byte, p.DataUnits); index < p.DataUnits {
			rows[index][index] = 1
		}
	}
	switch parity := rows[p.DataUnits:]; {
	case p.Codec == RS:
		fillCauchy(parity)
	case p.Codec == RSLegacy:
		fillRemainders(parity)
	case p.Codec == XOR && len(parity) == 1: // Hadoop leaves any further parity zero, and cannot decode that either.
		for j := range parity[0] {
			parity[0][j] = 1
		}
	default:
		return nil, fmt.Errorf("no codec for policy %v: %w", p, errors.ErrUnsupported)
	}
	return rows, nil
}

// fillCauchy gives unit i the factor 1/(i+j) for data unit j, as ISA-L does.
func fillCauchy(parity [][]byte) {
	for i, row := range parity {
		for j := range row {
			row[j] = reedsolomon.Inv(byte((len(row) + i) ^ j))
		}
	}
}

// fillRemainders makes the m parity units the remainder, lowest power first, of
// the polynomial that has data unit j at x^(m+j), modulo (x+1)(x+2)(x+4)... of degree m.
func fillRemainders(parity [][]byte) {
	m := len(parity)
	timesX := func(polynomial []byte) []byte { return append([]byte{0}, polynomial...) }

	modulus := []byte{1}
	for root := byte(1); len(modulus) <= m; root = times(root, 2) {
		product := timesX(modulus)
		addTimes(product, root, modulus)
		modulus = product
	}
	remainder := modulus[:m] // Of x^m.
	for j := range parity[0] {
		for i := range parity {
			parity[i][j] = remainder[i]
		}
		next := timesX(remainder)
		addTimes(next, next[m], modulus)
		remainder = next[:m]
	}
}
