package loadgen

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strconv"
	"sync/atomic"

	"ringnode/internal/client"
)

// Workload is a kind of operation.
type Workload string

// The workloads, with what one operation is.
const (
	Read   Workload = "read"   // The next bytes of a file that is read from end to end.
	PRead  Workload = "pread"  // A read at a random multiple of its size, in a random file.
	Write  Workload = "write"  // The next bytes of a new file, not waiting for their acks.
	HFlush Workload = "hflush" // A record, and the acks of all replicas.
	Create Workload = "create" // A whole file, from create to close.
)

// DefaultFileSize is one block of Hadoop's usual size.
const DefaultFileSize = 128 << 20

var defaultSizes = map[Workload]int64{Read: 1 << 20, PRead: 4 << 10, Write: 1 << 20, HFlush: 1000, Create: 10 << 10}

// DefaultSize is the bytes in an operation, or zero for a workload that does not exist.
func (w Workload) DefaultSize() int64 { return defaultSizes[w] }

// Reads reports whether the workload needs a data set.
func (w Workload) Reads() bool { return w == Read || w == PRead }

// errNoMoreWork ends a client's part in a phase.
var errNoMoreWork = errors.New("no more work")

// worker is one client.
type worker interface {
	ready() error                 // Before each phase, off the clock.
	step() (bytes int64, _ error) // One operation.
	drain() error                 // Ends a phase, on the clock: what has been counted must have arrived.
	close() error                 // After the round.
}

// job is what a round's workers share.
type job struct {
	Round
	client *client.Client
	dir    string

	filesRead, filesCreated atomic.Int64
}

func (j *job) newWorker(ctx context.Context) worker {
	switch j.Workload {
	case Read:
		return &streamReader{reader: reader{j, j.client.NewReader(ctx)}}
	case PRead:
		return &positionalReader{reader{j, j.client.NewReader(ctx)}}
	case Write:
		return &streamWriter{job: j, ctx: ctx}
	case HFlush:
		return &flusher{streamWriter{job: j, ctx: ctx}}
	default:
		return &creator{streamWriter{job: j, ctx: ctx}}
	}
}

func (j *job) newPath() string { return j.dir + "/" + strconv.FormatInt(j.filesCreated.Add(1), 10) }

// reader is what the workloads that read have in common.
type reader struct {
	job  *job
	data *client.Reader
}

// ready connects, by reading a byte.
func (r *reader) ready() error {
	r.data.Reset(r.randomFile(), 0, 1)
	_, err := r.consume(1)
	return err
}

func (r *reader) drain() error { return nil }

func (r *reader) close() error {
	r.data.Close()
	return nil
}

func (r *reader) randomFile() *client.File { return r.job.Files[rand.IntN(len(r.job.Files))] }

func (r *reader) consume(size int64) (int64, error) {
	for left := size; left > 0; {
		data, err := r.data.Next(int(left))
		if errors.Is(err, io.EOF) {
			return 0, io.ErrUnexpectedEOF
		} else if err != nil {
			return 0, err
		}
		left -= int64(len(data))
	}
	return size, nil
}

type positionalReader struct{ reader }

func (r *positionalReader) step() (int64, error) {
	file, size := r.randomFile(), r.job.Size
	r.data.Reset(file, rand.Int64N(file.Size/size)*size, size)
	return r.consume(size)
}

// streamReader takes the files in turn with the other clients.
type streamReader struct {
	reader
	left int64 // Of the file in hand.
}

func (r *streamReader) ready() error {
	r.left = 0
	return r.reader.ready()
}

func (r *streamReader) step() (int64, error) {
	if r.left == 0 {
		turn, files := r.job.filesRead.Add(1)-1, int64(len(r.job.Files))
		if r.job.Once && turn >= files {
			return 0, errNoMoreWork
		}
		file := r.job.Files[turn%files]
		r.data.Reset(file, 0, file.Size)
		r.left = file.Size
	}
	n, err := r.consume(min(r.job.Size, r.left))
	if r.left -= n; err != nil {
		r.left = 0
	}
	return n, err
}

// streamWriter writes one file after another.
type streamWriter struct {
	job     *job
	ctx     context.Context
	file    *client.Writer // Nil between files.
	written int64
}

func (w *streamWriter) ready() error { return nil }
func (w *streamWriter) drain() error { return w.close() }

func (w *streamWriter) step() (int64, error) {
	err := w.write()
	if err != nil || w.written >= w.job.FileSize {
		err = cmp.Or(err, w.close())
	}
	return w.job.Size, err
}

func (w *streamWriter) write() (err error) {
	if w.file == nil {
		w.written = 0
		if w.file, err = w.job.client.Create(w.ctx, w.job.newPath(), w.job.createOptions()); err != nil {
			return err
		}
	}
	w.written += w.job.Size
	return WriteContent(w.file, w.written-w.job.Size, w.job.Size)
}

func (w *streamWriter) close() error {
	if w.file == nil {
		return nil
	}
	file := w.file
	w.file = nil
	return file.Close()
}

// flusher keeps its file open from before a phase until after it, as a write-ahead log would.
type flusher struct{ streamWriter }

func (w *flusher) ready() (err error) {
	if w.file == nil {
		_, err = w.step()
	}
	return err
}

func (w *flusher) drain() error { return nil }

func (w *flusher) step() (int64, error) {
	err := w.write()
	if err == nil {
		err = w.file.Flush()
	}
	if err != nil || w.written >= w.job.FileSize {
		err = cmp.Or(err, w.close())
	}
	return w.job.Size, err
}

type creator struct{ streamWriter }

func (w *creator) step() (int64, error) { return w.job.Size, cmp.Or(w.write(), w.close()) }
