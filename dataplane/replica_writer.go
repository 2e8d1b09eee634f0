package dataplane

import (
	"errors"
	"fmt"
	"io"
	"time"

	"ringnode/checksum"
	"ringnode/dataplane/internal/engine"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
)

// maxBatch bounds the packets of one write. The kernel takes at most 1024 pieces.
const maxBatch = 256

// replicaWriter puts batches of packets into a replica's files, one batch at a time.
//
// Data always goes before its checksums. Wherever a kill falls, the last stored
// checksum then covers a prefix of the block file that holds every acknowledged byte.
type replicaWriter struct {
	scope  *scope
	writer *store.Writer // Nil before the replica is opened, and once it is closed.
	appender
	disk  disk
	cache writeAdvisor
	then  func(error) // Hears of each batch.

	busy            bool
	began           time.Duration // The batch's writes, and then its syncs.
	syncBegan       time.Duration
	writeTook       time.Duration // The last batch, before any sync.
	seqno           int64         // Of the last packet added.
	syncAsked       bool          // Of the batch in flight.
	step            carefulStep   // Of the same.
	syncedLength    int64         // A client may have been told that so much is durable.
	directorySynced bool

	writeData, writeSums, syncData, syncSums diskOp
	sumsVector                               [1][]byte
	inFlight                                 int
	failure                                  error
}

// open runs one of the store's calls that give a writer, and moves the scope to
// a loop of that writer's volume. The writer is closed when the scope is released.
func (w *replicaWriter) open(s *scope, request store.WriteRequest, open func(store.WriteRequest) (*store.Writer, error), then func(error)) {
	if w.scope == nil { // It may be tried again after a failure.
		w.scope, s.writes = s, true
		s.onRelease(func() {
			if w.writer != nil {
				s.call(func() error { w.writer.Close(); return nil }, nil)
			}
		})
	}
	request.Stop = func() { s.endFromAfar(errStopped) }
	s.callAndMove(func() (target *loop, err error) {
		if w.writer, err = open(request); w.writer != nil {
			target = s.plane.volumeLoops.pick(s.plane, w.writer.Volume())
		}
		return target, err
	}, then)
}

var errStopped = errors.New("the writer was stopped for a recovery or a deletion")

// writePlan says how a [replicaWriter] is to write.
type writePlan struct {
	scheme     checksum.Scheme // The packets'.
	blockSize  int64
	priority   priority
	dropBehind bool
}

// start readies an open replica for batches. Idle hears when the page cache's advisor comes to rest.
func (w *replicaWriter) start(plan writePlan, stored func(error), idle func()) {
	s, tail := w.scope, w.writer.Tail()
	w.appender = appender{scheme: w.writer.Checksum(), sent: plan.scheme.Type, tail: tail}
	w.reset()
	if w.writer.Synced() {
		w.syncedLength = tail.Length
	}
	w.disk, w.then = s.disk(w.writer.Volume(), plan.priority), stored

	prepare := func(op *diskOp, kind engine.Kind, fd int, then func(int, error)) {
		op.init(s, then)
		op.Kind, op.FD = kind, fd
	}
	prepare(&w.writeData, engine.Write, w.writer.Data(), func(n int, err error) { w.wrote(&w.writeData, n, err) })
	prepare(&w.writeSums, engine.Write, w.writer.Meta(), func(n int, err error) { w.wrote(&w.writeSums, n, err) })
	prepare(&w.syncData, engine.Sync, w.writer.Data(), w.synced)
	prepare(&w.syncSums, engine.Sync, w.writer.Meta(), w.synced)
	for _, op := range [...]*diskOp{&w.syncData, &w.syncSums} {
		op.Done = func(n int, err error) { // The kernel tells of a failure once, so the store must hear even if the scope has ended.
			if err != nil && !errors.Is(err, engine.ErrCanceled) {
				w.writer.SyncFailed()
			}
			op.done(n, err)
		}
	}

	w.cache = writeAdvisor{
		syncBehind: s.options.SyncBehindWrites, dropBehind: plan.dropBehind, allocating: w.writer.Preallocated,
		start: tail.Length, limit: plan.blockSize, writtenBack: tail.Length, evicted: tail.Length,
	}
	w.cache.init(s, w.cache.adviseNext, idle)
	w.cache.disk, w.cache.op.FD, w.cache.wroteBack = w.disk, w.writer.Data(), w.checkWriteBackTime
}

// flush writes what has been added, and syncs the replica if asked. It reports whether that takes any I/O.
func (w *replicaWriter) flush(sync bool) bool {
	if len(w.data) == 0 && !sync {
		return false
	}
	w.busy, w.began, w.syncAsked = true, w.scope.now, sync
	w.writeData.Bufs, w.writeData.Offset = w.data, w.dataOffset
	if w.replacesSyncedSum() {
		w.step = writingData
	} else {
		w.queueSums(0, len(w.sums))
	}
	w.write()
	return true
}

