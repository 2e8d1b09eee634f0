package erasure

import (
	"slices"

	"github.com/klauspost/reedsolomon"
)

// All codecs work in GF(2^8) modulo x^8+x^4+x^3+x^2+1, where adding is XOR.
//
// The library's Encoder would apply a whole matrix at once, but allocates on
// each call, and wants short units padded. Its kernels need neither.
var kernels reedsolomon.LowLevel

func times(a, b byte) (product byte) {
	const reduction = 0x1d
	for ; b != 0; a, b = a<<1^reduction*(a>>7), b>>1 {
		product ^= a * (b & 1)
	}
	return product
}

// addTimes adds factor times from to the start of sum, on vector instructions.
func addTimes(sum []byte, factor byte, from []byte) {
	if factor != 0 && len(from) > 0 {
		kernels.GalMulSliceXor(factor, from, sum[:len(from)])
	}
}

// express finds the factors by which the rows of basis add up to row. The basis must be square and independent.
func express(row []byte, basis [][]byte) (factors []byte) {
	// One equation for each column, solved by Gauss-Jordan elimination.
	n := len(basis)
	equations := make([][]byte, n)
	for column := range equations {
		for _, b := range basis {
			equations[column] = append(equations[column], b[column])
		}
		equations[column] = append(equations[column], row[column])
	}
	for i := range n {
		pivot := i + slices.IndexFunc(equations[i:], func(e []byte) bool { return e[i] != 0 })
		if pivot < i {
			panic("erasure: units that do not determine the rest")
		}
		scaled := make([]byte, n+1)
		addTimes(scaled, reedsolomon.Inv(equations[pivot][i]), equations[pivot])
		equations[pivot] = equations[i]
		for _, e := range equations {
			addTimes(e, e[i], scaled)
		}
		equations[i] = scaled
	}
	for _, e := range equations {
		factors = append(factors, e[n])
	}
	return factors
}
