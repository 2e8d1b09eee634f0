package dataplane

import "sync/atomic"

// occupancy counts a loop's scopes, and those on their way to it. A loop ends
// only by closing its occupancy, so no work can arrive at one that is gone.
type occupancy struct {
	state atomic.Int64 // The count, plus occupancyClosed.
}

const occupancyClosed = 1 << 62

// enter counts one more, unless the loop has ended.
func (o *occupancy) enter() bool { return o.state.Add(1) < occupancyClosed }

func (o *occupancy) leave() { o.state.Add(-1) }

// count is huge once the loop has ended.
func (o *occupancy) count() int64 { return o.state.Load() }

func (o *occupancy) closeIfEmpty() bool { return o.state.CompareAndSwap(0, occupancyClosed) }

func (o *occupancy) closed() bool { return o.state.Load() >= occupancyClosed }
