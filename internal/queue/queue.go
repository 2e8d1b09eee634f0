// Package queue is a bounded lock-free queue with many producers and one consumer.
package queue

import (
	"math/bits"
	"sync/atomic"
)

// Queue hands values from any goroutine to one, in order.
//
// Each cell carries a turn number. A cell whose turn equals the start of a position's lap is free for the
// producer that claims that position; one more, and it is filled. So a new queue is all zeros, and touches no page.
type Queue[T any] struct {
	cells []cell[T]
	tail  atomic.Uint64 // The next position to claim.
	_     [64]byte      // Keeps the consumer off the producers' cache line.
	head  atomic.Uint64 // The next position to take.
}

type cell[T any] struct {
	turn  atomic.Uint64
	value T
}

// New returns a queue that holds at least capacity values.
func New[T any](capacity int) *Queue[T] {
	return &Queue[T]{cells: make([]cell[T], 1<<bits.Len(uint(max(capacity, 2)-1)))}
}

func (q *Queue[T]) lap(position uint64) uint64 { return position &^ uint64(len(q.cells)-1) }

func (q *Queue[T]) cell(position uint64) *cell[T] { return &q.cells[position&uint64(len(q.cells)-1)] }

// Push adds a value, unless the queue is full.
func (q *Queue[T]) Push(value T) bool {
	for {
		position := q.tail.Load()
		c, lap := q.cell(position), q.lap(position)
		switch turn := c.turn.Load(); {
		case turn < lap:
			return false
		case turn == lap && q.tail.CompareAndSwap(position, position+1):
			c.value = value
			c.turn.Store(lap + 1)
			return true
		}
	}
}

// Empty reports whether [Queue.Pop] would find nothing. Only the consumer may call it.
func (q *Queue[T]) Empty() bool {
	head := q.head.Load()
	return q.cell(head).turn.Load() != q.lap(head)+1
}

// Len is about how many values wait. Any goroutine may call it.
func (q *Queue[T]) Len() int {
	head := q.head.Load() // First, so that it cannot be the greater.
	return min(int(q.tail.Load()-head), len(q.cells))
}

// Pop takes the oldest value, if there is one. Only the consumer may call it.
func (q *Queue[T]) Pop() (value T, ok bool) {
	if q.Empty() {
		return value, false
	}
	head := q.head.Add(1) - 1
	c := q.cell(head)
	value, c.value = c.value, value
	c.turn.Store(q.lap(head) + uint64(len(q.cells)))
	return value, true
}
