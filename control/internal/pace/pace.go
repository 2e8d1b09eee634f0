// Package pace slows background work down. Its types serve one goroutine each.
package pace

import (
	"context"
	"time"

	"ringnode/internal/clock"
)

const (
	// seekCost is the least that a read counts as. By bytes alone, a mebibyte
	// a second of tiny replicas would be all the seeks that a disk can make.
	seekCost = 32 << 10
	// shortestSleep keeps a fast rate from costing a wake-up for each read.
	shortestSleep = 50 * time.Millisecond
)

// Sleep waits for d, unless ctx ends first.
func Sleep(ctx context.Context, c clock.Clock, d time.Duration) error {
	passed, cancel := clock.After(c, d)
	defer cancel()
	select {
	case <-passed:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// Reads returns a function to call after each read from a disk, which keeps them to a rate
// and fails once ctx has ended. Time that goes unused is not saved up for a burst.
func Reads(ctx context.Context, c clock.Clock, bytesPerSecond int64) func(bytes int) error {
	paidUntil := c.Now()
	return func(bytes int) error {
		if bytes == 0 {
			return ctx.Err()
		}
		now := c.Now()
		cost := time.Duration(max(bytes, seekCost)) * time.Second / time.Duration(bytesPerSecond)
		// The time that this read took counts towards its cost.
		if paidUntil = paidUntil.Add(cost); paidUntil.Before(now) {
			paidUntil = now
		}
		if owed := paidUntil.Sub(now); owed >= shortestSleep {
			return Sleep(ctx, c, owed)
		}
		return ctx.Err()
	}
}

// Duty returns a function to call between steps of work, which keeps the work to a part of
// each second, or with 0 lets it have all. It fails once ctx has ended.
func Duty(ctx context.Context, c clock.Clock, perSecond time.Duration) func() error {
	resumed := c.Now()
	return func() error {
		worked := c.Now().Sub(resumed)
		if perSecond <= 0 || worked < perSecond {
			return ctx.Err()
		}
		// A step that met a stalled disk is not paid for many times over.
		rest := float64(min(worked, time.Second)) * float64(time.Second-perSecond) / float64(perSecond)
		err := Sleep(ctx, c, time.Duration(rest))
		resumed = c.Now()
		return err
	}
}
