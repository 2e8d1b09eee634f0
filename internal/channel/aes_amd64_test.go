//go:build !purego

package channel

import "testing"

func TestEachAESKernelOfThisCPUIsTheStandardLibrarys(t *testing.T) {
	all := aesKernels
	t.Cleanup(func() { aesKernels = all })
	for i := range len(all) + 1 { // The last has none left, as an older CPU.
		aesKernels = all[i:]
		compareAESWithTheLibrary(t)
	}
}
