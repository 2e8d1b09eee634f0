// Package shm is the memory that a DataNode shares with a short-circuit client.
//
// A segment has 128 slots of 64 bytes, and the client picks one for each replica
// that it holds open. Both sides change a slot's first word atomically, in the machine's byte order:
//
//	bit 63      valid: the client sets it, and the DataNode clears it once the replica has changed
//	bit 62      anchorable: the replica is verified and locked in memory
//	bits 0-30   anchors: how many of the client's reads count on that
//
// The client can write anything there at any time, so nothing read from a slot is trusted further than to wait for it.
package shm

import (
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Slots is how many a segment has.
const Slots = 128

const (
	slotSize    = 64
	segmentSize = Slots * slotSize

	valid      = 1 << 63
	anchorable = 1 << 62
	anchors    = 1<<31 - 1
)

// Segment is a mapping of shared memory.
type Segment struct{ memory []byte }

// New makes a segment, and a descriptor for the client, which the caller must close. It never blocks.
//
// The memory has no name to leave behind, and is sealed: a client that could cut it short could crash us.
func New() (_ Segment, fd int, err error) {
	if fd, err = unix.MemfdCreate("HadoopShortCircuitShm", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING); err != nil {
		return Segment{}, -1, fmt.Errorf("create shared memory: %w", err)
	}
	if err = unix.Ftruncate(fd, segmentSize); err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL)
	}
	var memory []byte
	if err == nil {
		memory, err = unix.Mmap(fd, 0, segmentSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return Segment{}, -1, errors.Join(fmt.Errorf("map shared memory: %w", err), unix.Close(fd))
	}
	return Segment{memory}, fd, nil
}

// Slot gives one of the [Slots].
func (s Segment) Slot(index int) Slot {
	return Slot{(*atomic.Uint64)(unsafe.Pointer(&s.memory[index*slotSize]))}
}

// Close unmaps the segment. None of its slots may be used again.
func (s Segment) Close() {
	_ = unix.Munmap(s.memory) // It fails only for memory that is not mapped.
}

// Slot is what a client knows of one replica.
type Slot struct{ word *atomic.Uint64 }

// Valid reports whether the client still takes its descriptors for the replica's.
func (s Slot) Valid() bool { return s.word.Load()&valid != 0 }

// Invalidate tells the client to give up its descriptors.
func (s Slot) Invalidate() { s.word.And(^uint64(valid | anchorable)) }

// SetAnchorable says whether the client may start reads that skip their checksums.
func (s Slot) SetAnchorable(may bool) {
	if may {
		s.word.Or(anchorable)
	} else {
		s.word.And(^uint64(anchorable))
	}
}

// Anchored reports whether such a read is going on.
func (s Slot) Anchored() bool {
	word := s.word.Load()
	return word&valid != 0 && word&anchors != 0
}
