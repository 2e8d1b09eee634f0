package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

var unhurried = ReconcileOptions{Rest: func() error { return nil }, MayNotify: func() bool { return true }}

// reconcile compares each volume in turn.
func (r *rig) reconcile() {
	r.t.Helper()
	for _, v := range r.store.Volumes() {
		_, err := r.Reconcile(v, unhurried)
		r.must(err)
	}
}

// filesByVolume names the files of blocks, such as "0:blk 1:1000" for a block file on one volume and a meta file on the next.
func (r *rig) filesByVolume() string {
	var names []string
	for i := range r.opts.Volumes {
		entries, _ := os.ReadDir(r.path(i, leaf))
		for _, e := range entries {
			name := strings.TrimSuffix(strings.TrimPrefix(e.Name(), blockFile+"_"), ".meta")
			names = append(names, fmt.Sprint(i, ":", strings.Replace(name, blockFile, "blk", 1)))
		}
	}
	return strings.Join(names, " ")
}

func (r *rig) mapped() string {
	if info, ok := r.Lookup(blockID); ok {
		return fmt.Sprint(info.GenStamp, " ", info.NumBytes, " ", info.Volume.Storage().Type)
	}
	return ""
}

func TestReconcile(t *testing.T) {
	data := func(r *rig, volume int) string { return r.path(volume, leaf, blockFile) }
	meta := func(r *rig, volume int, genStamp int64) string { return r.path(volume, leaf, metaFile(genStamp)) }
	const both, asItWas, corrupt = "0:blk 0:1000", "1000 700 DISK", "corrupt 1000"
	const doubled = both + " 1:blk 1:1000"
	type outcome struct{ event, files, mapped string }
	for name, tc := range map[string]struct {
		unknown       bool // The map starts without the replica, and otherwise with 700 bytes on the first volume.
		meddle        func(r *rig)
		first, second outcome // The second is the first, with no event, if it is zero.
	}{
		"no difference": {meddle: func(*rig) {}, first: outcome{"", both, asItWas}},
		"both files gone": {
			meddle: func(r *rig) { r.must(os.RemoveAll(r.path(0, "current/finalized/subdir1"))) },
			first:  outcome{event: "deleted 1000"},
		},
		"block file gone": {
			meddle: func(r *rig) { r.must(os.Remove(data(r, 0))) },
			first:  outcome{"deleted 1000", "0:1000", ""}, second: outcome{"", "0:1000", ""},
		},
		"meta file gone": {
			meddle: func(r *rig) { r.must(os.Remove(meta(r, 0, 1000))) },
			first:  outcome{corrupt, "0:blk", asItWas}, second: outcome{corrupt, "0:blk", asItWas},
		},
		"shorter": {
			meddle: func(r *rig) { r.must(os.Truncate(data(r, 0), 512)) },
			first:  outcome{corrupt, both, "1000 512 DISK"},
		},
		"longer": {
			meddle: func(r *rig) { r.must(os.Truncate(data(r, 0), 900)) },
			first:  outcome{corrupt, both, asItWas}, second: outcome{corrupt, both, asItWas},
		},
		"newer generation stamp": {
			meddle: func(r *rig) { r.must(os.Rename(meta(r, 0, 1000), meta(r, 0, 1001))) },
			first:  outcome{"received 1001 700 DISK", "0:blk 0:1001", "1001 700 DISK"},
		},
		"older generation stamp": {
			meddle: func(r *rig) { r.must(os.Rename(meta(r, 0, 1000), meta(r, 0, 999))) },
			first:  outcome{corrupt, "0:blk 0:999", asItWas}, second: outcome{corrupt, "0:blk 0:999", asItWas},
		},
		"a meta file to spare": {
			meddle: func(r *rig) { r.put(meta(r, 0, 1001), metaOf(700)) },
			first:  outcome{"", both + " 0:1001", asItWas},
		},
		"a symbolic link": {
			meddle: func(r *rig) {
				r.must(os.Rename(data(r, 0), r.path(0, "elsewhere")))
				r.must(os.Symlink(r.path(0, "elsewhere"), data(r, 0)))
			},
			first: outcome{corrupt, both, asItWas}, second: outcome{corrupt, both, asItWas},
		},
		"a FIFO": {
			meddle: func(r *rig) { r.must(errors.Join(os.Remove(meta(r, 0, 1000)), unix.Mkfifo(meta(r, 0, 1000), 0o644))) },
			first:  outcome{corrupt, both, asItWas}, second: outcome{corrupt, both, asItWas},
		},
		"carried to another volume": {
			meddle: func(r *rig) {
				r.must(os.Rename(r.path(0, "current/finalized/subdir1"), r.path(1, "current/finalized/subdir1")))
			},
			first: outcome{"received 1000 700 SSD", "1:blk 1:1000", "1000 700 SSD"},
		},
		"carried to the wrong directory": {
			meddle: func(r *rig) { r.must(os.Rename(r.path(0, leaf), r.path(0, "current/finalized/subdir200"))) },
			first:  outcome{"", both, asItWas},
		},
		"a copy in the wrong directory": {
			meddle: func(r *rig) { r.plant(0, "current/finalized/subdir1/subdir3", 1001, 900) },
			first:  outcome{"", both, asItWas},
		},

		"unknown": {
			unknown: true, meddle: func(r *rig) { r.plant(0, leaf, 1000, 700) },
			first: outcome{"received 1000 700 DISK", both, asItWas},
		},
		"unknown, in the wrong directory": {
			unknown: true, meddle: func(r *rig) { r.plant(0, "current/finalized", 1000, 700) },
			first: outcome{"received 1000 700 DISK", both, asItWas},
		},
		"unknown and incomplete": {
			unknown: true, meddle: func(r *rig) { r.plant(0, leaf, 1000, 700); r.must(os.Truncate(data(r, 0), 100)) },
			first: outcome{"", both, ""}, second: outcome{"received 1000 100 DISK", both, "1000 100 DISK"},
		},
		"a lone block file": {
			unknown: true, meddle: func(r *rig) { r.put(data(r, 0), content[:700]) },
			first: outcome{"", "0:blk", ""}, second: outcome{"received 0 700 DISK", "0:blk", "0 700 DISK"},
		},
		"a lone meta file": {
			unknown: true, meddle: func(r *rig) { r.put(meta(r, 0, 1000), metaOf(700)); r.put(r.path(0, leaf, "x"), nil) },
			first: outcome{"", "0:1000 0:x", ""}, second: outcome{"", "0:x", ""},
		},

		"a lone meta file on another volume": {
			meddle: func(r *rig) { r.put(meta(r, 1, 1000), metaOf(700)) },
			first:  outcome{"", both + " 1:1000", asItWas}, second: outcome{"", both, asItWas},
		},
		"the only meta file, on another volume": {
			meddle: func(r *rig) { r.put(meta(r, 1, 1000), metaOf(700)); r.must(os.Remove(meta(r, 0, 1000))) },
			first:  outcome{corrupt, "0:blk 1:1000", asItWas}, second: outcome{corrupt, "0:blk 1:1000", asItWas},
		},
		"an equal duplicate": {
			meddle: func(r *rig) { r.plant(1, leaf, 1000, 700) },
			first:  outcome{"", doubled, asItWas}, second: outcome{"", both, asItWas},
		},
		"an older duplicate": {
			meddle: func(r *rig) { r.plant(1, leaf, 999, 900) },
			first:  outcome{"", both + " 1:blk 1:999", asItWas}, second: outcome{"", both, asItWas},
		},
		"a newer duplicate": {
			meddle: func(r *rig) { r.plant(1, leaf, 1001, 600) },
			first:  outcome{"", both + " 1:blk 1:1001", asItWas}, second: outcome{"received 1001 600 SSD", "1:blk 1:1001", "1001 600 SSD"},
		},
		"a newer duplicate that is damaged": {
			meddle: func(r *rig) { r.plant(1, leaf, 1001, 700); r.put(data(r, 1), flipped(content[:700], 1)) },
			first:  outcome{"", both + " 1:blk 1:1001", asItWas},
		},
		"a sound duplicate of a damaged replica": {
			meddle: func(r *rig) { r.plant(1, leaf, 1000, 700); r.put(data(r, 0), flipped(content[:700], 1)) },
			first:  outcome{"", doubled, asItWas}, second: outcome{"received 1000 700 SSD", "1:blk 1:1000", "1000 700 SSD"},
		},
		"a duplicate that is to be kept": {
			meddle: func(r *rig) { r.store.opts.KeepDuplicates = true; r.plant(1, leaf, 1000, 700) },
			first:  outcome{"", doubled, asItWas},
		},
		"one directory under two volumes": {
			meddle: func(r *rig) {
				r.must(os.Symlink(r.path(0, "current/finalized/subdir1"), r.path(1, "current/finalized/subdir1")))
			},
			first: outcome{"", doubled, asItWas},
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t, hdfs.Disk, hdfs.SSD)
			if !tc.unknown {
				r.finalized(blockID, 700)
			}
			tc.meddle(r)
			if tc.second == (outcome{}) {
				tc.second = outcome{"", tc.first.files, tc.first.mapped}
			}
			for i, want := range []outcome{tc.first, tc.second} {
				r.reconcile()
				r.settle()
				if got := (outcome{strings.Join(r.takeEvents(), ", "), r.filesByVolume(), r.mapped()}); got != want {
					t.Fatalf("scan %d ended in %q, want %q", i+1, got, want)
				}
			}
		})
	}
}

