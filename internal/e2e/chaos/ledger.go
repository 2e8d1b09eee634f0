package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
)

// file is the ledger's entry for a file. HDFS must hold a prefix of what was sent, with all that was acknowledged.
type file struct {
	path   string
	number int
	owned  bool // By the one actor that may change the file. The ledger's lock guards it.

	// shrinking is held to take bytes away, and shared by readers, whose results would otherwise prove nothing.
	shrinking sync.RWMutex
	deleted   bool

	mu    sync.Mutex
	sent  []byte
	acked int
}

// state returns what was sent, and how much of it was acknowledged.
func (f *file) state() (sent []byte, acked int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sent, f.acked
}

// send comes before the client is given the data.
func (f *file) send(data []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sent = append(f.sent, data...)
}

// acknowledge comes after a flush or a close has succeeded. It returns how many bytes are newly promised.
func (f *file) acknowledge() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	fresh := len(f.sent) - f.acked
	f.acked = len(f.sent)
	return fresh
}

// renounce comes before a truncate, which may take effect even if its call fails.
func (f *file) renounce(length int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.acked = min(f.acked, length)
}

// closeAt checks and adopts the length that a recovery or a truncate gave the file.
func (f *file) closeAt(length int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if length < f.acked || length > len(f.sent) {
		return fmt.Errorf("%w: closed with %d bytes, of %d acknowledged and %d sent", errLost, length, f.acked, len(f.sent))
	}
	f.sent, f.acked = slices.Clip(f.sent[:length]), length
	return nil
}

// checkRead judges bytes that were read from offset on, and had to reach at least to end.
func (f *file) checkRead(offset, end int, got []byte) error {
	sent, _ := f.state()
	reached := offset + len(got)
	switch {
	case reached < end:
		return fmt.Errorf("%w: a read from %d ended at %d, but %d bytes were acknowledged", errLost, offset, reached, end)
	case reached > len(sent):
		return fmt.Errorf("%w: a read from %d ended at %d, but only %d bytes were sent", errLost, offset, reached, len(sent))
	case !bytes.Equal(got, sent[offset:reached]):
		return fmt.Errorf("%w: a read has a wrong byte at %d", errLost, offset+commonPrefix(got, sent[offset:]))
	}
	return nil
}

func commonPrefix(a, b []byte) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// ledger lists the files that HDFS must have.
type ledger struct {
	mu      sync.Mutex
	files   []*file
	created int
}

// newFile names a file, which its caller owns and may add.
func (l *ledger) newFile() *file {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.created++
	return &file{path: fmt.Sprintf("/chaos/%d", l.created), number: l.created, owned: true}
}

func (l *ledger) add(f *file) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.files = append(l.files, f)
}

// remove reports whether the file was listed.
func (l *ledger) remove(f *file) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.files)
	l.files = slices.DeleteFunc(l.files, func(other *file) bool { return other == f })
	return len(l.files) < before
}

func (l *ledger) all() []*file {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.files)
}

// take makes the caller the owner of a random file that has none, and so is closed. It returns nil if there is none.
func (l *ledger) take(dice *rand.Rand) *file {
	l.mu.Lock()
	defer l.mu.Unlock()
	f := l.choose(dice, false)
	if f != nil {
		f.owned = true
	}
	return f
}

func (l *ledger) release(f *file) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f.owned = false
}

// peek returns a random file or nil. Half the time it is one that is being written, recovered or healed.
func (l *ledger) peek(dice *rand.Rand) *file {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.choose(dice, dice.IntN(2) == 0)
}

func (l *ledger) choose(dice *rand.Rand, owned bool) *file {
	candidates := slices.DeleteFunc(slices.Clone(l.files), func(f *file) bool { return f.owned != owned })
	if len(candidates) == 0 {
		return nil
	}
	return pick(dice, candidates)
}
