package store

import (
	"errors"
	"sync"
	"time"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store/blockfile"
)

// Writer is the sole right to add to a replica. Its holder writes through the
// descriptors, data before checksums, and calls one blocking method at a time.
type Writer struct {
	pool         *Pool
	slice        *poolSlice
	id, genStamp int64
	files        *blockfile.Pair
	onStop       func()
	released     chan struct{} // Closed once the replica is no longer this writer's.
	filesClosed  bool
	finalized    bool

	mu           sync.Mutex // Taken after a shard's.
	tail         Tail
	acked        int64
	held         int64 // What is left of the reserved space.
	synced       bool
	syncFailed   bool
	preallocated bool
}

// attach gives r a writer, for which held bytes have been reserved, and commits it.
func (p *Pool) attach(t transition, r replica, files *blockfile.Pair, held int64, stop func()) *Writer {
	r.writer = &Writer{
		pool: p, slice: r.slice, id: r.ID, genStamp: r.GenStamp, files: files, onStop: stop, released: make(chan struct{}),
		tail: Tail{Length: r.NumBytes, CRC: r.tailCRC}, acked: r.acked, held: held, synced: r.synced,
	}
	p.commit(t, r)
	return r.writer
}

func (w *Writer) stop() {
	if w.onStop != nil {
		w.onStop()
	}
}

// addProgress brings the map's record of the replica up to date.
func (w *Writer) addProgress(r *replica) {
	w.mu.Lock()
	defer w.mu.Unlock()
	r.NumBytes, r.tailCRC, r.acked, r.synced = w.tail.Length, w.tail.CRC, w.acked, w.synced
}

// Data is the block file's descriptor.
func (w *Writer) Data() int { return w.files.Data.Fd() }

// Meta is the meta file's descriptor. The header is already written.
func (w *Writer) Meta() int { return w.files.Meta.Fd() }

// Checksum is the scheme of the meta file.
func (w *Writer) Checksum() checksum.Scheme { return w.files.Checksum }

// Volume is where the replica is.
func (w *Writer) Volume() *Volume { return w.slice.volume }

// Block has the replica's generation stamp, and its bytes on disk.
func (w *Writer) Block() hdfs.Block {
	return hdfs.Block{ID: w.id, GenStamp: w.genStamp, NumBytes: w.Tail().Length}
}

// Tail is the end of what is stored.
func (w *Writer) Tail() Tail {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.tail
}

// Stored records that the data and checksums up to tail are in the files. It never blocks.
func (w *Writer) Stored(tail Tail) {
	w.mu.Lock()
	defer w.mu.Unlock()
	grown := tail.Length - w.tail.Length
	if grown <= 0 {
		return
	}
	w.slice.charge(grown + w.files.Checksum.SumsLen(tail.Length) - w.files.Checksum.SumsLen(w.tail.Length))
	w.unreserve(min(grown, w.held))
	w.tail = tail
}

func (w *Writer) unreserve(bytes int64) {
	w.held -= bytes
	w.slice.volume.held.Add(-bytes)
}

// Acked raises the visible length. It never blocks.
func (w *Writer) Acked(length int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.acked = max(w.acked, length)
}

// Preallocated records that the files may hold disk space beyond their ends. It never blocks.
func (w *Writer) Preallocated() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.preallocated = true
}

// Synced reports whether any of the replica has been made durable, in which case Finalize syncs all of it. It never blocks.
func (w *Writer) Synced() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.synced
}

// SyncFailed must be told of each failure of a sync through the descriptors, after which its caller may only Close. It never blocks.
func (w *Writer) SyncFailed() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.syncFailed = true
}

// acquire takes the transition lock and returns the replica, unless that has been invalidated or finalized.
func (w *Writer) acquire() (replica, error) {
	w.pool.lock(w.id)
	r := w.pool.get(w.id)
	if r.writer != w {
		w.pool.unlock(w.id)
		return replica{}, ErrNotFound
	}
	return r, nil
}

// SyncDirectory makes the replica's names durable, now and through every later rename. It blocks.
func (w *Writer) SyncDirectory() (err error) {
	defer w.pool.describe(&err, "sync", w.Block())
	r := w.pool.get(w.id)
	if r.writer != w {
		return ErrNotFound
	}
	w.mu.Lock()
	w.synced = true
	w.mu.Unlock()
	return w.slice.SyncNames(r.place())
}

// FinalizeOptions are the choices of [Writer.Finalize].
type FinalizeOptions struct {
	Sync       bool // Make the replica durable.
	Pin        bool
	Quiet      bool // Send no Received event.
	DeleteHint string
}

