package dataplane

import (
	"container/heap"
	"time"
)

// timer calls a function on its loop at a deadline.
//
// Nearly every timer is a timeout that is put off again and again, and never
// fires. So a later deadline is only noted, and the heap learns of it when the
// earlier one comes up.
type timer struct {
	loop     *loop
	fire     func()
	deadline time.Duration // Zero when not armed.
	key      time.Duration // Its place in the heap: never after the deadline, and zero when it has none.
	index    int
}

// set arms the timer, in place of any earlier deadline. No time at all disarms it.
func (t *timer) set(after time.Duration) {
	if after <= 0 {
		t.disarm()
		return
	}
	t.deadline = t.loop.now + min(after, maxDelay)
	switch {
	case t.key == 0:
		t.key = t.deadline
		heap.Push(&t.loop.timers, t)
	case t.deadline < t.key:
		t.key = t.deadline
		heap.Fix(&t.loop.timers, t.index)
	}
}

// maxDelay keeps a deadline from overflowing.
const maxDelay = 100 * 365 * 24 * time.Hour

func (t *timer) armed() bool { return t.deadline != 0 }

func (t *timer) disarm() { t.deadline = 0 }

// remove disarms a timer that will not be set again.
func (t *timer) remove() {
	if t.disarm(); t.key != 0 {
		heap.Remove(&t.loop.timers, t.index)
	}
}

type timerHeap []*timer

// untilNext is how long the loop may sleep, or a negative time if it has no timers.
func (h *timerHeap) untilNext(now time.Duration) time.Duration {
	if len(*h) == 0 {
		return -1
	}
	return max((*h)[0].key-now, 0)
}

func (h *timerHeap) fireDue(now time.Duration) {
	for len(*h) > 0 && (*h)[0].key <= now {
		t := (*h)[0]
		if t.deadline > now {
			t.key = t.deadline
			heap.Fix(h, 0)
			continue
		}
		armed := t.armed()
		if t.remove(); armed {
			t.fire()
		}
	}
}

func (h *timerHeap) Len() int           { return len(*h) }
func (h *timerHeap) Less(i, j int) bool { return (*h)[i].key < (*h)[j].key }

func (h *timerHeap) Swap(i, j int) {
	timers := *h
	timers[i], timers[j] = timers[j], timers[i]
	timers[i].index, timers[j].index = i, j
}

func (h *timerHeap) Push(x any) {
	t := x.(*timer)
	t.index, *h = len(*h), append(*h, t)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	t.key = 0
	return t
}
