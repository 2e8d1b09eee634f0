package checksum

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

var referenceTables = map[Type]*crc32.Table{CRC32: crc32.IEEETable, CRC32C: crc32.MakeTable(crc32.Castagnoli)}

func referenceSums(s Scheme, data []byte) []byte {
	var sums []byte
	for chunk := range slices.Chunk(data, s.BytesPerChecksum) {
		sums = binary.BigEndian.AppendUint32(sums, crc32.Checksum(chunk, referenceTables[s.Type]))
	}
	return sums
}

func randomBytes(seed uint64, n int) []byte {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	data := make([]byte, n)
	_, _ = rand.NewChaCha8(key).Read(data) // Never fails.
	return data
}

// drawChunks gives a scheme and at least one byte, at any alignment.
func drawChunks(t *rapid.T) (Scheme, []byte) {
	s := Scheme{
		Type: rapid.SampledFrom([]Type{CRC32C, CRC32}).Draw(t, "type"),
		BytesPerChecksum: rapid.OneOf(
			rapid.Just(512), rapid.SampledFrom([]int{8, 64, 128, 192, 1024, 4096}), rapid.IntRange(1, 700),
		).Draw(t, "chunk size"),
	}
	n := rapid.IntRange(0, 300).Draw(t, "chunks")*s.BytesPerChecksum + rapid.IntRange(1, s.BytesPerChecksum).Draw(t, "last")
	skew := rapid.IntRange(0, 63).Draw(t, "skew")
	return s, randomBytes(rapid.Uint64().Draw(t, "seed"), skew+n)[skew:]
}

func TestCheckValues(t *testing.T) {
	for typ, want := range map[Type]uint32{Null: 0, CRC32: 0xcbf43926, CRC32C: 0xe3069283} {
		if got := typ.Update(typ.Update(0, []byte("1234")), []byte("56789")); got != want {
			t.Errorf("%v: got %08x, want %08x", typ, got, want)
		}
	}
}

func sumMatchesReference(t *rapid.T, s Scheme, data []byte) {
	const guard = "guard"
	n := s.SumsLen(int64(len(data)))
	got := append(make([]byte, n), guard...)
	s.Sum(got, data)
	if want := append(referenceSums(s, data), guard...); !bytes.Equal(got, want) {
		t.Fatalf("got %x, want %x", got, want)
	}
}

func verifyFindsFirstBadChunk(t *rapid.T, s Scheme, data []byte) {
	sums := referenceSums(s, data)
	if offset, ok := s.Verify(sums, data); !ok {
		t.Fatalf("good data refused at %d", offset)
	}
	at := rapid.IntRange(0, len(data)-1).Draw(t, "damaged byte")
	chunk, bit := at/s.BytesPerChecksum, byte(1)<<rapid.IntRange(0, 7).Draw(t, "bit")
	switch rapid.SampledFrom([]string{"data", "sum", "short sums"}).Draw(t, "damage") {
	case "data":
		data[at] ^= bit
	case "sum":
		sums[chunk*crcSize+at%crcSize] ^= bit
	default:
		sums = sums[:chunk*crcSize+at%crcSize]
	}
	if offset, ok := s.Verify(sums, data); ok || offset != chunk*s.BytesPerChecksum {
		t.Fatalf("got offset %d, ok %v; want offset %d", offset, ok, chunk*s.BytesPerChecksum)
	}
}

func TestSumAndVerify(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, data := drawChunks(t)
		sumMatchesReference(t, s, data)
		verifyFindsFirstBadChunk(t, s, data)
	})
}

func TestCompose(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, data := drawChunks(t)
		cut := rapid.IntRange(0, len(data)).Draw(t, "cut")
		table := referenceTables[s.Type]
		head, tail, want := crc32.Checksum(data[:cut], table), data[cut:], crc32.Checksum(data, table)
		if got := s.Type.Compose(head, crc32.Checksum(tail, table), int64(len(tail))); got != want {
			t.Fatalf("two parts: got %08x, want %08x", got, want)
		}
		if got := s.Compose(head, referenceSums(s, tail), int64(len(tail))); got != want {
			t.Fatalf("chunks: got %08x, want %08x", got, want)
		}
	})
}

func TestComposeBeyond32BitLengths(t *testing.T) {
	const step = 1 << 30
	stepwise := uint32(0xdeadbeef)
	for range 9 {
		stepwise = CRC32C.Compose(stepwise, 0, step)
	}
	if got := CRC32C.Compose(0xdeadbeef, 0, 9*step); got != stepwise {
		t.Errorf("got %08x, want %08x", got, stepwise)
	}
}

func TestNullHasNoChecksums(t *testing.T) {
	s, data := Scheme{Null, 512}, randomBytes(1, 2000)
	s.Sum(nil, data)
	if _, ok := s.Verify(nil, data); !ok || s.SumsLen(2000) != 0 || s.Compose(0, nil, 2000) != 0 {
		t.Error("Null must need no checksums and accept any data")
	}
}

func TestSumsLen(t *testing.T) {
	for dataLen, want := range map[int64]int64{0: 0, 1: 4, 512: 4, 513: 8, math.MaxInt64: 1 << 56} {
		if got := (Scheme{CRC32C, 512}).SumsLen(dataLen); got != want {
			t.Errorf("%d bytes: got %d, want %d", dataLen, got, want)
		}
	}
}

func TestValidate(t *testing.T) {
	for s, valid := range map[Scheme]bool{
		{CRC32C, 512}: true, {CRC32, 1}: true, {Null, 512}: true,
		{3, 512}: false, {CRC32C, 0}: false, {Null, -1}: false,
	} {
		if err := s.Validate(); (err == nil) != valid {
			t.Errorf("%v: got %v, want valid %v", s, err, valid)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	data := randomBytes(1, 64512+100)
	for _, s := range []Scheme{{CRC32C, 512}, {CRC32, 512}} {
		sums := referenceSums(s, data)
		if n := testing.AllocsPerRun(10, func() {
			s.Sum(sums, data)
			s.Verify(sums, data)
			s.Compose(0, sums, int64(len(data)))
		}); n != 0 {
			t.Errorf("%v: %v allocations", s, n)
		}
	}
}
