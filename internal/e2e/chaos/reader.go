package main

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	readers   = 3
	readPause = 400 * time.Millisecond
)

// reader reads any file, open or closed, and compares every byte with the ledger.
type reader struct {
	*trial
	dice *rand.Rand
}

func (r *reader) act(ctx context.Context) {
	r.pace(ctx, around(r.dice, readPause))
	f := r.ledger.peek(r.dice)
	if f == nil || !f.shrinking.TryRLock() {
		return
	}
	defer f.shrinking.RUnlock()
	if f.deleted {
		return
	}
	_, end := f.state()
	req := request{Op: "read", Path: f.path, Offset: r.dice.IntN(end + 1)}
	if r.dice.IntN(3) == 0 {
		req.Op, req.Length = "pread", r.dice.IntN(end-req.Offset+1)
		end = req.Offset + req.Length
	}
	if err := onlyLoss(r.compare(ctx, f, req, end)); err != nil {
		r.condemn(ctx, f, err)
	}
}

// readBack reads all of a file that nobody is changing.
func (t *trial) readBack(ctx context.Context, f *file) error {
	_, acked := f.state()
	return t.compare(ctx, f, request{Op: "read", Path: f.path}, acked)
}

func (t *trial) compare(ctx context.Context, f *file, req request, end int) error {
	got, err := t.client.call(ctx, req)
	if err != nil {
		return err
	}
	t.tally.add(bytesCompared, len(got.data))
	return f.checkRead(req.Offset, end, got.data)
}