func TestReconcileKeepsTheAccounts(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.plant(0, leaf, genStamp, 700)
	for _, meddle := range []func(){
		func() {},
		func() { r.plant(1, leaf, genStamp+1, 700) },
		func() { r.must(os.Truncate(r.path(1, leaf, blockFile), 600)) },
		func() { r.must(os.Remove(r.path(1, leaf, blockFile))) },
	} {
		meddle()
		for range 3 {
			r.reconcile()
		}
		r.wantAtRest()
	}
	r.wantNoReplica()
}

func TestReconcileWaitsForAnOperatorsCopy(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.put(r.path(0, leaf, metaFile(genStamp)), metaOf(3000))
	for length := 0; length < 3000; length += 1000 {
		r.reconcile()
		r.put(r.path(0, leaf, blockFile), content[:length+1000])
		r.wantEvents()
	}
	r.reconcile()
	r.wantEvents("received 1000 3000 DISK")

	// A move between file systems copies first, and deletes afterwards.
	r.plant(1, leaf, genStamp, 3000)
	r.reconcile()
	r.must(os.RemoveAll(r.path(0, leaf)))
	r.reconcile()
	r.wantEvents("received 1000 3000 SSD")
	r.wantAtRest()
}

func TestReconcileConcludesNothingFromAFault(t *testing.T) {
	for name, fault := range map[string]func(*rig){
		"a directory cannot be listed": func(r *rig) { r.disk.Fail(faultfs.On(vfs.OpReadDir, "subdir2"), unix.EIO) },
		"nor its files examined":       func(r *rig) { r.disk.Fail(faultfs.On("", "subdir2"), unix.EACCES) },
		"descriptors run out":          func(r *rig) { r.disk.Fail(faultfs.On("", "subdir1"), unix.ENOMEM) },
		"the disk is away":             func(r *rig) { r.must(os.Rename(r.path(0, "current"), r.path(0, "away"))) },
		"the disk goes away in mid-scan": func(r *rig) {
			r.disk.Before(func(op vfs.Op) error {
				if op.Kind == vfs.OpReadDir && filepath.Base(op.Path) == "subdir1" {
					r.must(os.Rename(r.path(0, "current"), r.path(0, "away")))
				}
				return nil
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.finalized(blockID, 700)
			fault(r)
			if found, err := r.Reconcile(r.store.Volumes()[0], unhurried); err == nil && found.Failures == 0 {
				t.Errorf("the fault went unnoticed: %+v", found)
			}
			if r.wantEvents(); r.mapped() != "1000 700 DISK" {
				t.Errorf("the map has %q", r.mapped())
			}
		})
	}
}

func TestReconcileAdoptsNothingFromAVolumeThatLeaves(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.finalized(blockID, 700)
	v, opts, steps := r.store.Volumes()[0], unhurried, 0
	opts.Rest = func() error {
		if steps++; steps == 2 {
			return r.store.RemoveVolume(v.Dir())
		}
		return nil
	}
	if _, err := r.Reconcile(v, opts); err == nil {
		t.Error("the comparison went on")
	}
	r.wantEvents()
	r.wantNoReplica()
	r.wantFile(r.path(0, leaf, blockFile), content[:700])
}

func TestReconcileTakesNoChangeForADifference(t *testing.T) {
	meddleAtEveryStep(t, faultfs.On("", "finalized"), func(r *rig) { r.reconcile(); r.reconcile() })
}

// A listing is out of date by the time that it is compared.
func TestReconcileDoesNotActOnAStaleListing(t *testing.T) {
	for name, meddle := range meddlers {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, hdfs.Disk, hdfs.SSD)
			var afterListing func()
			r.opts.FS = vfs.Intercept(r.disk, func(op vfs.Op, do func() error) error {
				err := do()
				if op.Kind == vfs.OpReadDir && op.Path == r.path(0, leaf) && afterListing != nil {
					afterListing()
				}
				return err
			})
			r.restart()
			r.finalized(blockID, 2000)
			var want string
			afterListing = func() { meddle(r); r.takeEvents(); want = r.mapped() + r.filesByVolume() }
			r.reconcile()
			if r.wantEvents(); r.mapped()+r.filesByVolume() != want {
				t.Errorf("there is %q and %q, want %q", r.mapped(), r.filesByVolume(), want)
			}
			r.wantAtRest()
		})
	}
}

