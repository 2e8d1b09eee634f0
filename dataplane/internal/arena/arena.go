// Package arena lends one loop its I/O buffers. They lie outside Go's heap, so
// they never move, and the collector neither scans them nor paces itself by them.
package arena

import (
	"cmp"
	"fmt"
	"math/bits"

	"ringnode/internal/budget"
)

// smallest is the least buffer. Pages that are never touched cost nothing.
const smallest = 16 << 10

// Small is the largest buffer that is lent whatever the budget. It holds a usual packet.
const Small = 128 << 10

var errSpent = fmt.Errorf("%w of memory for large packets", budget.ErrSpent)

// Arena keeps free buffers by size, in powers of two. The zero value is ready.
// It belongs to one goroutine.
type Arena struct {
	// Budget is shared with other arenas. A buffer counts from its mapping to its unmapping, so lending one again touches nothing shared.
	Budget *budget.Budget
	Memory Memory // [Anonymous] if nil.

	classes [bits.UintSize]class
	lent    int
}

type class struct {
	free   []*Buffer // A stack, so that the next buffer is the one still in the CPU's cache.
	unused int       // How many at its bottom have not been lent since the last Trim.
}

// Buffer is a counted reference to some memory.
type Buffer struct {
	Bytes []byte

	arena   *Arena
	holders int
}

func (a *Arena) memory() Memory { return cmp.Or[Memory](a.Memory, Anonymous{}) }

func (a *Arena) class(size int) (c *class, rounded int) {
	order := bits.Len(uint(max(size, smallest) - 1))
	return &a.classes[order], 1 << order
}

// Get lends a buffer of at least size bytes, with whatever it held before.
func (a *Arena) Get(size int) (*Buffer, error) { return a.lend(size, (*budget.Budget).Take) }

// GetSpare is [Arena.Get] for a caller that can do with a small buffer instead.
func (a *Arena) GetSpare(size int) (*Buffer, error) { return a.lend(size, (*budget.Budget).TakeSpare) }

func (a *Arena) lend(size int, take func(*budget.Budget, int) bool) (*Buffer, error) {
	c, size := a.class(size)
	if len(c.free) == 0 {
		if size > Small && !take(a.Budget, size) {
			return nil, errSpent
		}
		bytes, err := a.memory().Map(size)
		if err != nil {
			a.refund(size)
			return nil, fmt.Errorf("map a buffer of %d bytes: %w", size, err)
		}
		c.free = append(c.free, &Buffer{Bytes: bytes, arena: a})
	}
	last := len(c.free) - 1
	b := c.free[last]
	c.free, c.unused = c.free[:last], min(c.unused, last)
	b.holders = 1
	a.lent++
	return b, nil
}

func (a *Arena) refund(size int) {
	if size > Small {
		a.Budget.Give(size)
	}
}

func (a *Arena) unmap(b *Buffer) {
	a.memory().Unmap(b.Bytes)
	a.refund(len(b.Bytes))
}

// Lent counts the buffers that have not come back.
func (a *Arena) Lent() int { return a.lent }

// Trim gives the system the buffers that have lain free since the last call, and reports whether any are left.
func (a *Arena) Trim() (more bool) {
	for i := range a.classes {
		c := &a.classes[i]
		for _, b := range c.free[:c.unused] {
			a.unmap(b)
		}
		c.free = append(c.free[:0], c.free[c.unused:]...)
		c.unused = len(c.free)
		more = more || c.unused > 0
	}
	return more || a.lent > 0
}

// Hold adds a holder, who must call [Buffer.Release].
func (b *Buffer) Hold() *Buffer {
	b.holders++
	return b
}

// Shared reports whether the buffer has more than one holder.
func (b *Buffer) Shared() bool { return b.holders > 1 }

// Release ends one holder's use, which must include the kernel's. It ignores a nil buffer.
func (b *Buffer) Release() {
	if b == nil {
		return
	}
	switch b.holders--; {
	case b.holders < 0:
		panic("arena: buffer released twice")
	case b.holders == 0 && len(b.Bytes) > Small && b.arena.Budget.Scarce(): // Another loop may be waiting for it.
		b.arena.unmap(b)
		b.arena.lent--
	case b.holders == 0:
		c, _ := b.arena.class(len(b.Bytes))
		c.free = append(c.free, b)
		b.arena.lent--
	}
}
