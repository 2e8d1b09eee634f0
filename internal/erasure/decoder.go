package erasure

import (
	"bytes"
	"fmt"
	"slices"
)

// Span holds the bytes of a group's units from one offset on, by index. A unit
// that ends within the span, or has ended before it, is that much shorter.
type Span [MaxUnits][]byte

// Decoder rebuilds certain units from certain others. One goroutine may use it at a time.
type Decoder struct {
	targets []int
	sums    []combination // What each target is.
	witness int           // A source, which the check decodes again.
	checks  []combination // Each is the witness, if all is well.
	scratch []byte
}

// combination is a sum of multiples of units.
type combination struct {
	units   []int
	factors []byte
}

func (c combination) compute(into []byte, span *Span) {
	first := span[c.units[0]]
	kernels.GalMulSlice(c.factors[0], first, into)
	clear(into[len(first):])
	for i := 1; i < len(c.units); i++ {
		addTimes(into, c.factors[i], span[c.units[i]])
	}
}

// NewDecoder prepares to rebuild targets from the first k sources. One more source, if there is one, serves the check.
func (p Policy) NewDecoder(sources, targets []int) (*Decoder, error) {
	generator, err := p.generator()
	if err != nil {
		return nil, err
	}
	k := p.DataUnits
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(sources, targets))))
	if len(sources) < k || len(targets) == 0 || len(all) < len(sources)+len(targets) || all[0] < 0 || slices.Max(all) >= p.Units() {
		return nil, fmt.Errorf("policy %v cannot rebuild units %v from %v", p, targets, sources)
	}
	combine := func(unit int, from []int) combination {
		var basis [][]byte
		for _, index := range from {
			basis = append(basis, generator[index])
		}
		return combination{slices.Clone(from), express(generator[unit], basis)}
	}

	d := &Decoder{targets: slices.Clone(targets)}
	for _, target := range targets {
		d.sums = append(d.sums, combine(target, sources[:k]))
	}
	// The check decodes a source that is in hand, the spare if possible, from the
	// rebuilt units and as few others as it takes. No unit in that sum can have the factor zero.
	d.witness = sources[min(len(sources)-1, k)]
	for rebuilt := range slices.Chunk(targets, k) {
		d.checks = append(d.checks, combine(d.witness, slices.Concat(rebuilt, sources[:k-len(rebuilt)])))
	}
	return d, nil
}

// Decode fills the targets' parts of a span. They must be of one length, and no source's longer. It does not allocate.
func (d *Decoder) Decode(span *Span) {
	for i, target := range d.targets {
		d.sums[i].compute(span[target], span)
	}
}

// Check reports whether a decoded span is made of code words. That fails for a
// wrong byte in any one target. With a spare source it also fails for a wrong
// byte in any one source, which k sources alone can never show.
func (d *Decoder) Check(span *Span) bool {
	n, witness := len(span[d.targets[0]]), span[d.witness]
	d.scratch = slices.Grow(d.scratch[:0], n)[:n]
	within, beyond := d.scratch[:len(witness)], d.scratch[len(witness):]
	for _, check := range d.checks {
		if check.compute(d.scratch, span); !bytes.Equal(within, witness) || bytes.Count(beyond, []byte{0}) < len(beyond) {
			return false
		}
	}
	return true
}
