package erasure

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

func randomBytes(seed uint64, n int) []byte {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	data := make([]byte, n)
	_, _ = rand.NewChaCha8(key).Read(data)
	return data
}

func indices(from, to int) (list []int) {
	for i := from; i < to; i++ {
		list = append(list, i)
	}
	return list
}

// encode stripes data in cells of a size, and gives all units.
func encode(t rapid.TB, p Policy, data []byte, cellSize int) [][]byte {
	var span Span
	for i, cell := range slices.Collect(slices.Chunk(data, cellSize)) {
		span[i%p.DataUnits] = append(span[i%p.DataUnits], cell...)
	}
	parity := indices(p.DataUnits, p.Units())
	for _, index := range parity {
		span[index] = make([]byte, len(span[0]))
	}
	d, err := p.NewDecoder(indices(0, p.DataUnits), parity)
	expect.OK(t, err)
	d.Decode(&span)
	return span[:p.Units()]
}

// loss is a group that has lost some units, which have been rebuilt.
type loss struct {
	*Decoder
	units            [][]byte
	span             Span
	sources, targets []int
}

func drawLoss(t *rapid.T, spares int) *loss {
	policies := slices.DeleteFunc(everyPolicy(), func(p Policy) bool { return p.ParityUnits <= spares })
	p := rapid.SampledFrom(policies).Draw(t, "policy")
	const cellSize = 150
	data := randomBytes(rapid.Uint64().Draw(t, "seed"), rapid.IntRange(1, 3*cellSize*p.DataUnits).Draw(t, "length"))
	order := rapid.Permutation(indices(0, p.Units())).Draw(t, "order")
	l := &loss{units: encode(t, p, data, cellSize), sources: order[:p.DataUnits+spares]}
	l.targets = order[len(l.sources):][:rapid.IntRange(1, p.ParityUnits-spares).Draw(t, "lost")]
	for _, index := range l.sources {
		l.span[index] = l.units[index]
	}
	for _, index := range l.targets {
		l.span[index] = bytes.Repeat([]byte{0xee}, len(l.units[0]))
	}
	var err error
	l.Decoder, err = p.NewDecoder(l.sources, l.targets)
	expect.OK(t, err)
	l.Decode(&l.span)
	return l
}

// damage changes one byte of one of some units.
func (l *loss) damage(t *rapid.T, among []int) {
	among = slices.DeleteFunc(slices.Clone(among), func(i int) bool { return len(l.span[i]) == 0 })
	unit := l.span[rapid.SampledFrom(among).Draw(t, "damaged")]
	unit[rapid.IntRange(0, len(unit)-1).Draw(t, "offset")] ^= rapid.ByteMin(1).Draw(t, "bits")
}

func TestAnyKUnitsGiveTheRest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := drawLoss(t, rapid.IntRange(0, 1).Draw(t, "spares"))
		for _, index := range l.targets {
			want := make([]byte, len(l.units[0]))
			if copy(want, l.units[index]); !bytes.Equal(l.span[index], want) {
				t.Fatalf("unit %d is rebuilt wrongly from %v", index, l.sources)
			}
		}
		if !l.Check(&l.span) {
			t.Fatal("the right bytes fail the check")
		}
	})
}

func TestEveryLossOfTheBuiltInPolicies(t *testing.T) {
	for _, p := range builtIn {
		units := encode(t, p, randomBytes(1, 70*p.DataUnits), 70)
		for lost := 1; lost < 1<<p.Units(); lost++ {
			var span Span
			var sources, targets []int
			for index, unit := range units {
				if lost>>index&1 == 0 {
					span[index], sources = unit, append(sources, index)
				} else {
					span[index], targets = make([]byte, len(unit)), append(targets, index)
				}
			}
			d, err := p.NewDecoder(sources, targets)
			if (err != nil) != (len(targets) > p.ParityUnits) {
				t.Fatalf("%v without %v: %v", p, targets, err)
			}
			if err != nil {
				continue
			}
			if d.Decode(&span); !slices.EqualFunc(span[:p.Units()], units, bytes.Equal) || !d.Check(&span) {
				t.Fatalf("%v: %v are rebuilt wrongly, or fail the check", p, targets)
			}
		}
	}
}

