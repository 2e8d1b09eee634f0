package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/arena"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
)

// spliceThreshold is the packet size above which a trip to a kernel worker, for a splice, costs less than a copy.
const spliceThreshold = 64 << 10

// cacheLine is the boundary on which copied data starts in its buffer. Some CPUs copy
// from the page cache several times slower to an address just past a page's start.
const cacheLine = 64

// sendPlan says what a [sender] is to send, and how.
type sendPlan struct {
	span
	to         *conn
	preamble   []byte // Goes out with the first packet.
	throttle   *throttle
	priority   priority
	readahead  int64
	dropBehind bool
}

// sender streams part of a replica as packets, and then an empty last one.
//
// Each packet is loaded whole and then sent, so a disk's failure never leaves
// half a packet on the wire. Its frame is laid out in one buffer:
//
//	preamble | header | checksums | data, unless spliced | last packet, if this is the end
//
// A small read is thus one send. The socket's buffer keeps the link busy while the next packet loads.
type sender struct {
	scope   *scope
	replica store.Reader // Closed once it is sent.
	sendPlan
	disk      disk
	then      func(error)
	bytesSent int64 // Data and checksums.

	seqno      int64
	packetSize int
	copyOnly   bool
	finished   bool

	// The packet in hand.
	buffer  *arena.Buffer
	frame   []byte
	sums    []byte
	dataLen int
	pipe    engine.Pipe
	spliced bool
	loading int   // Reads in flight.
	failure error // Of one of them.
	began   time.Duration
	loaded  time.Duration

	readSums, readData          diskOp
	cache                       readAdvisor
	pacer                       pacer
	patience                    timer
	frameSentFunc, dataSentFunc func(error)
}

func (s *sender) init(scope *scope) {
	s.scope, s.frameSentFunc, s.dataSentFunc = scope, s.frameSent, s.packetSent
	s.readSums.init(scope, func(n int, err error) { s.read(&s.readSums, n, err) })
	s.readData.init(scope, func(n int, err error) { s.read(&s.readData, n, err) })
	s.cache.init(scope, s.finishIfIdle)
	scope.initTimer(&s.patience, func() { scope.end(errDiskTimeout) })
	s.pacer.init(scope, s.resume)
	scope.onRelease(func() {
		s.buffer.Release()
		if s.spliced {
			scope.pipes.destroy(scope.engine, s.pipe)
		}
		s.replica.Close()
	})
}

// open runs a store call that fills in the replica.
func (s *sender) open(open func(*store.Reader) error, then func(error)) {
	s.awaitDisk()
	s.scope.call(func() error { return open(&s.replica) }, func(err error) {
		s.patience.disarm()
		then(err)
	})
}

// start carries out a plan. After an error the sender is of no more use.
func (s *sender) start(plan *sendPlan, then func(error)) {
	s.sendPlan, s.then, s.disk = *plan, then, s.scope.disk(s.replica.Volume, plan.priority)
	s.bytesSent, s.seqno, s.packetSize = 0, 0, firstPacketSize
	s.copyOnly, s.finished = !s.scope.options.ZeroCopy || s.to.guard != nil, false
	s.readSums.Blocks = s.replica.Volume.CachedReadsBlock()
	s.readData.Blocks = s.readSums.Blocks
	if s.replica.Mapping != nil {
		s.disk, s.readahead, s.dropBehind = disk{queue: &s.scope.memory}, 0, false
	}
	s.cache.start(s.disk, s.replica.Data, &s.sendPlan)
	s.load()
}

