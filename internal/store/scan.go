package store

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// ErrChanged says that a replica was changed, moved or deleted under work that nobody waits for. Nothing is wrong with it.
var ErrChanged = errors.New("replica has changed")

// Pace is told of each read that background work makes from a disk. It may wait, and its error ends the work.
type Pace func(bytes int) error

func unpaced(int) error { return nil }

// scanState is what the scanners keep for a volume.
type scanState struct {
	suspectsFirst sync.Mutex // Held while a suspect is verified.
	recent        recentSuspects

	reconciling sync.Mutex        // Guards doubts.
	doubts      map[string]doubts // By pool, as the last comparison left them.
}

// Walk goes through the finalized replicas of a pool on one volume, in the order of
// Java's volume scanner. It holds one directory's ids at a time, and serves one goroutine.
type Walk struct {
	pool    *Pool
	slice   *poolSlice
	at      layout.Position
	pending []int64 // The rest of at's directory.
}

// Walk returns nil if the volume does not serve the pool. It never blocks.
func (p *Pool) Walk(v *Volume) *Walk {
	if slice := p.sliceOn(v); slice != nil {
		return &Walk{pool: p, slice: slice}
	}
	return nil
}

// Next returns false at the end. It blocks. After an error it goes on
// with the next directory, or with the same one if the fault will pass.
func (w *Walk) Next() (b hdfs.Block, ok bool, err error) {
	for {
		if !w.Serving() {
			return hdfs.Block{}, false, ErrClosed
		}
		for len(w.pending) > 0 {
			r := w.pool.get(w.pending[0])
			w.at, w.pending = layout.PositionOf(r.ID), w.pending[1:]
			if len(w.pending) == 0 {
				w.at = w.at.End()
			}
			if r.state == hdfs.Finalized && r.slice == w.slice {
				return r.Block, true, nil
			}
		}
		var dir layout.Position
		w.pending, dir, err = w.slice.BlocksAfter(vfs.Background(w.slice.volume.fs, unpaced), w.at)
		if err != nil && !vfs.IsShortage(err) {
			w.at = dir.End()
		}
		if len(w.pending) == 0 {
			return hdfs.Block{}, false, err
		}
	}
}

// Serving reports whether the volume and the pool are still in service. It never blocks.
func (w *Walk) Serving() bool { return w.slice.serving() && !w.slice.volume.ended() }

// GoTo makes the walk go on from after a position.
func (w *Walk) GoTo(to layout.Position) { w.at, w.pending = to, nil }

// ReadCursor returns the cursor that is saved on the volume. It blocks.
func (w *Walk) ReadCursor() (layout.Cursor, error) { return w.slice.ReadCursor() }

// WriteCursor saves a cursor on the volume. It blocks.
func (w *Walk) WriteCursor(c layout.Cursor) error {
	if !w.Serving() {
		return ErrClosed
	}
	return w.slice.WriteCursor(c)
}

// AccessTime is that of a finalized replica's block file. It blocks.
func (w *Walk) AccessTime(b hdfs.Block) (time.Time, error) {
	path, _ := w.slice.Paths(layout.Place{ID: b.ID})
	return vfs.AccessTime(w.slice.volume.fs, path)
}

// Verify reads a finalized replica from the disk itself, after the volume's suspects, and reports it if it is corrupt.
// It blocks. It takes no lock unless it finds a fault, so a client never waits for it.
func (w *Walk) Verify(b hdfs.Block, pace Pace) error {
	p, v := w.pool, w.slice.volume
	r := p.get(b.ID)
	if r.state != hdfs.Finalized || r.slice != w.slice {
		return ErrChanged
	}
	err := p.readWhole(r, vfs.Background(v.fs, func(bytes int) error {
		v.scan.yieldToSuspects()
		return pace(bytes)
	}))
	switch {
	case err == nil:
		p.store.verified.Add(1)
	case isDamage(err) || errors.Is(err, blockfile.ErrMissing):
		// It may have been an append's or a deletion's doing. The second look is not slowed, since a repair waits for it.
		_, err = p.judge(r, vfs.Background(v.fs, func(int) error { return pace(0) }))
	}
	if err != nil {
		return fmt.Errorf("verify %v: %w", p.extended(r.Block), err)
	}
	return nil
}

func (s *scanState) yieldToSuspects() {
	s.suspectsFirst.Lock()
	defer s.suspectsFirst.Unlock()
}