func TestNoFalseFindingUnderLoad(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	seed := rand.Uint64()
	t.Log("seed", seed)
	var workers, scanners sync.WaitGroup
	var done atomic.Bool
	var rounds, deletions atomic.Int64
	for _, v := range r.store.Volumes() {
		scanners.Go(func() {
			for !done.Load() {
				found, err := r.Reconcile(v, unhurried)
				if found.Blocks = 0; err != nil || found != (Findings{}) {
					t.Errorf("found %+v, %v", found, err)
				}
				rounds.Add(1)
			}
		})
		scanners.Go(func() {
			for !done.Load() {
				w := r.Walk(v)
				for b, more, _ := w.Next(); more; b, more, _ = w.Next() {
					if err := w.Verify(b, unpaced); err != nil && !errors.Is(err, ErrChanged) {
						t.Error(err)
					}
				}
			}
		})
	}
	for id := range int64(4) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(id)))
			for step := 0; (step < 100 || rounds.Load() < 100) && !t.Failed(); step++ {
				if err := r.churn(id, random, &deletions); err != nil {
					t.Error(err)
				}
			}
		})
	}
	workers.Wait()
	done.Store(true)
	scanners.Wait()
	r.wantAtRest()
	bad := slices.DeleteFunc(r.takeEvents(), func(event string) bool { return strings.HasPrefix(event, "receiv") })
	if int64(len(bad)) != deletions.Load() || slices.ContainsFunc(bad, func(event string) bool { return !strings.HasPrefix(event, "deleted") }) {
		t.Errorf("after %d deletions the NameNodes heard %q", deletions.Load(), bad)
	}
	for _, replica := range r.report() {
		r.wantReplica(hdfs.Finalized, replica.Block)
	}
}