// load lays out the next packet, and reads its checksums and data into place.
func (s *sender) load() {
	l := s.scope.loop
	s.began, s.dataLen = l.now, s.nextPacket(s.sizeWithinLimit())
	s.awaitDisk()
	if s.maySplice() {
		s.pipe, s.spliced = l.pipes.get(l.engine)
	}
	sumsLen, copied := int(s.scheme.SumsLen(int64(s.dataLen))), s.dataLen
	if s.spliced {
		copied = 0
	}
	beforeData := len(s.preamble) + wire.PacketHeaderLen + sumsLen
	gap := -beforeData & (cacheLine - 1)
	if !s.borrow(gap + beforeData + copied + wire.PacketHeaderLen) {
		return
	}

	s.frame = s.buffer.Bytes[gap:gap]
	s.frame, s.preamble = append(s.frame, s.preamble...), nil
	if s.dataLen == 0 {
		s.sums = nil
		s.send()
		return
	}
	s.frame = wire.AppendPacketHeader(s.frame, wire.PacketHeader{Offset: s.offset, Seqno: s.seqno, DataLen: s.dataLen}, sumsLen)
	s.seqno++
	s.sums = s.reserve(sumsLen)
	if s.replica.Mapping != nil {
		s.loadFromMapping(s.replica.Mapping)
		return
	}
	if sumsLen > 0 {
		s.startRead(&s.readSums, engine.Read, s.replica.Meta, s.sumsOffset(), s.sums, sumsLen)
	}
	if s.spliced {
		s.readData.Pipe = s.pipe
		s.startRead(&s.readData, engine.FileToPipe, s.replica.Data, s.offset, nil, s.dataLen)
	} else {
		s.startRead(&s.readData, engine.Read, s.replica.Data, s.offset, s.reserve(copied), copied)
	}
}

// borrow gets the packet its buffer. Where memory is short it starts again with a small packet, or else fails the plan.
func (s *sender) borrow(size int) bool {
	var err error
	l := s.scope.loop
	if s.packetSize <= firstPacketSize {
		if s.buffer, err = l.buffer(size); err != nil {
			s.then(err)
		}
	} else if s.buffer, err = l.spareBuffer(size); err != nil {
		if s.spliced {
			l.pipes.put(s.pipe)
		}
		s.packetSize, s.spliced = firstPacketSize, false
		s.load()
	}
	return err == nil
}

// loadFromMapping fills the packet from memory.
func (s *sender) loadFromMapping(m *store.Mapping) {
	m.CopySums(s.sums, s.offset)
	if s.spliced {
		s.readData.Pipe = s.pipe
		s.startRead(&s.readData, engine.MemoryToPipe, -1, s.offset, m.Pages(s.offset, s.dataLen), s.dataLen)
		return
	}
	s.failure = m.CopyData(s.reserve(s.dataLen), s.offset)
	s.loadEnded()
}

func (s *sender) maySplice() bool {
	// A socket keeps spliced pages, and a recovery would zero the unacknowledged end of the last under it.
	settled := s.offset+int64(s.dataLen) <= s.replica.Visible
	return !s.copyOnly && settled && s.dataLen > spliceThreshold && int(s.offset%packetAlignment)+s.dataLen <= pipeSize
}

// awaitDisk bounds the wait for the next packet. The reader's leaving would go
// unseen meanwhile, and a hung disk would in time hold every connection that the node allows.
func (s *sender) awaitDisk() { s.patience.set(s.scope.options.ReadTimeout) }

var errDiskTimeout = errors.New("the disk did not answer in time")

// sizeWithinLimit is the packet size, less what would take a packet with its checksums past the site's limit.
func (s *sender) sizeWithinLimit() int {
	chunk := s.scheme.BytesPerChecksum
	room := s.scope.options.MaxPacketSize - wire.PacketHeaderLen
	return min(s.packetSize, room/(chunk+s.scheme.Type.Size())*chunk)
}

// reserve extends the frame by n bytes, for a read to fill.
func (s *sender) reserve(n int) []byte {
	s.frame = s.frame[:len(s.frame)+n]
	return s.frame[len(s.frame)-n:]
}

func (s *sender) startRead(op *diskOp, kind engine.Kind, fd int, offset int64, into []byte, n int) {
	op.Kind, op.FD, op.Offset, op.Buf, op.Len = kind, fd, offset, into, n
	s.loading++
	s.disk.submit(op, nil)
}

func (s *sender) read(op *diskOp, n int, err error) {
	switch {
	case err == nil && n == 0:
		s.failure = io.ErrUnexpectedEOF
	case err != nil:
		s.failure = err
	case n < op.Len:
		op.Offset, op.Len, op.Buf = op.Offset+int64(n), op.Len-n, op.Buf[min(n, len(op.Buf)):]
		s.disk.submit(op, nil)
		return
	}
	if s.loading--; s.loading == 0 {
		s.loadEnded()
	}
}

