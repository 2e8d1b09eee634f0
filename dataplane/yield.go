package dataplane

import (
	"context"
	"fmt"
	"time"

	"ringnode/internal/wire"
)

const (
	// settleTime is how long a yield waits for work that it cannot hurry: a first request, a
	// pipeline's set-up, a copy, a writer's answer to the restart ack. New clients wait as long.
	settleTime = 5 * time.Second
	// sweepInterval is how often it looks.
	sweepInterval = 2 * time.Millisecond
)

// Yield frees the store for another process. It leaves new connections in the kernel's queue, sends
// writers the restart ack, and returns once all that is left is reads whose files are open.
// [Plane.Accept] undoes it, whether it has failed or not.
func (p *Plane) Yield(ctx context.Context) error {
	p.stopAccepting()
	began := time.Now()
	err := repeatUntil(ctx, func() bool {
		overdue := time.Since(began) > settleTime
		// Work moves from the first loop to the others, and on to the volumes'. In this order none slips past.
		cores := p.sweep(ctx, p.loops, overdue)
		return p.sweep(ctx, p.volumeLoops.all(), overdue) && cores
	})
	if err != nil {
		return fmt.Errorf("the data port still has I/O in flight; is a disk hung? %w", err)
	}
	return nil
}

// AwaitReads waits for the reads that a [Plane.Yield] has left.
func (p *Plane) AwaitReads(ctx context.Context) error {
	return repeatUntil(ctx, func() bool { return p.connections.Load() == 0 })
}

// sweep hurries the loops' work along, and reports whether they have done with the store.
func (p *Plane) sweep(ctx context.Context, loops []*loop, overdue bool) bool {
	all := true
	for _, l := range loops {
		all = (l.ask(ctx, func() bool { return l.sweep(overdue) }) || l.load.closed()) && all
	}
	return all
}

func (l *loop) sweep(overdue bool) bool {
	if !l.plane.ports.yielded.Load() { // The loop was held up until the yield had been called off.
		return false
	}
	harmless := int64(1) // This call counts as load too.
	for _, s := range l.scopes {
		switch x := s.server; {
		case x != nil && x.isSending():
			harmless++
		case s.ended:
		case s.announceRestart != nil:
			s.announceRestart()
			s.announceRestart = nil
		case overdue, x != nil && x.isIdle():
			s.end(errRestarting)
		}
	}
	return l.load.count() == harmless
}

// isSending reports whether the connection has a read under way, which needs only its open files.
func (x *xceiver) isSending() bool { return x.op == wire.OpReadBlock && x.volume != nil }

// isIdle reports whether the client expects that the connection may close: it is
// kept alive between requests, or stands for a shared memory segment that has been passed.
func (x *xceiver) isIdle() bool {
	return x.op == 0 && x.served > 0 || x.op == wire.OpRequestShortCircuitShm && !x.conn.out.busy
}

// Ping returns once each core's loop has taken a turn. The volumes' loops may wait on a disk, and do not count.
func (p *Plane) Ping(ctx context.Context) error {
	for _, l := range p.loops {
		if err := repeatUntil(ctx, func() bool { return l.ask(ctx, func() bool { return true }) }); err != nil {
			return err
		}
	}
	return nil
}

// ask has the loop answer a question. It is no if the loop takes none now, or ctx ends first.
func (l *loop) ask(ctx context.Context, question func() bool) bool {
	answer := make(chan bool, 1)
	if !l.handOver(func() { answer <- question() }) {
		return false
	}
	select {
	case yes := <-answer:
		return yes
	case <-ctx.Done():
		return false
	}
}

func repeatUntil(ctx context.Context, done func() bool) error {
	for !done() {
		select {
		case <-time.After(sweepInterval):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}
