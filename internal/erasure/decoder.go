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
	checks  []combination // Each is zero, if all is well.

	residue, zeros []byte
}

// combination is a sum of multiples of units.
type combination struct {
	units   []int
	factors []byte
}

func (c combination) compute(into []byte, span *Span) {
	clear(into)
	for i, unit := range c.units {
		addTimes(into, c.factors[i], span[unit])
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
	witness := sources[min(len(sources)-1, k)]
	for rebuilt := range slices.Chunk(targets, k) {
		c := combine(witness, slices.Concat(rebuilt, sources[:k-len(rebuilt)]))
		d.checks = append(d.checks, combination{append(c.units, witness), append(c.factors, 1)})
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
	n := len(span[d.targets[0]])
	if n > len(d.residue) {
		d.residue, d.zeros = make([]byte, n), make([]byte, n)
	}
	for _, check := range d.checks {
		if check.compute(d.residue[:n], span); !bytes.Equal(d.residue[:n], d.zeros[:n]) {
			return false
		}
	}
	return true
}
