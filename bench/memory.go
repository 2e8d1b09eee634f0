package main

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// warmMemoryBytes is more than a round of stream writes adds to the page cache.
const warmMemoryBytes = 2 << 30

// warmFreeMemory touches free memory and frees it again. A virtual machine may have
// given it back to its host, and whichever side then touched it first would pay
// for that: on the machine that this was written on, more than for its own work.
func warmFreeMemory() error {
	// Small pages come from fragments and huge ones from whole blocks. The page cache draws on both.
	var regions [][]byte
	var errs []error
	for _, advice := range []int{unix.MADV_HUGEPAGE, unix.MADV_NOHUGEPAGE} {
		memory, err := unix.Mmap(-1, 0, warmMemoryBytes, unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
		if errs = append(errs, err); err == nil {
			_ = unix.Madvise(memory, advice) // A kernel may have no huge pages.
			regions, errs = append(regions, memory), append(errs, unix.Madvise(memory, unix.MADV_POPULATE_WRITE))
		}
	}
	for _, memory := range regions {
		errs = append(errs, unix.Munmap(memory))
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("warm free memory: %w", err)
	}
	return nil
}
