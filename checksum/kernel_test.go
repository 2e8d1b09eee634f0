package checksum

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"
)

// runner is a test or a benchmark.
type runner[T any] interface {
	Run(name string, f func(T)) bool
}

func forEachKernel[T runner[T]](t T, f func(T)) {
	defer func(k kernel) { activeKernel = k }(activeKernel)
	for _, activeKernel = range supportedKernels() {
		t.Run(Kernel(), f)
	}
}

func TestKernelsMatchReference(t *testing.T) {
	forEachKernel(t, rapid.MakeCheck(func(t *rapid.T) {
		n := rapid.IntRange(0, 3*maxBatch).Draw(t, "chunks")*kernelChunk + rapid.SampledFrom([]int{1, 511, 512}).Draw(t, "last")
		skew := rapid.IntRange(0, 63).Draw(t, "skew")
		data := randomBytes(rapid.Uint64().Draw(t, "seed"), skew+n)[skew:]
		sumMatchesReference(t, kernelScheme, data)
		verifyFindsFirstBadChunk(t, kernelScheme, data)
	}))
}

func TestKernelsSeeEveryChunkAndBit(t *testing.T) {
	data := randomBytes(1, (maxBatch+5)*kernelChunk)
	sums := referenceSums(kernelScheme, data)
	forEachKernel(t, func(t *testing.T) {
		for bit := range kernelChunk * 8 {
			start := bit % (maxBatch + 5) * kernelChunk
			data[start+bit/8] ^= 1 << (bit % 8)
			offset, ok := kernelScheme.Verify(sums, data)
			data[start+bit/8] ^= 1 << (bit % 8)
			if ok || offset != start {
				t.Fatalf("bit %d of the chunk at %d: got offset %d, ok %v", bit, start, offset, ok)
			}
		}
	})
}

// fenced gives n bytes, rounded up to pages, between two pages that fault when touched.
func fenced(t *testing.T, n int) []byte {
	t.Helper()
	page := os.Getpagesize()
	n = (n + page - 1) / page * page
	mapped, err := unix.Mmap(-1, 0, n+2*page, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := unix.Munmap(mapped); err != nil {
			t.Error(err)
		}
	})
	if err := unix.Mprotect(mapped[page:page+n], unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return mapped[page : page+n]
}

func TestKernelsStayInBounds(t *testing.T) {
	const most = 16 * kernelChunk
	dataPages, sumPages := fenced(t, most), fenced(t, most)
	copy(dataPages, randomBytes(1, len(dataPages)))
	forEachKernel(t, func(t *testing.T) {
		for n := 0; n <= most; n += kernelChunk / 2 {
			for _, data := range [][]byte{dataPages[:n], dataPages[len(dataPages)-n:]} {
				want := referenceSums(kernelScheme, data)
				sums := sumPages[len(sumPages)-len(want):]
				kernelScheme.Sum(sums, data)
				if _, ok := kernelScheme.Verify(sums, data); !ok || !bytes.Equal(sums, want) {
					t.Fatalf("%d bytes: got %x, want %x", n, sums, want)
				}
			}
		}
	})
}

// BenchmarkVerify checks a client's default packet where it lies in a receive buffer:
// behind its header and checksums, and so unaligned.
func BenchmarkVerify(b *testing.B) {
	const dataLen, start = 64512, 31 + 504
	data := randomBytes(1, start+dataLen)[start:]
	sums := referenceSums(kernelScheme, data)
	forEachKernel(b, func(b *testing.B) {
		b.SetBytes(dataLen)
		for b.Loop() {
			if _, ok := kernelScheme.Verify(sums, data); !ok {
				b.Fatal("good data refused")
			}
		}
	})
}

func BenchmarkCompose(b *testing.B) {
	const blockLen = 128 << 20
	sums := randomBytes(1, int(kernelScheme.SumsLen(blockLen)))
	b.SetBytes(blockLen)
	for b.Loop() {
		kernelScheme.Compose(0, sums, blockLen)
	}
}
