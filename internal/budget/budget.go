// Package budget shares out what all connections together may hold, and finds how much the process may have.
package budget

import (
	"errors"
	"sync/atomic"
)

// ErrSpent is the error of work that a budget had no room for.
var ErrSpent = errors.New("the DataNode is at its limit")

// Budget is an amount that goroutines take from and give back. Nobody waits on it. A nil Budget has no limit.
//
// Its first half may go to what only makes work faster, so that the second is left for what work cannot do without.
type Budget struct {
	limit int64
	used  atomic.Int64
}

// New gives a budget of so much, or nil for zero.
func New(limit int64) *Budget {
	if limit <= 0 {
		return nil
	}
	return &Budget{limit: limit}
}

// Take takes n, if that much is left.
func (b *Budget) Take(n int) bool { return b == nil || b.takeWithin(n, b.limit) }

// TakeSpare takes n, if that leaves half.
func (b *Budget) TakeSpare(n int) bool { return b == nil || b.takeWithin(n, b.limit/2) }

func (b *Budget) takeWithin(n int, limit int64) bool {
	for {
		used := b.used.Load()
		if int64(n) > limit-used {
			return false
		}
		if b.used.CompareAndSwap(used, used+int64(n)) {
			return true
		}
	}
}

// Give gives back what was taken.
func (b *Budget) Give(n int) {
	if b != nil && b.used.Add(-int64(n)) < 0 {
		panic("budget: more was given back than taken")
	}
}

// Used is how much has been taken.
func (b *Budget) Used() int64 {
	if b == nil {
		return 0
	}
	return b.used.Load()
}

// Scarce reports whether less than half is left.
func (b *Budget) Scarce() bool { return b != nil && b.used.Load() > b.limit/2 }

// Share is one holder's part of a budget. The zero value holds nothing.
type Share struct{ held int }

// Resize makes the share n, unless the budget lacks the difference.
func (s *Share) Resize(b *Budget, n int) bool {
	switch {
	case n < s.held:
		b.Give(s.held - n)
	case n > s.held && !b.Take(n-s.held):
		return false
	}
	s.held = n
	return true
}
