package engine

import (
	"fmt"
	"sync"

	"golang.org/x/sys/unix"
)

// bell is an eventfd, with which other threads end a loop's wait.
type bell struct {
	fd int

	// mu keeps a late ring from writing to a descriptor that is now some file's.
	mu     sync.RWMutex
	closed bool
}

func newBell() (*bell, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("open an eventfd: %w", err)
	}
	return &bell{fd: fd}, nil
}

// stroke is not a local, which the race detector would move to the heap at every ring.
var stroke = [8]byte{1}

func (b *bell) ring() {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if !b.closed {
		_, _ = unix.Write(b.fd, stroke[:]) // It adds to a count of 64 bits, which is never full.
	}
}

func (b *bell) close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	return unix.Close(b.fd)
}
