package dataplane

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"ringnode/checksum"
	"ringnode/dataplane/internal/arena"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// At either limit the receiver stops reading its socket, and TCP slows the sender.
const (
	// maxHeldBytes bounds the packets that one write holds for the disk and the
	// mirror. It is 25 Gbit/s for over a millisecond. One packet may be larger.
	maxHeldBytes = 4 << 20

	// maxWindow bounds the packets that await their ack. No client has more in flight.
	maxWindow = 1024
)

// packet is a packet that has been received.
type packet struct {
	wire.Packet
	buffer      *arena.Buffer // Nil once it is stored and forwarded.
	start, size int           // Where its wire bytes lie in the buffer.
	arrived     time.Duration
}

// corruptPacket is the error for a packet that fails its checksums.
type corruptPacket struct{ seqno, offset int64 }

func (e *corruptPacket) Error() string {
	return fmt.Sprintf("packet %d fails its checksum at offset %d", e.seqno, e.offset)
}

// receiver takes a block's packets from a connection into a replica.
//
// Every node verifies every packet before it stores or forwards it, so bad
// bytes reach no disk, and the hop that damaged them is the one blamed. The good
// ones pass through a window, where three cursors follow the newest:
//
//	head <= released <= stored, forwarded <= tail
//
// A packet gives up its buffer once it is both stored and forwarded, and leaves
// the window when it is acked. Whatever happens, advance moves each cursor as far as it can.
type receiver struct {
	scope       *scope
	source      *conn
	replica     replicaWriter
	scheme      checksum.Scheme // The packets'.
	throttle    *throttle
	syncOnClose bool

	mirror     *mirror                 // Nil at the end of a pipeline.
	downstream []*pb.DatanodeInfoProto // The mirror and the nodes beyond it.
	responder  *responder              // Nil for a copy, whose packets get no acks.
	progress   func()                  // Hears of each packet, if set.

	// finish gives the replica its last state; sync is whether that must survive a power cut.
	finish func(w *store.Writer, sync bool) error
	// done hears the outcome, unless the responder has had to tell the client of a failure.
	done func(error)

	packets          packetReader
	window           fifo[packet]
	released, stored int64
	storing          int64 // The end of the batch in flight.
	heldBytes        int
	length           int64 // Of the replica, once all in the window is stored.

	hungry     bool  // The reader needs more bytes.
	closed     bool  // No packet will be added to the window.
	fault      error // Why, unless the last packet has come. It takes effect once those before it are acked.
	completing bool
	completed  bool
	over       bool

	starvedUntil time.Duration // When the wait for a buffer ends. Zero unless there is one.
	starved      timer
	packetBegan  time.Duration // Since when a large buffer has waited for the rest of a packet. Zero if none does.

	pacer        pacer
	receivedFunc func(n int, err error)
}

// start begins to receive, into a replica that is open.
func (r *receiver) start(plan writePlan) {
	s := r.scope
	r.scheme, r.receivedFunc, r.packets.loop = plan.scheme, r.received, s.loop
	r.replica.start(plan, r.batchStored, r.advance)
	r.length = r.replica.tail.Length
	r.pacer.init(s, r.advance)
	s.initTimer(&r.starved, r.advance)
	s.onRelease(func() {
		r.packets.buffer.Release()
		for i := r.released; i < r.window.tail; i++ {
			r.window.at(i).buffer.Release()
		}
	})
	if err := r.packets.adopt(r.source.unread); err != nil {
		r.fail(err)
		return
	}
	r.source.unread = nil
	r.advance()
}

func (r *receiver) advance() {
	for moved := true; moved && r.running(); {
		before := r.window.head + r.released + r.window.tail
		r.takePackets()
		if r.mirror != nil {
			r.mirror.forward()
		}
		r.store()
		r.releaseBuffers()
		if r.responder != nil {
			r.responder.respond()
		} else {
			r.retire()
		}
		moved = before != r.window.head+r.released+r.window.tail
	}
	if r.responder != nil {
		r.responder.flush()
	}
	if r.running() && r.hungry && !r.closed && !r.source.in.busy {
		r.receive()
	}
}

func (r *receiver) running() bool { return !r.over && !r.scope.ended }

func (r *receiver) fail(err error) {
	if r.running() {
		r.over = true
		r.done(err)
	}
}

func (r *receiver) receive() {
	room, err := r.packets.room(r.heldBytes)
	switch {
	case err != nil:
		if r.packetBegan = 0; r.heldBytes == 0 { // Otherwise the release of a packet brings the next try.
			r.awaitMemory(err)
		}
	case r.dawdles():
		r.fail(fmt.Errorf("a packet of %d bytes comes too slowly for a node that is short of memory: %w", r.packets.size, os.ErrDeadlineExceeded))
	default:
		r.starvedUntil = 0
		r.source.recv(room, r.source.readTimeout, r.receivedFunc)
	}
}

