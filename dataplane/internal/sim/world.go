// Package sim is a deterministic simulator of a small cluster.
//
// Each node is the real data plane on the real store. Under them the engine, the disks, the network and the clock are
// simulated. Around them stand models of Hadoop's client and NameNode, which keep a ledger of what each node has promised.
// Every loop, offloaded call and client is a coroutine, and one runs at a time. One seed decides the cluster, the work,
// the faults and the order of all events, so a run repeats exactly.
//
//	the machine   scheduler.go, engine.go, network.go, disk.go, daemon.go, node.go
//	the faults    faults.go
//	the work      workload.go, writer.go, reader.go, recovery.go, copies.go
//	the checks    ledger.go, audit.go, leaks.go
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"ringnode/internal/metrics"
)

// All work must be over within both, counted from the start. A run takes some thousands of steps, and about an hour.
const (
	maxSteps = 2_000_000
	maxTime  = 24 * time.Hour
)

// Result is what came of one seed.
type Result struct {
	Failure error  // The first check that failed.
	Hash    uint64 // Of all that happened, and when.
	Seen    Tally
}

// world is one run.
type world struct {
	scheduler
	recorder
	faults
	random *rand.Rand

	outside  *process // The clients and the NameNode, which no fault kills.
	nodes    []*node
	blocks   []*block
	clients  int // At work.
	genStamp int64
	failure  error
	metrics  metrics.Registry // One for all, since nobody reads it.

	leastWrite  int // What a writer adds to a block, at least
	blockSize   int // and at most.
	window      int // The bytes that a socket holds.
	syncOnClose bool
}

// Run simulates one seed, and describes every event to trace unless that is nil.
func Run(seed uint64, trace io.Writer) Result {
	w := &world{random: rand.New(rand.NewPCG(seed, seed^0x9e3779b97f4a7c15)), genStamp: 1000}
	w.scheduler = scheduler{now: time.Second, random: w.random, crashed: w.fail}
	w.recorder = recorder{out: trace, clock: &w.now}
	w.outside = &process{name: "client"}
	switch draw := w.random.IntN(400); { // Large blocks are few, since one costs as much as many small.
	case draw == 0:
		w.leastWrite, w.blockSize = 1_100_000, 1_200_000 // Enough to be preallocated.
	case draw < 12:
		w.leastWrite, w.blockSize = 140_000, 200_000 // Enough to be spliced.
	default:
		w.leastWrite, w.blockSize = 1, pick(w, 600, 3_000, 3_000, 12_000)
	}
	w.window = max(w.blockSize/pick(w, 1, 4, 16), 1024)
	w.syncOnClose = w.oneIn(4)
	w.chooseFaults()
	w.run()

	result := Result{w.failure, w.hash, w.seen}
	w.out = nil
	for _, n := range w.nodes {
		n.halt()
	}
	w.outside.end()
	w.stopIdle()
	return result
}

// run goes on until nothing more can happen.
func (w *world) run() {
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	for i := range pick(w, 3, 3, 4) {
		w.nodes = append(w.nodes, w.newNode(i))
	}

	finished := false
	w.spawn(w.outside, func() { w.script(); finished = true })
	for steps := 0; w.failure == nil && w.step(); steps++ {
		if steps > maxSteps || w.now > maxTime {
			w.fail("work does not end: %d clients are still at it after %d steps", w.clients, steps)
		}
	}
	if !finished {
		w.fail("work does not end: %d clients wait for what will never come", w.clients)
	}
	w.checkLeaks()
}

// fail ends the run at the next step.
func (w *world) fail(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf(format, args...)
		w.say("check", "FAILED: %v", w.failure)
	}
}

func (w *world) oneIn(n int) bool { return w.random.IntN(n) == 0 }

// between picks from low to high, both included.
func (w *world) between(low, high int) int { return low + w.random.IntN(high-low+1) }

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

func shuffled[T any](w *world, items []T) []T {
	w.random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}
