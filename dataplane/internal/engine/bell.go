package engine

import (
	"fmt"
	"sync"

	"golang.org/x/sys/unix"
)

// listenToBell reads the eventfd, which is no file to a [Read].
const listenToBell Kind = 0

// bell lets other threads end a ring's wait: an eventfd that always has a read in flight.
type bell struct {
	engine    Engine
	listen    Op
	listening bool

	// mu keeps a late ring from writing to a descriptor that is now some file's.
	mu     sync.RWMutex
	closed bool
}

func newBell(e Engine) (*bell, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("open an eventfd: %w", err)
	}
	b := &bell{engine: e, listening: true}
	b.listen = Op{Kind: listenToBell, FD: fd, Buf: make([]byte, 8), Done: func(int, error) {
		if b.listening = !b.closed; b.listening {
			e.Submit(&b.listen)
		}
	}}
	e.Submit(&b.listen)
	return b, nil
}

// stroke is not a local, which the race detector would move to the heap at every ring.
var stroke = [8]byte{1}

func (b *bell) ring() {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if !b.closed {
		_, _ = unix.Write(b.listen.FD, stroke[:]) // It fails only if the bell is ringing already.
	}
}

func (b *bell) close() error {
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()
	for b.engine.Cancel(&b.listen); b.listening; b.engine.Dispatch() {
		b.engine.Wait(-1)
	}
	return unix.Close(b.listen.FD)
}
