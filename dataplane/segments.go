package dataplane

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"sync"

	"ringnode/internal/store"
	"ringnode/internal/vfs/shm"
	"ringnode/internal/wire"
)

// maxSegments is enough for a million open replicas. Each segment is a mapping, of which the
// kernel allows 65,530 by default, and the cache may take three quarters. Past it a request is refused.
const maxSegments = 8192

// segmentID is random, since whoever knows it can free the segment's slots.
type segmentID struct{ hi, lo int64 }

func (id segmentID) String() string { return fmt.Sprintf("%016x%016x", uint64(id.hi), uint64(id.lo)) }

// segmentRegistry is the memory that short-circuit clients share with this node.
// A segment's slots are claimed and freed over any connection, so every loop uses it.
type segmentRegistry struct {
	mu       sync.Mutex // Never held across a system call. Taken before the store's mutexes.
	segments map[segmentID]*segment
}

type segment struct {
	shm.Segment
	id     segmentID
	claims [shm.Slots]*slotClaim
}

// slotClaim is one use of a slot, for one replica.
type slotClaim struct {
	segment *segment
	index   int
	pool    *store.Pool
	blockID int64
}

// create makes a segment, and a descriptor of it that the caller must close.
func (r *segmentRegistry) create() (_ *segment, fd int, err error) {
	var random [16]byte
	_, _ = rand.Read(random[:]) // It never fails.
	s := &segment{id: segmentID{int64(binary.BigEndian.Uint64(random[:])), int64(binary.BigEndian.Uint64(random[8:]))}}
	if s.Segment, fd, err = shm.New(); err != nil {
		return nil, -1, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.segments == nil {
		r.segments = map[segmentID]*segment{}
	}
	r.segments[s.id] = s
	return s, fd, nil
}

func (r *segmentRegistry) count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.segments)
}

// destroy frees a segment, and whichever of its slots the client has not.
func (r *segmentRegistry) destroy(s *segment) {
	r.mu.Lock()
	delete(r.segments, s.id)
	for _, claim := range s.claims {
		if claim != nil {
			claim.free()
		}
	}
	r.mu.Unlock()
	s.Close()
}

// find needs r.mu.
func (r *segmentRegistry) find(slot wire.SlotID) (_ *segment, index int, _ error) {
	id, index := segmentID{slot.Hi, slot.Lo}, slot.Index
	switch s := r.segments[id]; {
	case s == nil:
		return nil, 0, fmt.Errorf("there is no shared memory segment %v", id)
	case index < 0 || index >= shm.Slots:
		return nil, 0, fmt.Errorf("there is no slot %d: a segment has %d", index, shm.Slots)
	default:
		return s, index, nil
	}
}

// claim ties the slot that a client has picked to a block's replica.
func (r *segmentRegistry) claim(slot wire.SlotID, pool *store.Pool, blockID int64) (*slotClaim, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, index, err := r.find(slot)
	switch {
	case err != nil:
		return nil, err
	case s.claims[index] != nil:
		return nil, fmt.Errorf("slot %d is already in use", index)
	case !s.Slot(index).Valid():
		return nil, fmt.Errorf("slot %d is not marked as valid", index)
	}
	s.claims[index] = &slotClaim{s, index, pool, blockID}
	pool.Watch(blockID, s.Slot(index))
	return s.claims[index], nil
}

// release frees a slot at its client's request.
func (r *segmentRegistry) release(slot wire.SlotID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, index, err := r.find(slot)
	if err != nil {
		return err
	}
	if s.claims[index] == nil {
		return fmt.Errorf("slot %d is not in use", index)
	}
	s.claims[index].free()
	return nil
}

// withdraw undoes a claim, unless its slot has been freed since, and perhaps claimed again.
func (r *segmentRegistry) withdraw(claim *slotClaim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if claim.segment.claims[claim.index] == claim {
		claim.free()
	}
}

// free needs the registry's mutex.
func (c *slotClaim) free() {
	slot := c.segment.Slot(c.index)
	c.pool.Unwatch(c.blockID, slot)
	slot.Invalidate()
	c.segment.claims[c.index] = nil
}
