package engine

import (
	"slices"
	"time"
)

// The kernel puts a thread to sleep when it dirties pages faster than the disk
// cleans them. That must not befall a loop which also serves writers of short
// records, so after a slow write the large ones go to workers for a while.
const (
	largeWrite   = 32 << 10
	slowWrite    = 20 * time.Millisecond
	slowCooldown = time.Second
)

// writesDirectly reports whether op is a write for the loop's own thread to make.
func (b *base) writesDirectly(op *Op) bool {
	if !b.options.DirectWrites || op.Kind != Write {
		return false
	}
	return b.slowUntil == 0 || op.size() < largeWrite || b.Now() >= b.slowUntil
}

// writeDirectly makes those writes. The turn's sends go first, so that a packet is on its way to the mirror meanwhile.
// If it reports that one was slow, the engine gathers what has arrived since, lest a timeout blame a peer for our delay.
func (b *base) writeDirectly() (slow bool) {
	for _, op := range b.writes {
		began := b.Now()
		b.completed = performChain(b.completed, op)
		if now := b.Now(); now-began > slowWrite {
			b.slowUntil, slow = now+slowCooldown, true
		}
	}
	b.writes = slices.Delete(b.writes, 0, len(b.writes))
	return slow
}
