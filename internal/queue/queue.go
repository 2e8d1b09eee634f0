// Package queue is a bounded lock-free queue with many producers and one consumer.
package queue

import (
	"math/bits"
	"sync/atomic"
)

// Queue hands values from any goroutine to one, in order.
//
// Each cell carries a turn number. A cell whose turn equals a position is free
// for the producer that claims that position; one more, and it is filled.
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
	q := &Queue[T]{cells: make([]cell[T], 1<<bits.Len(uint(max(capacity, 2)-1)))}
	for i := range q.cells {
		q.cells[i].turn.Store(uint64(i))
	}
	return q
}

func (q *Queue[T]) cell(position uint64) *cell[T] { return &q.cells[position&uint64(len(q.cells)-1)] }

// Push adds a value, unless the queue is full.
func (q *Queue[T]) Push(value T) bool {
	for {
		position := q.tail.Load()
		c := q.cell(position)
		switch turn := c.turn.Load(); {
		case turn < position:
			return false
		case turn == position && q.tail.CompareAndSwap(position, position+1):
			c.value = value
			c.turn.Store(position + 1)
			return true
		}
	}
}

// Empty reports whether [Queue.Pop] would find nothing. Only the consumer may call it.
func (q *Queue[T]) Empty() bool {
	head := q.head.Load()
	return q.cell(head).turn.Load() != head+1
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
	c.turn.Store(head + uint64(len(q.cells)))
	return value, true
}
