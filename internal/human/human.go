// Package human spells quantities for people to read.
package human

import (
	"fmt"
	"time"
)

// Bytes gives a size to three figures or so, in powers of 1024.
func Bytes(n int64) string {
	size, unit := float64(n), 0
	for ; size >= 999.5; unit++ {
		size /= 1024
	}
	if unit == 0 {
		return fmt.Sprintf("%d B", n)
	}
	return threeFigures(size) + " " + "KMGTPE"[unit-1:unit] + "iB"
}

// Latency gives a short time to three figures.
func Latency(d time.Duration) string {
	switch micros := float64(d) / float64(time.Microsecond); {
	case micros < 999.5:
		return threeFigures(micros) + " µs"
	case micros < 999.5e3:
		return threeFigures(micros/1e3) + " ms"
	default:
		return threeFigures(micros/1e6) + " s"
	}
}

func threeFigures(x float64) string {
	switch {
	case x < 9.995:
		return fmt.Sprintf("%.2f", x)
	case x < 99.95:
		return fmt.Sprintf("%.1f", x)
	default:
		return fmt.Sprintf("%.0f", x)
	}
}

// Count gives a number with a noun whose plural ends in s.
func Count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
