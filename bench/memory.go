package main

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// warmMemoryBytes is more than a round of stream writes adds to the page cache.
const warmMemoryBytes = 2 << 30

// warmFreeMemory touches free memory and frees it again. A virtual machine may have
// given it back to its host, and whichever side then touched it first would pay
// for that: on the machine that this was written on, more than for its own work.
func warmFreeMemory() error {
	memory, err := unix.Mmap(-1, 0, warmMemoryBytes, unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_POPULATE)
	if err != nil {
		return fmt.Errorf("warm free memory: %w", err)
	}
	return unix.Munmap(memory)
}
