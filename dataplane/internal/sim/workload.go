package sim

import (
	"slices"
	"time"

	"ringnode/checksum"
)

const (
	firstBlockID = 1<<30 + 1
	// settlingTime is longer than any outage and the timeouts that follow from it.
	settlingTime = 20 * time.Minute
	maxAttempts  = 3 // To recover a block while there are faults.
)

// script is the course of a run: work under faults, and then the reckoning.
func (w *world) script() {
	for range pick(w, 1, 1, 2, 2, 3) {
		w.startClient(w.useFile)
	}
	w.awaitClients()
	w.stopFaults()
	w.sleep(settlingTime)
	w.checkLeaks()
	w.sleep(time.Second) // That was a heartbeat too, which has the store look at its free space again.
	if err := w.newWriter(w.newBlock(), w.nodesBut(nil), 100).run(); err != nil || len(w.blocks[len(w.blocks)-1].holders) < len(w.nodes) {
		w.fail("a node still cannot take a write after the faults have stopped: %v", err)
	}
	w.awaitClients()

	// The kernel has had no say in what is durable, so a last power cut finds any sync that was left out.
	for _, n := range w.nodes {
		if w.oneIn(4) {
			w.after(w.outside, 0, n.cutPower)
		} else if n.daemon.metErrors {
			w.after(w.outside, 0, n.kill)
		}
	}
	w.sleep(settlingTime)
	for _, b := range w.blocks {
		w.reckon(b)
	}
}

func (w *world) awaitClients() { w.await(func() bool { return w.clients == 0 }, never) }

func (w *world) newBlock() *block {
	b := &block{
		id:           firstBlockID + int64(len(w.blocks)),
		scheme:       checksum.Scheme{Type: pick(w, checksum.CRC32C, checksum.CRC32), BytesPerChecksum: pick(w, 512, 512, 100, 16)},
		finalLengths: map[int64]int64{}, damaged: map[*node]bool{},
	}
	w.blocks = append(w.blocks, b)
	return b
}

// useFile takes a block through its life: written, and then appended to, truncated, copied and read.
func (w *world) useFile() {
	b := w.newBlock()
	w.write(b, w.nodesBut(nil)[:pick(w, 1, 2, 2, 3, 3)])
	for range w.between(1, 4) {
		if !b.complete || len(b.holders) == 0 {
			return
		}
		w.mayRead(b)
		switch w.random.IntN(5) {
		case 0, 1:
			w.write(b, shuffled(w, b.holderNodes()))
		case 2:
			b.reopen()
			b.truncateTo = w.between(1, b.length)
			b.length = b.truncateTo
			w.recoverPatiently(b)
		default:
			w.tend(b)
			w.sleep(pick(w, 0, 4*w.latency(), 100*time.Millisecond))
		}
	}
}

// write adds to a block. The writer may leave it open, or have its lease taken while it is at work.
func (w *world) write(b *block, nodes []*node) {
	c := w.newWriter(b, nodes, w.between(w.leastWrite, w.blockSize))
	fenceAt, done := -1, false
	switch w.random.IntN(6) {
	case 0:
		c.leaveAt = w.between(1, len(c.packets))
	case 1:
		fenceAt = w.between(1, len(c.packets))
	}
	w.startClient(func() {
		_ = c.run() // The ledger knows how far it got.
		done = true
	})
	w.await(func() bool { return done || len(c.packets) <= fenceAt && len(b.holders) > 0 }, never)
	if !done {
		w.see("client", writerFenced)
		w.sleep(8 * w.latency())
	}
	if !b.complete {
		b.reopen()
		w.recoverPatiently(b)
	}
}

func (w *world) recoverPatiently(b *block) {
	if w.oneIn(8) { // HBase asks again before the first attempt is over.
		w.startClient(func() {
			if w.sleep(8 * w.latency()); b.recovering {
				w.recoverBlock(b)
			}
		})
	}
	for attempt := 0; attempt < maxAttempts && !b.complete; attempt++ {
		if w.recoverBlock(b); !b.complete {
			w.sleep(pick(w, time.Second, readTimeout))
		}
	}
}

// reckon closes a block if it is still open, audits every replica of it, and reads each that the NameNode counts on.
func (w *world) reckon(b *block) {
	if !b.complete {
		if w.recoverBlock(b); !b.complete && len(b.damaged) == 0 {
			w.fail("%v cannot be recovered after the faults have stopped", b)
		}
	}
	for _, n := range w.nodes {
		w.audit(b, n, n.powerCuts > 0)
		w.hearReport(b, n)
	}
	for _, n := range slices.DeleteFunc(b.holderNodes(), func(n *node) bool { return b.damaged[n] || !b.complete }) {
		c, err := w.dial(n, 0)
		if err == nil {
			err = w.read(c, b, n, 0, b.length, false)
			c.close()
		}
		if err != nil {
			w.fail("%v cannot be read at %v after the faults have stopped: %v", b, n, err)
		}
	}
}
