package main

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// warmMemoryBytes is more than a round of stream writes adds to the page cache.
	warmMemoryBytes = 2 << 30

	// A trickle keeps up with a rebuild, and outlasts the two heartbeats that its order may take.
	trickleBytes    = 32 << 20
	trickleInterval = 100 * time.Millisecond
)

// warmMemory has been touched, to be freed for a round's use. A virtual machine may have
// given free memory back to its host, and whichever side then touched it first would pay
// for that: on the machine that this was written on, more than for its own work.
type warmMemory [][]byte

func touchMemory() (warmMemory, error) {
	var regions warmMemory
	// Small pages come from fragments and huge ones from whole blocks. The page cache draws on both.
	for _, advice := range []int{unix.MADV_HUGEPAGE, unix.MADV_NOHUGEPAGE} {
		region, err := unix.Mmap(-1, 0, warmMemoryBytes, unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
		if err == nil {
			regions = append(regions, region)
			_ = unix.Madvise(region, advice) // A kernel may have no huge pages.
			err = unix.Madvise(region, unix.MADV_POPULATE_WRITE)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("warm free memory: %w", err), regions.free())
		}
	}
	return regions, nil
}

func (m warmMemory) free() (err error) {
	for _, region := range m {
		err = errors.Join(err, unix.Munmap(region))
	}
	return err
}

// warmFreeMemory is for a round that starts to write at once.
func warmFreeMemory() error {
	memory, err := touchMemory()
	if err != nil {
		return err
	}
	return memory.free()
}

// trickleWarmMemory is for a round that writes only when the NameNode says so. By then
// the host would have taken back memory that was freed at the start, which takes it two seconds.
func trickleWarmMemory() (stop func() error, err error) {
	memory, err := touchMemory()
	if err != nil {
		return nil, err
	}
	stopped, done := make(chan struct{}), make(chan error)
	go func() { done <- memory.trickle(stopped) }()
	return func() error {
		close(stopped)
		return errors.Join(<-done, memory.free())
	}, nil
}

func (m warmMemory) trickle(stopped <-chan struct{}) error {
	for offset := 0; offset < warmMemoryBytes; offset += trickleBytes {
		for _, region := range m {
			if err := unix.Madvise(region[offset:][:trickleBytes], unix.MADV_DONTNEED); err != nil {
				return fmt.Errorf("free warm memory: %w", err)
			}
		}
		select {
		case <-stopped:
			return nil
		case <-time.After(trickleInterval):
		}
	}
	return nil
}
