package dataplane

import (
	"cmp"
	"fmt"
	"time"

	"ringnode/internal/budget"
	"ringnode/internal/vfs"
)

// shortagePollInterval is how often work that lacks memory or descriptors looks for them again. What it
// waits for is freed on any loop, and those would have to share a queue to wake it.
const shortagePollInterval = 20 * time.Millisecond

// writeDescriptors are a write's two files and its mirror. A transfer and a move open as many.
const writeDescriptors = 3

var errTooManyWrites = fmt.Errorf("%w: its writes need more descriptors; raise ulimit -n", budget.ErrSpent)

// shortagePatience is how long work waits for memory or descriptors. It ends before the peer's does.
func (o *Options) shortagePatience() time.Duration {
	return cmp.Or(max(o.ReadTimeout, 0), time.Minute) / 2
}

// descriptorsLeave reports whether connections and writes leave so many eighths of the descriptors.
func (p *Plane) descriptorsLeave(eighths int64) bool {
	limit := int64(p.options.MaxDescriptors)
	return limit == 0 || p.connections.Load()+p.writeDescriptors.Load() < limit-limit*eighths/8
}

// mayAccept keeps new connections in the kernel's queue while those that are here need the remaining descriptors.
func (p *Plane) mayAccept() bool { return p.descriptorsLeave(3) }

// awaitWriteDescriptors goes on once a write can count on all that it will open. Some always stay free, or
// writes that hold the last could none of them sync a directory, and the node could not reach its NameNodes.
func (x *xceiver) awaitWriteDescriptors(then func()) {
	if !x.plane.descriptorsLeave(2) {
		if !x.postpone(func() { x.awaitWriteDescriptors(then) }) {
			x.end(errTooManyWrites)
		}
		return
	}
	held := &x.plane.writeDescriptors
	held.Add(writeDescriptors)
	x.onRelease(func() { held.Add(-writeDescriptors) })
	then()
}

// postpone has a step of the request tried again soon, unless the request has waited long enough.
func (x *xceiver) postpone(again func()) bool {
	patient := x.now-x.started < x.options.shortagePatience()
	if patient {
		x.retryAfter(shortagePollInterval, again)
	}
	return patient
}

// outlast makes a callback that postpones a step if it found no descriptor free, and otherwise goes on.
func (x *xceiver) outlast(again func(), then func(error)) func(error) {
	return func(err error) {
		if !vfs.IsOutOfDescriptors(err) || !x.postpone(again) {
			then(err)
		}
	}
}

// dawdles reports whether the sender has taken a whole timeout over one packet, in memory that others may be waiting for.
func (r *receiver) dawdles() bool {
	if !r.packets.withinLarge() {
		return false
	}
	s, timeout := r.scope, r.source.readTimeout
	r.packetBegan = cmp.Or(r.packetBegan, s.now)
	return timeout > 0 && s.now-r.packetBegan > timeout && s.plane.buffers.Scarce()
}

// awaitMemory has a write that got no buffer try again soon, unless it has waited long enough.
func (r *receiver) awaitMemory(lack error) {
	s := r.scope
	if r.starvedUntil = cmp.Or(r.starvedUntil, s.now+s.options.shortagePatience()); s.now >= r.starvedUntil {
		r.fail(fmt.Errorf("receive a packet of %d bytes: %w", r.packets.size, lack))
		return
	}
	r.starved.set(shortagePollInterval)
}
