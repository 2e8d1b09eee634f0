package store

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// ReconcileOptions are the choices of [Pool.Reconcile].
type ReconcileOptions struct {
	// Rest is called between directories and between mends, with no lock held. It may wait, and its error ends the work.
	Rest func() error
	// MayNotify says whether the NameNodes hear of one more vanished replica now, and not only from the next full report.
	MayNotify func() bool
}

// Findings count what a comparison of disk and memory came to.
type Findings struct {
	Blocks int // That had files on the volume.

	Forgotten  int // Replicas whose block file was gone.
	Adopted    int // Replicas that were not in the map, or were in it with another volume or generation stamp.
	Corrupt    int
	Duplicates int // Deleted.
	Orphans    int // Meta files that were deleted.
	Deferred   int // Differences that are left for the next comparison.
	Failures   int // Directories and blocks that could not be examined or mended.
}

// Reconcile compares the pool's finalized replicas on a volume with the map, and mends the differences. It blocks.
//
// The comparison holds no lock and only names the blocks to look at. What is
// done about each is decided under its transition lock, from a fresh look at its files.
func (p *Pool) Reconcile(v *Volume, opts ReconcileOptions) (Findings, error) {
	slice := p.sliceOn(v)
	if slice == nil {
		return Findings{}, ErrClosed
	}
	v.scan.reconciling.Lock()
	defer v.scan.reconciling.Unlock()
	c := &comparison{Pool: p, ReconcileOptions: opts, slice: slice, earlier: v.scan.doubts[p.ID()], doubts: doubts{}}
	if err := c.run(); err != nil {
		return c.Findings, err
	}
	if v.scan.doubts == nil {
		v.scan.doubts = map[string]doubts{}
	}
	v.scan.doubts[p.ID()] = c.doubts
	return c.Findings, nil
}

// comparison is one run of [Pool.Reconcile].
type comparison struct {
	*Pool
	ReconcileOptions
	Findings
	slice *poolSlice

	known           []int64 // The slice's finalized replicas at the start, sorted.
	sighted         []bool  // For each of known.
	earlier, doubts doubts
}

func (c *comparison) run() error {
	c.known = c.finalizedOn(c.slice)
	c.sighted = make([]bool, len(c.known))
	if err := c.slice.Survey(vfs.Background(c.slice.volume.fs, unpaced), layout.Finalized, c); err != nil {
		if errors.Is(err, fs.ErrNotExist) {
			c.slice.volume.NoteError(err)
		}
		return err
	}
	for i, id := range c.known {
		if !c.sighted[i] && c.get(id).slice == c.slice {
			if err := c.examine(layout.Sighting{ID: id}); err != nil {
				return err
			}
		}
	}
	return nil
}

// finalizedOn lists the ids of a slice's finalized replicas, sorted.
func (p *Pool) finalizedOn(slice *poolSlice) []int64 {
	ids := make([]int64, 0, max(slice.volume.blocks.Load(), 0))
	for i := range p.shards {
		sh := &p.shards[i]
		sh.mu.Lock()
		for id, f := range sh.finalized {
			if int(uint16(f.lengthAndVolume)) == slice.volume.index {
				ids = append(ids, id)
			}
		}
		sh.mu.Unlock()
	}
	slices.Sort(ids)
	return ids
}

// Sighted implements [layout.Surveyor].
func (c *comparison) Sighted(seen layout.Sighting) error {
	c.Blocks++
	if seen.Misplaced {
		return c.examine(seen)
	}
	if i, ok := slices.BinarySearch(c.known, seen.ID); ok {
		c.sighted[i] = true
	}
	r := c.get(seen.ID)
	if r.slice == c.slice && r.NumBytes == seen.Length && slices.Contains(seen.GenStamps, r.GenStamp) && !seen.Odd {
		return nil
	}
	return c.examine(seen)
}

// Listed implements [layout.Surveyor].
func (c *comparison) Listed(failure error) error {
	if failure != nil {
		c.Failures++
		c.log().Warn("cannot list a directory of replicas", "error", failure)
	}
	return c.rest()
}

func (c *comparison) rest() error {
	if !c.slice.serving() || c.slice.volume.ended() {
		return ErrClosed
	}
	return c.Rest()
}

// examine mends one block. A failure to is no reason to stop, so it fails only if the comparison must end.
func (c *comparison) examine(seen layout.Sighting) error {
	if err := c.rest(); err != nil {
		return err
	}
	defer c.store.metrics.ObserveSince(metrics.CheckAndUpdateOp, time.Now())
	c.lock(seen.ID)
	defer c.unlock(seen.ID)
	if err := c.mend(seen); err != nil {
		c.Failures++
		c.log().Warn("cannot reconcile a block with its files", "block", hdfs.Block{ID: seen.ID}, "dir", c.slice.volume.dir, "error", err)
	}
	return nil
}
