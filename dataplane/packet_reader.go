package dataplane

import (
	"errors"
	"fmt"

	"ringnode/dataplane/internal/arena"
	"ringnode/internal/budget"
	"ringnode/internal/wire"
)

const (
	// A buffer is sized for this many packets like the last, so that an idle
	// writer of short records holds little, and a stream arrives in large pieces.
	packetsPerBuffer = 8
	maxStreamBuffer  = 512 << 10
)

// packetReader cuts a connection's bytes into packets where they were received.
// Each packet lies whole in one buffer, and is forwarded, verified and written from there.
type packetReader struct {
	loop       *loop
	buffer     *arena.Buffer
	start, end int // What has been received, but not yet returned as packets.
	size       int // Of the packet at start, if that is known, or else of the last.
}

// adopt takes the bytes that arrived along with the request.
func (r *packetReader) adopt(early []byte) (err error) {
	if r.buffer, err = r.loop.buffer(len(early)); err == nil {
		r.end = copy(r.buffer.Bytes, early)
	}
	return err
}

// next gives the next packet, which holds its buffer, or wire.ErrNeedMore.
func (r *packetReader) next() (packet, error) {
	received := r.buffer.Bytes[r.start:r.end]
	parsed, size, err := wire.ParsePacket(received, r.loop.options.MaxPacketSize)
	if size > 0 && (err == nil || errors.Is(err, wire.ErrNeedMore)) {
		r.size = size
	}
	if err != nil {
		return packet{}, err
	}
	p := packet{Packet: parsed, buffer: r.buffer.Hold(), start: r.start, size: size}
	r.start += size
	return p, nil
}

// room gives the place for the next receive. It is called when next needs more, with the bytes of the
// packets that hold buffers. It fails only for lack of memory, and may then be called again.
func (r *packetReader) room(held int) ([]byte, error) {
	partial := r.buffer.Bytes[r.start:r.end]
	expected := max(r.size, len(partial)+wire.PacketHeaderLen)
	wanted := max(expected, min(packetsPerBuffer*expected, maxStreamBuffer))

	switch size := len(r.buffer.Bytes); {
	case len(partial) == 0 && size > maxStreamBuffer && r.loop.arena.Budget.Scarce():
		return r.leastRoom(expected, held)
	case len(partial) == 0 && !r.buffer.Shared() && size >= wanted && size <= max(2*wanted, maxStreamBuffer):
		r.start, r.end = 0, 0 // The same memory again, while the CPU's cache has it.
	case r.start+expected > size || len(partial) == 0 && size > max(2*wanted, maxStreamBuffer):
		if held >= arena.Small { // Small buffers are outside the budget, so a backlog goes into large ones.
			wanted = max(wanted, maxStreamBuffer)
		}
		fresh, err := r.loop.spareBuffer(wanted)
		if err != nil {
			return r.leastRoom(expected, held)
		}
		r.moveTo(fresh)
	}

	// A stream's packets are all one size. Stopping at the last that fits leaves no partial one to move.
	space := len(r.buffer.Bytes) - r.start
	return r.buffer.Bytes[r.end : r.start+space-space%expected], nil
}

var errHoldsBuffers = fmt.Errorf("%w of memory for packets that wait", budget.ErrSpent)

// leastRoom is room while memory is short. The write has one buffer at a time, and a large one only once it has filled a small one.
func (r *packetReader) leastRoom(expected, held int) ([]byte, error) {
	if held > 0 {
		return nil, errHoldsBuffers
	}
	if r.end-r.start < arena.Small {
		expected = min(expected, arena.Small)
	}
	if size := len(r.buffer.Bytes); size >= expected && size <= max(2*expected, maxStreamBuffer) {
		r.moveTo(r.buffer.Hold())
	} else if fresh, err := r.loop.buffer(expected); err == nil {
		r.moveTo(fresh)
	} else {
		return nil, err
	}
	return r.buffer.Bytes[r.end:], nil
}

// withinLarge reports whether part of a packet lies in a buffer that counts against the budget.
func (r *packetReader) withinLarge() bool {
	return r.end > r.start && len(r.buffer.Bytes) > arena.Small
}

// moveTo puts the partial packet at the start of a buffer.
func (r *packetReader) moveTo(buffer *arena.Buffer) {
	r.start, r.end = 0, copy(buffer.Bytes, r.buffer.Bytes[r.start:r.end])
	r.buffer.Release()
	r.buffer = buffer
}