func (s *sender) loadEnded() {
	if m := s.replica.Mapping; m != nil && s.failure == nil {
		s.failure = m.Reaches(s.offset + int64(s.dataLen))
	}
	switch {
	case s.failure == nil:
		s.send()
	case s.spliced && cannotSplice(s.failure):
		s.copyInstead()
	default:
		// The store looks for itself, so a passing fault condemns nothing.
		s.scope.pool.Suspect(s.replica.Block)
		s.then(fmt.Errorf("read %v at offset %d of %s: %w", s.replica.Block, s.offset, s.replica.Volume.Dir(), s.failure))
	}
}

// cannotSplice picks the errors that say nothing of the replica. The last two come from seccomp profiles that deny vmsplice.
func cannotSplice(err error) bool {
	errno, _ := errors.AsType[unix.Errno](err)
	return errno == unix.EINVAL || errno == unix.EAGAIN || errno == unix.ENOMEM || errno == unix.ENOSYS || errno == unix.EPERM
}

// copyInstead loads the packet again, for a file system that cannot splice, or does so in pieces too small for a pipe.
func (s *sender) copyInstead() {
	l := s.scope.loop
	l.pipes.destroy(l.engine, s.pipe)
	s.preamble = append([]byte(nil), s.frame[:len(s.frame)-len(s.sums)-wire.PacketHeaderLen]...)
	s.buffer.Release()
	s.spliced, s.failure, s.copyOnly = false, nil, true
	s.seqno--
	s.load()
}

func (s *sender) send() {
	s.offset += int64(s.dataLen)
	s.loaded = s.scope.now
	s.patience.disarm()
	// An append may have rewritten the last checksum since the replica was opened.
	if tail := s.replica.Tail; len(s.sums) > 0 && s.offset == tail.Length && tail.Length%int64(s.scheme.BytesPerChecksum) != 0 {
		binary.BigEndian.PutUint32(s.sums[len(s.sums)-4:], tail.CRC)
	}
	// A recovery may be cutting the unacknowledged end under us. The reader would take that for corruption.
	if s.offset > s.replica.Visible {
		if _, ok := s.scheme.Verify(s.sums, s.frame[len(s.frame)-s.dataLen:]); !ok {
			s.scope.pool.Suspect(s.replica.Block)
			s.then(fmt.Errorf("%v changed or failed its checksums before offset %d", s.replica.Block, s.offset))
			return
		}
	}
	if s.finished = s.offset == s.end && !s.spliced; s.finished {
		s.frame = wire.AppendPacketHeader(s.frame, wire.PacketHeader{Offset: s.offset, Seqno: s.seqno, Last: true}, 0)
	}
	s.to.sendSpent(s.frame, s.spliced, s.frameSentFunc)
}

func (s *sender) frameSent(err error) {
	if err == nil && s.spliced {
		s.to.sendPipe(s.pipe, s.dataLen, s.offset == s.end, s.dataSentFunc)
		return
	}
	s.packetSent(err)
}

func (s *sender) packetSent(err error) {
	if err != nil {
		s.then(err)
		return
	}
	l, size := s.scope.loop, s.dataLen+len(s.sums)
	s.bytesSent += int64(size)
	s.scope.charge(s.dataLen, 0)
	s.buffer.Release()
	if s.buffer = nil; s.spliced {
		l.pipes.put(s.pipe)
		s.spliced = false
	}
	s.observe()

	// A throttled stream keeps its packets small, and so its pauses short. A framed one must not hold up the loop.
	if !s.throttle.limited() && !s.to.framed() {
		s.packetSize = min(2*s.packetSize, maxPacketSize)
	}
	s.cache.advance(s.offset)
	if !s.pacer.pay(s.throttle, size) {
		s.resume()
	}
}

func (s *sender) resume() {
	if s.finished {
		s.finishIfIdle()
	} else {
		s.load()
	}
}

func (s *sender) observe() {
	shard := s.scope.metrics
	shard.Observe(metrics.SendDataPacketTransferNanos, s.loaded-s.began)
	shard.Observe(metrics.SendDataPacketBlockedOnNetworkNanos, s.scope.now-s.loaded)
	if s.finished && s.dataLen > 0 { // The last packet went along, at no cost.
		shard.Observe(metrics.SendDataPacketTransferNanos, 0)
		shard.Observe(metrics.SendDataPacketBlockedOnNetworkNanos, 0)
	}
}

// finishIfIdle ends the work once all is sent and no advice is using the file.
func (s *sender) finishIfIdle() {
	if s.finished && s.buffer == nil && !s.cache.busy && !s.pacer.paused() {
		s.replica.Close()
		s.then(nil)
	}
}
