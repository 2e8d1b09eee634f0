package channel

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ringnode/internal/expect"
)

func TestAESIsTheStandardLibrarysHoweverTheStreamIsCut(t *testing.T) {
	if newWideAES(make([]byte, 16), make([]byte, blockSize)) == nil {
		t.Log("this CPU has no wide AES, so the library is compared with itself")
	}
	compareAESWithTheLibrary(t)
}

func compareAESWithTheLibrary(t *testing.T) {
	t.Helper()
	rapid.Check(t, func(t *rapid.T) {
		draw := func(n int, what string) []byte { return rapid.SliceOfN(rapid.Byte(), n, n).Draw(t, what) }
		key, iv := draw(rapid.SampledFrom([]int{16, 24, 32}).Draw(t, "key length"), "key"), draw(blockSize, "iv")
		// The counter carries out of its lowest byte, four bytes or eight.
		ones := rapid.SampledFrom([]uint64{0, 0xf0, math.MaxUint32 - 15, math.MaxUint64 - 15}).Draw(t, "ones")
		binary.BigEndian.PutUint64(iv[8:], binary.BigEndian.Uint64(iv[8:])|ones)
		block, _ := aes.NewCipher(key)
		library := cipher.NewCTR(block, iv)
		ours, err := AES.stream(key, iv)
		if err != nil {
			t.Fatal(err)
		}
		for i, size := range rapid.SliceOfN(rapid.OneOf(rapid.IntRange(0, 5000), rapid.SampledFrom([]int{511, 512, 1024})), 4, 20).Draw(t, "sizes") {
			plain := make([]byte, size+1) // The last byte must stay as it is.
			for at := range plain {
				plain[at] = byte(at % 251)
			}
			got, want := slices.Clone(plain), slices.Clone(plain)
			library.XORKeyStream(want, plain[:size])
			if inPlace := i%2 == 0; inPlace {
				plain = got
			}
			if ours.XORKeyStream(got, plain[:size]); !bytes.Equal(got, want) {
				t.Fatalf("piece %d differs", i)
			}
		}
	})
}

func BenchmarkLibrarysAES(b *testing.B) {
	block, err := aes.NewCipher(make([]byte, 16))
	expect.OK(b, err)
	stream, plain, sealed := cipher.NewCTR(block, make([]byte, blockSize)), make([]byte, Piece), make([]byte, Piece)
	b.SetBytes(Piece)
	for b.Loop() {
		stream.XORKeyStream(sealed, plain)
	}
}
