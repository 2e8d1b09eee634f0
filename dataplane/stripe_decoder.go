package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringnode/checksum"
	"ringnode/dataplane/internal/arena"
	"ringnode/internal/erasure"
	"ringnode/internal/wire"
)

// stripSize is how much of a piece is verified, decoded, summed and checked before
// the next, so that each byte is fetched into the CPU's cache only once.
const stripSize = 16 << 10

var errFailedCheck = errors.New("the rebuilt bytes do not agree with the other units")

// lostUnit is a unit that is being rebuilt.
type lostUnit struct {
	index  int
	length int64               // How much of it is wanted. To lower it to 0 gives the unit up.
	digest *erasure.UnitDigest // Takes in each piece, if set.

	// The buffer has the piece at dataStart. Before that is room for the rest of its packet.
	buffer     *arena.Buffer
	dataStart  int
	data, sums []byte
}

// frame makes a packet of the piece, where it lies.
func (u *lostUnit) frame(header wire.PacketHeader) []byte {
	start := u.dataStart - len(u.sums) - wire.PacketHeaderLen
	wire.AppendPacketHeader(u.buffer.Bytes[:start], header, len(u.sums))
	return u.buffer.Bytes[start : u.dataStart+len(u.data)]
}

// stripeDecoder rebuilds units of a block group, a piece at a time. It gathers a
// piece of the sources, decodes it away from the loop, and delivers it once it has passed the check.
type stripeDecoder struct {
	gatherer
	lost    []*lostUnit // Those that reach into the piece.
	deliver func()      // Must call next, once it has no more use for the piece.
	done    func(error)

	decoder            *erasure.Decoder
	decodesFrom, gives unitSet

	// What the last piece took.
	readTime, decodeTime, checkTime time.Duration
	began                           time.Duration

	// What came of it.
	corrupt *stripeSource
	failure error

	decodeFunc, decodedFunc func()
}

// start begins with the first piece. Every lost unit must want some bytes, and no more than it has.
func (d *stripeDecoder) start(s *scope, group erasure.Group, from []holder, pieceSize int) {
	d.init(s, group, from, either(d.gathered, d.finish))
	d.pieceSize, d.decodeFunc, d.decodedFunc = pieceSize, d.decode, d.decoded
	d.begin()
}

func (d *stripeDecoder) next() {
	d.position += int64(d.pieceLen())
	d.begin()
}

func (d *stripeDecoder) begin() {
	d.lost = slices.DeleteFunc(d.lost, func(u *lostUnit) bool { return u.length <= d.position })
	if len(d.lost) == 0 {
		d.finish(nil)
		return
	}
	d.limit, d.began = 0, d.now
	for _, u := range d.lost {
		d.limit = max(d.limit, u.length)
	}
	d.gather()
}

func (d *stripeDecoder) finish(err error) {
	d.keep(func(*stripeSource) bool { return false })
	d.done(err)
}

func (d *stripeDecoder) gathered() {
	for _, s := range d.sources {
		// It was the first to answer. What came of it would pass for sound, with new checksums.
		if s.scheme.Type == checksum.Null && d.scheme.Type != checksum.Null {
			d.replace(s, errLostChecksums)
			return
		}
	}
	if err := errors.Join(d.plan(), d.layOut()); err != nil {
		d.finish(err)
		return
	}
	d.readTime = d.now - d.began
	d.enter()
	for _, s := range d.sources {
		s.enter() // Keeps its buffer, should it end meanwhile.
	}
	d.engine.Offload(d.decodeFunc)
}

func (d *stripeDecoder) replace(s *stripeSource, cause error) {
	d.reject(s, cause)
	d.resume()
}

// plan makes a decoder for the units in hand, unless they are the last piece's.
func (d *stripeDecoder) plan() (err error) {
	ready, _ := d.census()
	var lost unitSet
	for _, u := range d.lost {
		lost.add(u.index)
	}
	if ready != d.decodesFrom || lost != d.gives {
		d.decodesFrom, d.gives = ready, lost
		d.decoder, err = d.group.Policy.NewDecoder(ready.list(), lost.list())
	}
	return err
}

// layOut gives each lost unit's piece its place.
func (d *stripeDecoder) layOut() error {
	const cacheLine = 64
	mostSums := d.pieceSize / d.scheme.BytesPerChecksum * checksum.CRC32C.Size()
	for _, u := range d.lost {
		u.dataStart = (wire.PacketHeaderLen + mostSums + cacheLine - 1) / cacheLine * cacheLine
		if u.buffer == nil || len(u.buffer.Bytes) < u.dataStart+d.pieceSize { // The first piece may be tried under two schemes.
			buffer, err := d.buffer(u.dataStart + d.pieceSize)
			if err != nil {
				return err
			}
			d.onRelease(buffer.Release)
			u.buffer = buffer
		}
		length := min(int64(d.pieceLen()), u.length-d.position)
		u.data, u.sums = u.buffer.Bytes[u.dataStart:][:length], u.buffer.Bytes[u.dataStart-int(d.scheme.SumsLen(length)):u.dataStart]
	}
	return nil
}

// decode runs away from the loop, which leaves the piece alone meanwhile.
func (d *stripeDecoder) decode() {
	d.corrupt, d.failure, d.checkTime = nil, nil, 0
	began, chunk, length := d.engine.Now(), d.scheme.BytesPerChecksum, d.pieceLen()
	for from, step := 0, max(stripSize/chunk, 1)*chunk; from < length && d.failure == nil; from += step {
		d.decodeStrip(from, min(from+step, length))
	}
	for _, u := range d.lost {
		if u.digest != nil && d.failure == nil {
			u.digest.Add(u.data, u.sums, d.scheme.Type)
		}
	}
	d.decodeTime = d.engine.Now() - began - d.checkTime
	d.post(d.decodedFunc)
}

func (d *stripeDecoder) decodeStrip(from, to int) {
	var span erasure.Span
	within := func(piece []byte) []byte { return piece[min(from, len(piece)):min(to, len(piece))] }
	for _, s := range d.sources {
		if span[s.unit] = within(s.data); len(span[s.unit]) == 0 {
			continue
		}
		if bad, ok := s.scheme.Verify(s.sums[s.scheme.SumsLen(int64(from)):], span[s.unit]); !ok {
			d.corrupt, d.failure = s, fmt.Errorf("%w at offset %d", errCorruptSource, d.position+int64(from+bad))
			return
		}
	}
	for _, u := range d.lost {
		span[u.index] = u.buffer.Bytes[u.dataStart:][from:to]
	}
	d.decoder.Decode(&span)

	// Summed before the check, so that no moment is left in which a byte could change unnoticed.
	for _, u := range d.lost {
		if data := within(u.data); len(data) > 0 {
			d.scheme.Sum(u.sums[d.scheme.SumsLen(int64(from)):], data)
		}
	}
	if d.options.Erasure.Validate {
		began := d.engine.Now()
		if !d.decoder.Check(&span) {
			d.failure = fmt.Errorf("%w: units %v from %v, in the %d bytes at offset %d",
				errFailedCheck, d.gives.list(), d.decodesFrom.list(), to-from, d.position+int64(from))
		}
		d.checkTime += d.engine.Now() - began
	}
}

func (d *stripeDecoder) decoded() {
	for _, s := range d.sources {
		s.leave()
	}
	switch d.leave(); {
	case d.ended:
	case d.corrupt != nil:
		d.replace(d.corrupt, d.failure)
	case d.failure != nil:
		d.finish(d.failure)
	default:
		d.deliver()
	}
}
