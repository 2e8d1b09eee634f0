package human

import (
	"math"
	"testing"
	"time"
)

func TestSpellings(t *testing.T) {
	for _, tc := range [][2]string{
		{Bytes(0), "0 B"}, {Bytes(999), "999 B"}, {Bytes(1000), "0.98 KiB"}, {Bytes(10239), "10.0 KiB"},
		{Bytes(128 << 20), "128 MiB"}, {Bytes(math.MaxInt64), "8.00 EiB"},
		{Latency(1500), "1.50 µs"}, {Latency(999_900), "1.00 ms"}, {Latency(time.Minute), "60.0 s"},
		{Count(1, "error"), "1 error"}, {Count(0, "error"), "0 errors"},
	} {
		if tc[0] != tc[1] {
			t.Errorf("got %q, want %q", tc[0], tc[1])
		}
	}
}
