package checksum

import "github.com/klauspost/cpuid/v2"

// Kernel names the instructions that compute CRC32C on this CPU.
func Kernel() string {
	switch {
	case cpuid.CPU.Has(cpuid.SSE42):
		return "SSE4.2"
	case cpuid.CPU.Has(cpuid.CRC32):
		return "ARMv8 CRC32"
	default:
		return "portable"
	}
}
