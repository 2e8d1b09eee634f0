package metrics

import (
	"sync/atomic"
	"time"
)

// Op is the code of a request on the data port.
type Op uint8

// numOps is enough for the codes, which run from 80 to 90, to differ modulo it.
const numOps = 16

type opRecord struct {
	times  recorder
	failed atomic.Int64
}

// Op returns the times of the requests of one kind that have ended, and how many of them failed.
func (r *Registry) Op(op Op) (times *Histogram, failed int64) {
	record := &r.ops[op%numOps]
	return record.times.histogram(), record.failed.Load()
}

// Bytes returns the block data that has been sent and received, counted packet by packet.
func (r *Registry) Bytes() (sent, received int64) { return r.sent.Load(), r.received.Load() }

// Tally is what one loop has counted since its last flush. Only that loop may use it.
type Tally struct {
	registry       *Registry
	ops            [numOps]unflushed
	failed         [numOps]int64
	sent, received int64
	volumes        []*VolumeTally
	busiest        sketches
}

// tallySets makes room for 128 clients and as many blocks between two flushes.
const tallySets = 32

// NewTally returns a tally that flushes into r.
func (r *Registry) NewTally() *Tally { return &Tally{registry: r, busiest: newSketches(tallySets)} }

// ObserveOp records a request that has ended.
func (t *Tally) ObserveOp(op Op, took time.Duration, failed bool) {
	if t.ops[op%numOps].observe(took); failed {
		t.failed[op%numOps]++
	}
}

// Charge records a packet's data, and puts it down to an account's client and block if it has any.
func (t *Tally) Charge(a *Account, sent, received int) {
	t.sent += int64(sent)
	t.received += int64(received)
	if a.block.Pool == "" {
		return
	}
	traffic := Traffic{Ops: a.unchargedOps, Sent: int64(sent), Received: int64(received)}
	a.unchargedOps = 0
	t.busiest.clients.add(a.clientHash, &a.client, traffic)
	t.busiest.blocks.add(a.block.hash(), &a.block, traffic)
}

// Flush moves what has been counted to the registry. It never waits, so it may
// keep the busiest clients and blocks for next time, and then reports false.
func (t *Tally) Flush() bool {
	r := t.registry
	for op := range t.ops {
		t.ops[op].flush(&r.ops[op].times)
		flushCount(&t.failed[op], &r.ops[op].failed)
	}
	flushCount(&t.sent, &r.sent)
	flushCount(&t.received, &r.received)
	for _, v := range t.volumes {
		v.flush()
	}
	return r.busiest.tryTake(&t.busiest)
}

func flushCount(n *int64, into *atomic.Int64) {
	if *n != 0 {
		into.Add(*n)
		*n = 0
	}
}

// unflushed is a tally's histogram. It takes no memory until it is used.
type unflushed struct {
	runs  *Histogram
	dirty bool
}

func (u *unflushed) observe(d time.Duration) {
	if u.runs == nil {
		u.runs = new(Histogram)
	}
	u.runs.observe(d)
	u.dirty = true
}

func (u *unflushed) flush(into *recorder) {
	if u.dirty {
		into.add(u.runs)
		*u.runs, u.dirty = Histogram{}, false
	}
}