func TestCheckFindsAWrongRebuiltByte(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := drawLoss(t, rapid.IntRange(0, 1).Draw(t, "spares"))
		if l.damage(t, l.targets); l.Check(&l.span) {
			t.Fatal("the check passed")
		}
	})
}

func TestCheckWithASpareFindsAWrongSource(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := drawLoss(t, 1)
		l.damage(t, l.sources)
		if l.Decode(&l.span); l.Check(&l.span) {
			t.Fatal("the check passed")
		}
	})
}

func TestDecodingDoesNotAllocate(t *testing.T) {
	p := builtIn[1]
	var span Span
	copy(span[:], encode(t, p, randomBytes(1, 6<<14), 1<<14))
	d, err := p.NewDecoder(indices(2, 9), indices(0, 2))
	expect.OK(t, err)
	if n := testing.AllocsPerRun(10, func() { d.Decode(&span); d.Check(&span) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestRefusals(t *testing.T) {
	for _, p := range []Policy{{RS, 0, 1, 1024}, {RS, 1, 0, 1024}, {RS, 13, 4, 1024}, {RS, 1 << 62, 1 << 62, 1024}, {RS, 3, 2, 0}, {RS, 3, 2, 1}, {RS, 3, 2, 1 << 31}} {
		if p.Validate() == nil {
			t.Errorf("%#v is valid", p)
		}
	}
	for _, p := range []Policy{{"hhxor", 2, 1, 1024}, {XOR, 2, 2, 1024}} {
		if _, err := p.NewDecoder([]int{0, 1}, []int{2}); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("%v: %v", p, err)
		}
	}
	for _, units := range [][2][]int{{{0, 1, 1}, {3}}, {{0, 1, 2}, {2}}, {{0, 1, 2}, {5}}, {{-1, 1, 2}, {3}}, {{0, 1, 2}, nil}} {
		if _, err := builtIn[2].NewDecoder(units[0], units[1]); err == nil {
			t.Errorf("%v are rebuilt from %v", units[1], units[0])
		}
	}
	group := func(id, length int64) Group {
		return Group{hdfs.ExtendedBlock{Block: hdfs.Block{ID: id, NumBytes: length}}, builtIn[2]}
	}
	expect.OK(t, group(-32, 1).Validate(0, 4))
	for i, err := range []error{group(-31, 1).Validate(), group(-32, -1).Validate(), group(-32, 1).Validate(5), group(-32, 1).Validate(-1)} {
		if err == nil {
			t.Errorf("bad group %d is valid", i)
		}
	}
}

func TestCompositeDigestIsTheCRCOfTheFile(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := rapid.SampledFrom(everyPolicy()).Draw(t, "policy")
		data := randomBytes(1, rapid.IntRange(1, 3*1024*p.DataUnits).Draw(t, "length"))
		digest := Digest{p, true}
		var sums [][]byte
		for _, unit := range encode(t, p, data, 1024)[:p.DataUnits] {
			u := digest.NewUnit()
			for piece := range slices.Chunk(unit, 1536) {
				u.Add(piece, nil, checksum.CRC32)
			}
			if sums = append(sums, u.Sum()); int64(len(u.Sum())) != digest.UnitLen(int64(len(unit))) {
				t.Fatalf("%d bytes of CRCs for %d of a unit", len(u.Sum()), len(unit))
			}
		}
		if got := digest.Combine(sums, int64(len(data)), checksum.CRC32); binary.BigEndian.Uint32(got) != crc32.ChecksumIEEE(data) {
			t.Fatalf("got %x", got)
		}
	})
}

func TestMD5DigestIsPaddedAsHadoops(t *testing.T) {
	for count, size := range map[int]int{1: 32, 2: 32, 3: 64, 4: 64, 6: 128, 10: 256} {
		sums := randomBytes(1, count*md5.Size)
		want := md5.Sum(append(slices.Clone(sums), make([]byte, size-len(sums))...))
		if got := (Digest{}).Combine(slices.Collect(slices.Chunk(sums, md5.Size)), 1, checksum.CRC32C); !bytes.Equal(got, want[:]) {
			t.Errorf("%d units: got %x, want %x", count, got, want)
		}
	}
}
