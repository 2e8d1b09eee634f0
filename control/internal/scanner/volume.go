package scanner

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"ringnode/control/internal/pace"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

const (
	// saveInterval is how much of a scan a crash can make us repeat.
	saveInterval = 10 * time.Minute
	// retryPause follows a fault that is not the replica's, so that a bad spell does not use up a period's scan.
	retryPause = 5 * time.Second
)

// volumeScanner verifies the replicas of one volume, a pool at a time. All but stats belongs to its goroutine.
type volumeScanner struct {
	Options
	volume *store.Volume
	stats  statistics

	pace   store.Pace
	passes []*pass
}

// pass is the scan of one pool. Its cursor stands after the last replica that has been dealt with.
type pass struct {
	pool *store.Pool
	*store.Walk
	cursor layout.Cursor
	saved  layout.Cursor
}

func (s *volumeScanner) run(ctx context.Context) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		select {
		case <-s.volume.Removed():
			stop()
		case <-ctx.Done():
		}
	}()
	paced := pace.Reads(ctx, s.Clock, s.BytesPerSecond)
	s.pace = func(bytes int) error {
		s.stats.read(s.Clock.Now(), bytes)
		return paced(bytes)
	}
	for ctx.Err() == nil {
		s.followPools()
		if p, wait := s.nextPass(); p != nil {
			s.scan(ctx, p)
		} else {
			_ = pace.Sleep(ctx, s.Clock, min(wait, idlePoll))
		}
	}
}

func (s *volumeScanner) followPools() {
	s.passes = slices.DeleteFunc(s.passes, func(p *pass) bool { return !p.Serving() })
	for _, pool := range s.Store.Pools() {
		if slices.ContainsFunc(s.passes, func(p *pass) bool { return p.pool == pool }) {
			continue
		}
		if walk := pool.Walk(s.volume); walk != nil && walk.Serving() {
			s.passes = append(s.passes, s.resume(pool, walk))
		}
	}
}

// resume goes on from the saved cursor, if there is one that can be read.
func (s *volumeScanner) resume(pool *store.Pool, walk *store.Walk) *pass {
	now := s.Clock.Now().UnixMilli()
	cursor, err := walk.ReadCursor()
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			s.Log.Warn("scanning from the start, for want of a cursor", "error", err)
		}
		cursor = layout.Cursor{LastSavedMs: now, IterStartMs: now}
	}
	// A clock that was once wrong must not put off the next scan.
	cursor.IterStartMs, cursor.LastSavedMs = min(cursor.IterStartMs, now), min(cursor.LastSavedMs, now)
	walk.GoTo(cursor.Position)
	return &pass{pool: pool, Walk: walk, cursor: cursor, saved: cursor}
}

// nextPass takes the pools in turn. If none is due, it says how long until one is.
func (s *volumeScanner) nextPass() (_ *pass, wait time.Duration) {
	now := s.Clock.Now()
	wait = s.Period
	for i, p := range s.passes {
		if left := s.periodEnd(p).Sub(now); p.cursor.AtEnd && left > 0 {
			wait = min(wait, left)
			continue
		}
		if p.cursor.AtEnd {
			p.cursor = layout.Cursor{LastSavedMs: now.UnixMilli(), IterStartMs: now.UnixMilli()}
			p.GoTo(p.cursor.Position)
		}
		s.passes = append(slices.Delete(s.passes, i, i+1), p)
		return p, 0
	}
	s.stats.rest(now.Add(wait))
	return nil, wait
}

func (s *volumeScanner) periodEnd(p *pass) time.Time {
	return time.UnixMilli(p.cursor.IterStartMs).Add(s.Period)
}

// scan goes on until the end of the pool, or of its service.
func (s *volumeScanner) scan(ctx context.Context, p *pass) {
	log := s.Log.With("dir", s.volume.Dir(), "pool", p.pool.ID())
	log.Info("scanning a volume")
	s.stats.begin(s.periodEnd(p))
	defer s.save(p)
	for !p.cursor.AtEnd {
		b, more, err := p.Next()
		if more {
			err = s.verify(p, b)
		}
		switch {
		case ctx.Err() != nil && err != nil, !p.Serving():
			return
		case more && vfs.IsShortage(err):
			p.GoTo(p.cursor.Position)
		case more:
			p.cursor.Position = layout.PositionOf(b.ID)
		case err == nil:
			p.cursor.Position, p.cursor.AtEnd = layout.Position{}, true
			log.Info("finished scanning a volume")
		}
		if err != nil && !errors.Is(err, store.ErrCorrupt) {
			log.Warn("the volume scanner met a fault", "error", err)
			_ = pace.Sleep(ctx, s.Clock, retryPause)
		}
		if ctx.Err() != nil {
			return
		}
		if s.Clock.Now().Sub(time.UnixMilli(p.cursor.LastSavedMs)) >= saveInterval {
			s.save(p)
		}
	}
}

func (s *volumeScanner) verify(p *pass, b hdfs.Block) error {
	if s.SkipRecent {
		if accessed, err := p.AccessTime(b); err == nil && s.Clock.Now().Sub(accessed) < s.Period {
			return nil
		}
	}
	err := p.Verify(b, s.pace)
	if errors.Is(err, store.ErrChanged) {
		return nil
	}
	if !errors.Is(err, context.Canceled) {
		s.stats.scanned(hdfs.ExtendedBlock{Pool: p.pool.ID(), Block: b}, err)
	}
	return err
}

func (s *volumeScanner) save(p *pass) {
	if p.cursor == p.saved {
		return
	}
	p.cursor.LastSavedMs = s.Clock.Now().UnixMilli()
	if err := p.WriteCursor(p.cursor); err == nil {
		p.saved = p.cursor
	} else if p.Serving() {
		s.Log.Warn("cannot save the volume scanner's cursor", "error", err)
	}
}