// Finalize completes the replica at its last stored tail. It blocks.
func (w *Writer) Finalize(opts FinalizeOptions) (err error) {
	p := w.pool
	defer p.describe(&err, "finalize", w.Block())
	r := p.get(w.id)
	if r.writer != w {
		return ErrNotFound
	}
	// A start does not check finalized replicas, so one that is durable in part must become so as a whole.
	durable := opts.Sync || r.synced
	if err = w.settleFiles(); err == nil && opts.Pin {
		err = w.files.Pin()
	}
	if err == nil && durable {
		err = w.files.Persist()
	}
	if err == nil {
		w.filesClosed, err = true, w.files.CloseWritten()
	}
	if err != nil {
		return w.noteWriteBack(err)
	}
	if r, err = w.acquire(); err != nil {
		return err
	}
	defer p.unlock(w.id)
	done := r.finalizedAs(r.GenStamp)
	w.finalized, err = p.relocate(finalize, r, done, durable)
	if w.finalized {
		w.release()
	}
	if err == nil && !opts.Quiet {
		p.tellReceived(done, opts.DeleteHint)
	}
	return err
}

// settleFiles takes torn writes and preallocated space off the ends of the files.
func (w *Writer) settleFiles() error {
	w.mu.Lock()
	tail, synced, preallocated := w.tail, w.synced, w.preallocated
	w.mu.Unlock()
	if err := w.files.Refresh(); err != nil {
		return err
	}
	err := w.files.Cut(tail, synced)
	if preallocated {
		err = errors.Join(err, w.files.Trim())
	}
	return err
}

// ConvertToRBW makes a temporary replica one that a client can go on writing, with all of it acknowledged and durable. It blocks.
func (w *Writer) ConvertToRBW() (err error) {
	defer w.pool.describe(&err, "convert", w.Block())
	if err := w.files.Persist(); err != nil {
		return w.noteWriteBack(err)
	}
	r, err := w.acquire()
	if err != nil {
		return err
	}
	defer w.pool.unlock(w.id)
	if err := convertToRBW.allows(r); err != nil {
		return err
	}
	w.mu.Lock()
	w.acked, w.synced = r.NumBytes, true
	w.mu.Unlock()
	next := r
	next.state = hdfs.RBW
	_, err = w.pool.relocate(convertToRBW, r, next, true)
	return err
}

// SaveForRestart lets the client resume the replica if the DataNode is back before deadline. It blocks.
func (w *Writer) SaveForRestart(deadline time.Time) (err error) {
	defer w.pool.describe(&err, "save for restart", w.Block())
	return w.slice.WriteRestartFile(w.id, deadline)
}

// Close must be called once, last, with no write in flight. It blocks. An RBW
// replica stays, at its last stored tail. A temporary one is deleted.
func (w *Writer) Close() {
	if w.finalized {
		return
	}
	p := w.pool
	if err := w.leaveFiles(); err != nil { // Whoever opens them next tries again.
		p.log().Warn("cannot tidy an unfinished replica", "block", w.Block(), "error", err)
	}
	p.lock(w.id)
	defer p.unlock(w.id)
	defer w.release()
	r, _ := p.purge(w.id) // Deletes nothing while we are its writer.
	if r.writer != w {
		return // The replica has left with its volume or its pool.
	}
	if r.state == hdfs.Temporary {
		defer p.store.metrics.ObserveSince(metrics.UnfinalizeBlockOp, time.Now())
		p.deleteFiles(r)
		p.commit(drop, r.gone())
		return
	}
	r.writer = nil
	p.commit(abandon, r)
	p.purge(w.id)
}

// leaveFiles closes the files of a replica that was not finalized.
func (w *Writer) leaveFiles() error {
	if w.filesClosed {
		return nil
	}
	w.mu.Lock()
	syncFailed := w.syncFailed
	w.mu.Unlock()
	if syncFailed {
		w.files.Close()
		return w.noteWriteBack(blockfile.ErrWriteBack)
	}
	return w.noteWriteBack(errors.Join(w.settleFiles(), w.files.CloseWritten()))
}

// noteWriteBack does not ask the map, which a failing disk may have left by now. A temporary replica goes with its writer, unmarked.
func (w *Writer) noteWriteBack(err error) error {
	return replica{Block: w.Block(), state: hdfs.RBW, slice: w.slice}.noteWriteBack(err)
}

// release gives back the reserved space, and lets waiting recoveries go on.
func (w *Writer) release() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unreserve(w.held)
	close(w.released)
}
