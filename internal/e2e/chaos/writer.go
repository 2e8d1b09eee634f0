package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	writers    = 6
	writePause = 250 * time.Millisecond

	// These two bound the disk's use, and the ledger's memory. Most files are far smaller.
	maxFiles    = 120
	maxFileSize = 4 * mib

	// The first files are never deleted, so they go through every fault of the run.
	keptFiles = 30

	// recoverAgainAfter is how long a recovery gets before it is asked for again. A fault may have cut it short.
	recoverAgainAfter = 10 * time.Second
)

var (
	blockSizes = []int{128 * kib, 256 * kib, mib}
	// Writes stay within a chunk, cross chunks, or cross packets and blocks.
	writeLimits = []int{100, 1500, 20 * kib, 300 * kib}
	writeOps    = []string{"write", "write", "hflush", "hflush", "hflush", "hsync"}
)

// writer creates, appends to, truncates and deletes files.
type writer struct {
	*trial
	dice *rand.Rand
}

func (w *writer) act(ctx context.Context) {
	w.pace(ctx, around(w.dice, writePause))
	f, change := w.choose()
	if f == nil {
		return
	}
	if err := change(ctx, f); err != nil {
		w.condemn(ctx, f, err)
	}
	w.ledger.release(f)
}

// choose returns a file, now owned, and what to do with it. Failed calls are to be expected, so the change returns
// only a loss or a stall.
func (w *writer) choose() (*file, func(context.Context, *file) error) {
	roll, full := w.dice.IntN(10), len(w.ledger.all()) >= maxFiles
	if roll < 4 && !full {
		return w.ledger.newFile(), w.create
	}
	f := w.ledger.take(w.dice)
	switch {
	case f == nil:
		return nil, nil
	case f.number > keptFiles && (roll == 4 || roll < 4 && full):
		return f, w.delete
	case roll >= 8:
		return f, w.truncate
	}
	return f, w.append
}

func (w *writer) create(ctx context.Context, f *file) error {
	if _, err := w.client.call(ctx, request{Op: "create", Path: f.path, BlockSize: pick(w.dice, blockSizes)}); err != nil {
		return w.unlink(ctx, f) // It may exist all the same.
	}
	w.ledger.add(f)
	w.tally.count(fileChanges, "created")
	return w.stream(ctx, f)
}

func (w *writer) append(ctx context.Context, f *file) error {
	if w.client.do(ctx, "append", f) != nil {
		return w.recover(ctx, f)
	}
	w.tally.count(fileChanges, "appended to")
	return w.stream(ctx, f)
}

// stream writes to an open file, and then closes or abandons it.
func (w *writer) stream(ctx context.Context, f *file) error {
	for range 1 + w.dice.IntN(16) {
		if w.write(ctx, f) != nil {
			return w.recover(ctx, f)
		}
		w.pace(ctx, around(w.dice, writePause))
	}
	if w.dice.IntN(6) == 0 {
		w.tally.count(fileChanges, "abandoned")
		return w.recover(ctx, f)
	}
	if w.client.do(ctx, "close", f) != nil {
		return w.recover(ctx, f)
	}
	w.tally.add(bytesAcknowledged, f.acknowledge())
	return nil
}

func (w *writer) write(ctx context.Context, f *file) error {
	sent, _ := f.state()
	data := make([]byte, min(1+w.dice.IntN(pick(w.dice, writeLimits)), maxFileSize-len(sent)))
	for i := range data {
		data[i] = byte(w.dice.Uint32())
	}
	op := pick(w.dice, writeOps)
	f.send(data)
	_, err := w.client.call(ctx, request{Op: op, Path: f.path, data: data})
	if err == nil && op != "write" {
		w.tally.add(bytesAcknowledged, f.acknowledge())
	}
	return err
}

// recover has another client close the file. Half the time the old stream stays connected meanwhile.
func (w *writer) recover(ctx context.Context, f *file) error {
	if w.dice.IntN(2) == 0 {
		_ = w.client.do(ctx, "abort", f) // A broken stream complains, but is dropped all the same.
	}
	length, err := w.waitClosed(ctx, f, 0)
	_ = w.client.do(ctx, "abort", f)
	if err != nil {
		return err
	}
	w.tally.count(fileChanges, "recovered")
	f.shrinking.Lock()
	defer f.shrinking.Unlock()
	return f.closeAt(length)
}

// waitClosed returns the file's final length. It starts a lease recovery if the file is still open after grace.
func (w *writer) waitClosed(ctx context.Context, f *file, grace time.Duration) (length int, err error) {
	due := time.Now().Add(grace)
	err = retry(ctx, patiently(), "the file to close", func() error {
		if !time.Now().Before(due) {
			if err := w.client.do(ctx, "recoverLease", f); err != nil {
				return err
			}
			due = time.Now().Add(recoverAgainAfter)
		}
		status, err := w.client.call(ctx, request{Op: "status", Path: f.path})
		if length = status.Length; err == nil && !status.Closed {
			err = errors.New("it is open")
		}
		return err
	})
	return length, err
}

func (w *writer) truncate(ctx context.Context, f *file) error {
	if err := w.readBack(ctx, f); err != nil { // Or the truncate might hide a loss.
		return onlyLoss(err)
	}
	f.shrinking.Lock()
	defer f.shrinking.Unlock()
	_, size := f.state()
	target := size - w.dice.IntN(1+min(size, pick(w.dice, []int{1500, maxFileSize})))
	f.renounce(target)
	_, refusal := w.client.call(ctx, request{Op: "truncate", Path: f.path, Length: target})
	length, err := w.waitClosed(ctx, f, recoverAgainAfter)
	if err != nil {
		return err
	}
	if length == target {
		w.tally.count(fileChanges, "truncated")
	} else if refusal == nil || length != size {
		return fmt.Errorf("%w: truncated from %d to %d bytes, it has %d", errLost, size, target, length)
	}
	return f.closeAt(length)
}

func (w *writer) delete(ctx context.Context, f *file) error {
	if err := w.readBack(ctx, f); err != nil { // Or the deletion might hide a loss.
		return onlyLoss(err)
	}
	f.shrinking.Lock()
	defer f.shrinking.Unlock()
	f.deleted = true
	if err := w.unlink(ctx, f); err != nil {
		return err
	}
	w.ledger.remove(f)
	w.tally.count(fileChanges, "deleted")
	return nil
}

func (w *writer) unlink(ctx context.Context, f *file) error {
	return retry(ctx, patiently(), "its deletion", func() error { return w.client.do(ctx, "delete", f) })
}
