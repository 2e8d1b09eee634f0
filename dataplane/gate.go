package dataplane

import (
	"runtime"
	"sync/atomic"
)

// gate lets a loop stop without losing a function that is being posted.
type gate struct {
	state atomic.Int64 // The posts under way, plus gateClosed.
}

const gateClosed = 1 << 62

func (g *gate) enter() bool {
	if g.state.Add(1) >= gateClosed {
		g.leave()
		return false
	}
	return true
}

func (g *gate) leave() { g.state.Add(-1) }

func (g *gate) isClosed() bool { return g.state.Load() >= gateClosed }

func (g *gate) close() {
	for !g.state.CompareAndSwap(0, gateClosed) {
		runtime.Gosched()
	}
}
