// Package verify reads every replica on some volumes, and compares it with its checksums.
//
// It asks no DataNode or NameNode, changes nothing and takes no lock. A DataNode may be using the volume, or start
// to: so a fault does not count if a second listing, after all the reading, shows that the replica's files have changed.
package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// Verifier checks volumes, all at once.
type Verifier struct {
	FS   vfs.FS
	Jobs int // How many replicas of a volume are read at once.

	listed, read atomic.Int64 // Of [work].
}

// replicaCost is how many bytes could be read in the time that it takes to open a replica. It keeps the progress of small ones even.
const replicaCost = 64 << 10

func work(r *replica) int64 { return replicaCost + max(r.length, 0) }

// Progress gives the share of the replicas listed so far that has been read. Any goroutine may call it.
func (v *Verifier) Progress() float64 {
	return float64(v.read.Load()) / float64(max(v.listed.Load(), 1))
}

// Run checks the volumes at dirs. If ctx ends first, those that are not done say so.
func (v *Verifier) Run(ctx context.Context, dirs []string) *Report {
	report := new(Report)
	var seen []string
	for _, dir := range dirs {
		resolved, _ := v.FS.RealPath(dir) // What is wrong with it comes out below.
		if resolved = cmp.Or(resolved, dir); !slices.Contains(seen, resolved) {
			seen = append(seen, resolved)
			report.Volumes = append(report.Volumes, &Volume{Dir: dir, Faults: []Fault{}})
		}
	}
	var volumes sync.WaitGroup
	for _, volume := range report.Volumes {
		volumes.Go(func() {
			if err := v.checkVolume(ctx, volume); err != nil {
				volume.Error = err.Error()
			}
		})
	}
	volumes.Wait()
	report.Clean = report.Complete() && !slices.ContainsFunc(report.Volumes, func(v *Volume) bool { return len(v.Faults) > 0 })
	return report
}

func (v *Verifier) checkVolume(ctx context.Context, volume *Volume) error {
	pools, err := v.poolsOf(volume.Dir)
	if err != nil {
		return err
	}
	_, volume.InUse = layout.InUse(volume.Dir)
	replicas := listReplicas(v.FS, volume.Dir, pools)
	for i := range replicas {
		v.listed.Add(work(&replicas[i]))
	}

	var mu sync.Mutex
	suspects := map[replica]Fault{}
	var readers errgroup.Group
	readers.SetLimit(v.Jobs)
	for i := 0; i < len(replicas) && ctx.Err() == nil; i++ {
		r := &replicas[i]
		if r.unfinished && volume.InUse {
			v.read.Add(work(r))
			volume.Changing++
			continue
		}
		readers.Go(func() error {
			found := r.check(ctx, v.FS, func(n int) { v.read.Add(int64(n)) })
			v.read.Add(work(r) - found.bytes)
			mu.Lock()
			defer mu.Unlock()
			if found.fault != nil {
				suspects[*r] = *found.fault
			} else if ctx.Err() == nil {
				volume.countGood(r, found)
			}
			return nil
		})
	}
	_ = readers.Wait() // None fails.

	volume.confirm(suspects, func() []replica { return listReplicas(v.FS, volume.Dir, pools) })
	if ctx.Err() != nil {
		return fmt.Errorf("interrupted (%w)", context.Cause(ctx))
	}
	return nil
}

// poolsOf fails for anything but a volume whose replicas are all where they belong.
func (v *Verifier) poolsOf(dir string) ([]layout.PoolDescription, error) {
	if _, err := v.FS.Stat(dir); err != nil {
		return nil, err
	}
	d, err := layout.Describe(v.FS, dir)
	if err != nil {
		return nil, v.withHint(err, dir)
	}
	interrupted := d.Interrupted
	for _, pool := range d.Pools {
		interrupted, err = interrupted || pool.Interrupted, cmp.Or(err, pool.Err)
	}
	if interrupted {
		return nil, errors.New("an upgrade or a rollback is under way, or was cut short: let a DataNode finish it first")
	}
	return d.Pools, v.withHint(err, "/")
}

func (v *Verifier) withHint(err error, dir string) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; run verify as the DataNode's user", err)
	}
	for dir, _ = filepath.Abs(dir); dir != filepath.Dir(dir); {
		dir = filepath.Dir(dir)
		if _, notVolume := layout.Describe(v.FS, dir); notVolume == nil {
			return fmt.Errorf("it is no volume, but lies within one: name %s", dir)
		}
	}
	return err
}

func (v *Volume) countGood(r *replica, found outcome) {
	v.Good, v.Bytes = v.Good+1, v.Bytes+found.bytes
	if r.unfinished {
		v.Unfinished++
	}
	if found.withoutChecksums {
		v.WithoutChecksums++
	}
}

// confirm keeps the faults of replicas that have not changed meanwhile. Whatever a DataNode does to one changes its
// directory, its generation stamp or its length. A directory that can no longer be listed shows no change: its disk may have died.
func (v *Volume) confirm(suspects map[replica]Fault, listAgain func() []replica) {
	if len(suspects) == 0 {
		return
	}
	var unlisted []string
	for _, r := range listAgain() {
		if fault, ok := suspects[r]; ok {
			v.Faults = append(v.Faults, fault)
			delete(suspects, r)
		} else if r.unlisted != "" {
			unlisted = append(unlisted, r.dir+"/")
		}
	}
	for r, fault := range suspects {
		if slices.ContainsFunc(unlisted, func(dir string) bool { return strings.HasPrefix(r.dir+"/", dir) }) {
			v.Faults = append(v.Faults, fault)
		} else {
			v.Changing++
		}
	}
	slices.SortFunc(v.Faults, func(a, b Fault) int { return cmp.Compare(a.Path, b.Path) })
}