// queueSums makes a part of the batch's checksums the next to be written.
func (w *replicaWriter) queueSums(from, to int) {
	if from < to {
		w.sumsVector[0] = w.sums[from:to]
		w.writeSums.Bufs, w.writeSums.Offset = w.sumsVector[:], w.sumsOffset+int64(from)
	}
}

// write submits what is left of the batch.
func (w *replicaWriter) write() {
	switch data, sums := len(w.writeData.Bufs) > 0, len(w.writeSums.Bufs) > 0; {
	case data && sums:
		w.inFlight = 2
		w.disk.submit(&w.writeData, &w.writeSums)
	case data:
		w.inFlight = 1
		w.disk.submit(&w.writeData, nil)
	case sums:
		w.inFlight = 1
		w.disk.submit(&w.writeSums, nil)
	case w.step != notCareful:
		w.nextCarefulStep()
	default:
		w.written()
	}
}

func (w *replicaWriter) wrote(op *diskOp, n int, err error) {
	switch {
	case errors.Is(err, engine.ErrCanceled) && op == &w.writeSums && len(w.writeData.Bufs) > 0: // The data fell short, and decides what happens next.
	case err != nil:
		w.failure = err
	case n == 0:
		w.failure = io.ErrShortWrite
	default:
		op.Offset, op.Bufs = op.Offset+int64(n), skip(op.Bufs, n)
	}
	switch w.inFlight--; {
	case w.inFlight > 0:
	case w.failure != nil:
		w.finish(w.failure)
	default:
		w.write()
	}
}

// skip drops the first n bytes of bufs.
func skip(bufs [][]byte, n int) [][]byte {
	for len(bufs) > 0 && n >= len(bufs[0]) {
		n, bufs = n-len(bufs[0]), bufs[1:]
	}
	if n > 0 {
		bufs[0] = bufs[0][n:]
	}
	return bufs
}

func (w *replicaWriter) written() {
	w.writer.Stored(w.tail)
	if w.countWrite(); w.syncAsked {
		w.sync(&w.syncData)
		w.sync(&w.syncSums)
	} else {
		w.finish(nil)
	}
}

func (w *replicaWriter) countWrite() {
	s, elapsed := w.scope, w.scope.now-w.began
	w.cache.advance(w.tail.Length)
	s.metrics.Add(metrics.BytesWritten, w.tail.Length-w.dataOffset)
	s.metrics.Add(metrics.TotalWriteTime, int64(elapsed))
	s.metrics.Observe(metrics.FlushNanos, elapsed)
	w.began, w.writeTook = s.now, elapsed
	w.checkWriteTime(elapsed)
}

func (w *replicaWriter) sync(op *diskOp) {
	w.syncBegan = w.scope.now
	w.inFlight++
	w.disk.submit(op, nil)
}

func (w *replicaWriter) synced(_ int, err error) {
	w.scope.metrics.Observe(metrics.FsyncNanos, w.scope.now-w.syncBegan)
	w.failure = errors.Join(w.failure, err)
	switch w.inFlight--; {
	case w.inFlight > 0:
	case w.failure != nil:
		w.finish(w.failure)
	case w.step != notCareful:
		w.nextCarefulStep()
	default:
		w.syncNames()
	}
}

// syncNames ends a batch whose bytes are as durable as was asked.
func (w *replicaWriter) syncNames() {
	if !w.syncAsked || w.directorySynced {
		w.finish(nil)
		return
	}
	w.directorySynced = true
	w.scope.call(w.writer.SyncDirectory, w.finish)
}

func (w *replicaWriter) finish(err error) {
	if err != nil {
		w.then(fmt.Errorf("write %v at offset %d of %s: %w", w.writer.Block(), w.dataOffset, w.writer.Volume().Dir(), err))
		return
	}
	if w.syncAsked {
		w.syncedLength = w.tail.Length
		w.checkSyncTime(w.scope.now - w.began)
	}
	w.busy = false
	w.reset()
	w.then(nil)
}

// complete gives the replica its last state, and closes it. Nothing may be in flight.
func (w *replicaWriter) complete(sync bool, transition func(*store.Writer) error, then func(error)) {
	began, call, syncs := w.scope.now, w.scope.callBriefly, sync || w.writer.Synced()
	if syncs {
		call = w.scope.call
	}
	call(func() error {
		err := transition(w.writer)
		w.writer.Close()
		w.writer = nil
		return err
	}, func(err error) {
		w.scope.metrics.Observe(metrics.FlushNanos, w.scope.now-began)
		if syncs {
			w.checkSyncTime(w.scope.now - began)
		}
		then(err)
	})
}
