package sim

import (
	"slices"
	"time"

	"ringnode/internal/store"
)

// usualOdds says that a fault strikes at one in so many of its chances. Those are operations and
// not moments, so faults fall where the work is, and between any two of its steps.
var usualOdds = [numFaults]int{
	shortIO: 6, connectionReset: 200, networkStall: 400, wireFlip: 50, diskFlip: 400, diskError: 150,
	failedSync: 25, diskFull: 400, diskStall: 400, freeze: 1200, kill: 400, powerCut: 400,
}

// faults is the weather of one run.
type faults struct {
	odds   [numFaults]int // Zero for never.
	budget int            // How many more may do harm.
}

// chooseFaults leaves out about half the kinds, so that the rest are not drowned out.
func (w *world) chooseFaults() {
	for fault, odds := range usualOdds {
		w.odds[fault] = odds * pick(w, 0, 0, 0, 1, 2, 6) / 2
	}
	w.budget = w.between(2, 16)
}

func (w *world) stopFaults() { w.faults = faults{} }

// strikes decides whether a fault happens now.
func (w *world) strikes(who string, fault Sight) bool {
	harmless := fault == shortIO
	if w.odds[fault] == 0 || w.budget == 0 && !harmless || !w.oneIn(w.odds[fault]) {
		return false
	}
	if !harmless {
		w.budget--
	}
	w.see(who, fault)
	return true
}

// someOf is how many of n bytes an operation moves.
func (w *world) someOf(who string, n int) int {
	if n > 1 && w.strikes(who, shortIO) {
		return w.between(1, n-1)
	}
	return n
}

// outage is how long a stall lasts: less than the timeouts, about as long, or much longer.
func (w *world) outage() time.Duration {
	return pick(w, 20*time.Millisecond, 2*time.Second, 60*time.Second, 150*time.Second) * time.Duration(w.between(90, 130)) / 100
}

// tempt gives fate its chance at a whole node, before each of that node's operations.
func (w *world) tempt(n *node) {
	switch {
	case w.strikes(n.name, kill):
		w.after(w.outside, 0, n.kill)
	case w.strikes(n.name, powerCut):
		blackout := w.oneIn(4)
		for _, other := range w.nodes {
			if other == n || blackout {
				w.after(w.outside, 0, other.cutPower)
			}
		}
	case w.strikes(n.name, freeze):
		n.daemon.frozenUntil = w.now + w.outage()
	}
}

// Block data is made of bytes that no header holds many of in a row, so that the network can tell it.
const (
	dataMark, dataMask = 0xa0, 0xe0
	dataRun            = 12
)

func (w *world) newData(n int) []byte {
	data := make([]byte, n)
	var bits uint64
	for i := range data {
		if bits >>= 5; i%12 == 0 {
			bits = w.random.Uint64()
		}
		data[i] = dataMark | byte(bits)&^dataMask
	}
	return data
}

// mayFlip damages block data on its way. HDFS leaves headers and requests to TCP's checksum.
func (w *world) mayFlip(who string, sent []byte) {
	if len(sent) < dataRun {
		return
	}
	run := sent[w.between(0, len(sent)-dataRun):][:dataRun]
	if !slices.ContainsFunc(run, func(b byte) bool { return b&dataMask != dataMark }) && w.strikes(who, wireFlip) {
		run[dataRun/2] ^= 1 << w.random.IntN(5)
	}
}

// mayRot damages the data or the checksums of one of a node's replicas.
func (w *world) mayRot(n *node) {
	if len(w.blocks) == 0 || !w.strikes(n.name, diskFlip) {
		return
	}
	b := pick(w, w.blocks...)
	r, ok := n.daemon.pool.Lookup(b.id)
	if !ok || r.NumBytes == 0 {
		return
	}
	disk, path, metaPath := n.locate(r)
	offset := w.random.Int64N(r.NumBytes)
	if w.oneIn(3) {
		path, offset = metaPath, store.MetaHeaderLen+w.random.Int64N(b.scheme.SumsLen(r.NumBytes))
	}
	if disk.FlipBit(path, offset) == nil { // It may be in the middle of a rename.
		w.say(n.name, "flipped a bit at %d of %s", offset, path)
		b.damaged[n] = true
	}
}