func (r *receiver) received(n int, err error) {
	switch {
	case err == nil:
		r.packets.end += n
		r.hungry = false
	case errors.Is(err, os.ErrDeadlineExceeded) && r.window.len() > 0:
		// The sender may be waiting for us.
	case errors.Is(err, io.EOF):
		r.closed, r.fault = true, fmt.Errorf("the sender left after %d bytes: %w", r.length, err)
	default:
		r.fail(fmt.Errorf("receive a packet after %d bytes: %w", r.length, err))
	}
	r.advance()
}

func (r *receiver) takePackets() {
	for !r.closed && !r.hungry && !r.pacer.paused() && r.heldBytes < maxHeldBytes && r.window.len() < maxWindow {
		p, err := r.packets.next()
		if r.hungry = errors.Is(err, wire.ErrNeedMore); r.hungry {
			return
		}
		if err == nil {
			err = r.check(&p.Packet)
		}
		if err != nil {
			p.buffer.Release()
			r.closed, r.fault = true, err
			return
		}
		r.accept(p)
	}
}

func (r *receiver) check(p *wire.Packet) error {
	if p.Offset > r.length {
		return fmt.Errorf("%w: packet %d starts at offset %d, past the %d bytes received", wire.ErrMalformed, p.Seqno, p.Offset, r.length)
	}
	// A chunk is read as one packet, so nobody could read a longer one.
	chunk := min(int64(r.scheme.BytesPerChecksum), p.Offset+int64(p.DataLen))
	if err := atMost("bytes under one checksum", chunk, int64(r.scope.options.MaxPacketSize)); err != nil {
		return err
	}
	if len(p.Sums) == 0 || len(p.Data) == 0 {
		return atMost("bytes of checksums to compute", r.replica.scheme.SumsLen(int64(p.DataLen)), maxComputedSums)
	}
	if want := r.scheme.SumsLen(int64(len(p.Data))); int64(len(p.Sums)) != want {
		return fmt.Errorf("%w: packet %d has %d bytes of checksums, not %d", wire.ErrMalformed, p.Seqno, len(p.Sums), want)
	}
	if bad, ok := r.scheme.Verify(p.Sums, p.Data); !ok {
		return &corruptPacket{p.Seqno, p.Offset + int64(bad)}
	}
	return nil
}

func (r *receiver) accept(p packet) {
	p.arrived, r.packetBegan = r.scope.now, 0
	r.window.push(p)
	r.heldBytes += p.size
	r.length = max(r.length, p.Offset+int64(p.DataLen))
	r.closed = p.Last
	r.pacer.pay(r.throttle, p.DataLen)
	r.scope.charge(0, p.DataLen)
	if p.Seqno != wire.HeartbeatSeqno {
		r.scope.metrics.Add(metrics.PacketsReceived, 1)
	}
	if r.progress != nil {
		r.progress()
	}
}

// store writes the packets that have gathered since the last batch.
func (r *receiver) store() {
	if r.replica.busy || r.stored == r.window.tail {
		return
	}
	sync := false
	for ; r.storing < min(r.window.tail, r.stored+maxBatch); r.storing++ {
		p := r.window.at(r.storing)
		if err := r.replica.add(&p.Packet); err != nil {
			r.fail(err)
			return
		}
		r.replica.seqno = p.Seqno
		if p.Sync && !p.Last { // The last packet's sync is part of finishing.
			sync = true
			r.scope.metrics.Add(metrics.FsyncCount, 1)
		}
	}
	if !r.replica.flush(sync) {
		r.stored = r.storing
	}
}

func (r *receiver) batchStored(err error) {
	if err != nil {
		r.fail(err)
		return
	}
	r.stored = r.storing
	r.advance()
}

func (r *receiver) releaseBuffers() {
	end := r.stored
	if r.mirror != nil {
		end = min(end, r.mirror.forwarded)
	}
	for ; r.released < end; r.released++ {
		p := r.window.at(r.released)
		p.buffer.Release()
		p.buffer, p.Sums, p.Data = nil, nil, nil
		r.heldBytes -= p.size
	}
}

// oldestIsDone reports whether this node has done its part for the oldest
// packet in the window. For the last packet that is to finish the replica.
func (r *receiver) oldestIsDone() bool {
	if !r.running() || r.window.head == r.released {
		return false
	}
	p := r.window.at(r.window.head)
	if p.Last && !r.completing && !r.replica.cache.busy {
		r.complete(p.Sync || r.syncOnClose)
	}
	return !p.Last || r.completed
}

func (r *receiver) complete(sync bool) {
	r.completing = true
	r.replica.complete(sync, func(w *store.Writer) error { return r.finish(w, sync) }, func(err error) {
		if err != nil {
			r.fail(err)
			return
		}
		r.completed = true
		r.scope.metrics.Add(metrics.BlocksWritten, 1)
		if sync {
			r.scope.metrics.Add(metrics.FsyncCount, 1)
		}
		r.advance()
	})
}

// retire empties the window of a copy.
func (r *receiver) retire() {
	for r.oldestIsDone() {
		if r.window.pop().Last {
			r.over = true
			r.done(nil)
		}
	}
	if r.fault != nil && r.window.len() == 0 {
		r.fail(r.fault)
	}
}