// churn makes one change to a block, or creates it.
func (r *rig) churn(id int64, random *rand.Rand, deletions *atomic.Int64) error {
	info, exists := r.Lookup(id)
	req := request(info.GenStamp, info.GenStamp+random.Int64N(2), info.NumBytes)
	req.Block.ID = id
	open := r.Append
	switch choice := random.IntN(6); {
	case !exists:
		req.Block.GenStamp, req.NewGenStamp, open = genStamp, 0, r.CreateRBW
	case choice == 0:
		deletions.Add(1)
		r.Invalidate([]hdfs.Block{info.Block})
		return nil
	case choice == 1:
		return r.truncate(info.Block, info.GenStamp+1, 0, info.NumBytes/2)
	case choice <= 3:
		return r.Move(info.Block, hdfs.Disk+hdfs.SSD-info.Volume.Storage().Type)
	}
	w, err := open(req)
	if err == nil {
		length := info.NumBytes + 1 + random.Int64N(900)
		r.write(w, length, length)
	}
	return finishing(w, err)
}

// BenchmarkReconcile shows the cost for each replica of a comparison that finds nothing.
func BenchmarkReconcile(b *testing.B) {
	const replicas = 50_000
	r := started(b)
	for id := range int64(replicas) {
		path := r.path(0, fmt.Sprintf("current/finalized/subdir0/subdir%d/blk_%d", id>>8&31, id>>13<<21|id&0x1fff))
		r.put(path, nil)
		r.put(path+"_1000.meta", metaOf(0))
	}
	r.restart()
	b.ReportAllocs()
	for b.Loop() {
		r.reconcile()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/replicas, "ns/replica")
}
