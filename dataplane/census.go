package dataplane

import (
	"strconv"
	"sync/atomic"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/metrics"
)

// censusInterval is how far a loop's published figures may lag. All loops publish at its
// multiples, so a reader that comes every second always finds one second's worth.
const censusInterval = 250 * time.Millisecond

// census is what a loop shows of itself. A loop's state changes only in its
// turns, so one that sleeps has nothing to add, and is not woken for it.
type census struct {
	tally *metrics.Tally
	timer timer
	due   bool

	// For other goroutines.
	thread    int
	turnBegan atomic.Int64 // Zero while the loop waits for work.
	inRing    atomic.Int64
}

// afterTurn publishes the figures if that is due, or else sees to it that it will be.
func (c *census) afterTurn(l *loop) {
	if c.due {
		if c.due = false; c.publish(l) {
			return
		}
	}
	if !c.timer.armed() {
		c.timer.set(censusInterval - l.now%censusInterval)
	}
}

// publish reports whether nothing is left over.
func (c *census) publish(l *loop) bool {
	c.inRing.Store(int64(l.engine.InFlight()))
	for _, q := range l.volumes {
		if q.tally != nil {
			q.tally.SetDepth(q.inFlight, q.waiting[forClient].len()+q.waiting[forRepair].len())
		}
	}
	return c.tally.Flush()
}

// LoopState is an event loop, as seen from outside.
type LoopState struct {
	Name      string // A core's loop has a number. A volume's has its directory, which several may share.
	ForVolume bool
	Engine    string // [EngineIOUring] or [EngineEpoll].
	Thread    int    // The kernel's id of it.

	Scopes int // Connections, transfers and listeners.
	InRing int // Operations that the kernel has, waits for a peer included.
	Inbox  int // Functions that wait for the loop.

	TurnBegan time.Duration // Tells one turn from the next.
	Working   time.Duration // How long that turn has lasted. Zero if the loop waits for work.
}

// Loops describes the loops that run now. It wakes none, and waits for none.
func (p *Plane) Loops() []LoopState {
	states := make([]LoopState, len(p.loops))
	for i, l := range p.loops {
		states[i] = l.state(strconv.Itoa(i))
	}
	p.volumeLoops.mu.Lock()
	defer p.volumeLoops.mu.Unlock()
	for volume, loops := range p.volumeLoops.loops {
		for _, l := range loops {
			if state := l.state(volume.Dir()); !l.load.closed() {
				states = append(states, state)
			}
		}
	}
	return states
}

func (l *loop) state(name string) LoopState {
	c, now := &l.census, l.engine.Now() // Before the turn is read: should we be held up in between, the turn must not seem long.
	state := LoopState{
		Name: name, ForVolume: l.forVolume, Engine: engine.NameOf(l.engine), Thread: c.thread, TurnBegan: time.Duration(c.turnBegan.Load()),
		Scopes: int(l.load.count()), InRing: int(c.inRing.Load()), Inbox: l.inbox.Len(),
	}
	if state.TurnBegan != 0 {
		state.Working = max(now-state.TurnBegan, 0)
	}
	return state
}

// Xceivers counts the connections whose first request was a read, and those whose first was a write.
func (p *Plane) Xceivers() (readers, writers int) {
	return int(p.readers.Load()), int(p.writers.Load())
}
