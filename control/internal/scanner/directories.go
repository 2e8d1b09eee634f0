package scanner

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"ringnode/control/internal/pace"
	"ringnode/internal/store"
)

// Directories is the directory scanner: at intervals, it has the store reconcile each volume with the replica map.
type Directories struct {
	opts Options

	mu           sync.Mutex
	busy         map[*store.Volume]bool // Being scanned, or waiting for a turn.
	lastFinished time.Time
	notified     int64 // Since windowStart.
	windowStart  time.Time
}

// NewDirectories starts nothing.
func NewDirectories(opts Options) *Directories {
	return &Directories{opts: opts.withDefaults(), busy: map[*store.Volume]bool{}}
}

// LastFinished is when the volumes were last all scanned, and zero before that.
func (d *Directories) LastFinished() time.Time {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.lastFinished
}

// Run scans until ctx ends. It must return before the store is closed.
func (d *Directories) Run(ctx context.Context) {
	interval := d.opts.DirectoryInterval
	if interval <= 0 {
		return
	}
	var scans sync.WaitGroup
	defer d.opts.awaitStop(&scans)
	turns := make(chan struct{}, max(d.opts.DirectoryThreads, 1))
	// Nodes that were started together must not all scan together.
	for wait := rand.N(interval); pace.Sleep(ctx, d.opts.Clock, wait) == nil; wait = interval {
		for _, v := range d.claimVolumes() {
			scans.Go(func() {
				defer d.release(ctx, v)
				select {
				case turns <- struct{}{}:
				case <-ctx.Done():
					return
				}
				d.scanInTurn(ctx, v, sync.OnceFunc(func() { <-turns }))
			})
		}
	}
}

// claimVolumes leaves out those whose last scan has not ended.
func (d *Directories) claimVolumes() (claimed []*store.Volume) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, v := range d.opts.Store.Volumes() {
		if !d.busy[v] {
			d.busy[v], claimed = true, append(claimed, v)
		}
	}
	return claimed
}

func (d *Directories) release(ctx context.Context, v *store.Volume) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.busy, v)
	for _, other := range d.opts.Store.Volumes() {
		if d.busy[other] {
			return
		}
	}
	if ctx.Err() == nil {
		d.lastFinished = d.opts.Clock.Now()
	}
}

// longestTurn is how long one step of a scan may keep the other volumes waiting. Its disk may hang for good.
const longestTurn = time.Minute

func (d *Directories) scanInTurn(ctx context.Context, v *store.Volume, endTurn func()) {
	defer endTurn()
	cancel := d.opts.Clock.AfterFunc(longestTurn, endTurn)
	defer func() { cancel() }()
	duty := pace.Duty(ctx, d.opts.Clock, d.opts.DirectoryThrottle)
	rest := func() error {
		cancel()
		err := duty()
		cancel = d.opts.Clock.AfterFunc(longestTurn, endTurn)
		return err
	}
	for _, pool := range d.opts.Store.Pools() {
		log := d.opts.Log.With("dir", v.Dir(), "pool", pool.ID())
		switch f, err := pool.Reconcile(v, store.ReconcileOptions{Rest: rest, MayNotify: d.mayNotify}); {
		case ctx.Err() != nil:
			return
		case errors.Is(err, store.ErrClosed):
		case err != nil:
			log.Warn("cannot scan a volume's directories", "error", err)
		default:
			log.Info("scanned a volume's directories", "blocks", f.Blocks, "forgotten", f.Forgotten, "adopted", f.Adopted,
				"corrupt", f.Corrupt, "duplicates", f.Duplicates, "orphans", f.Orphans, "deferred", f.Deferred, "failures", f.Failures)
		}
	}
}

// mayNotify spares the NameNodes a flood when a whole tree has vanished. The next full report tells them the rest.
func (d *Directories) mayNotify() bool {
	now, window := d.opts.Clock.Now(), d.opts.ReportInterval()
	d.mu.Lock()
	defer d.mu.Unlock()
	if now.Sub(d.windowStart) > window {
		d.windowStart, d.notified = now, 0
	}
	d.notified++
	return d.notified <= d.opts.MaxNotifications
}
