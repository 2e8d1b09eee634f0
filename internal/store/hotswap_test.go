package store

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func TestRemoveVolumeAndAddItBack(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		other, err := r.store.AddPool(otherNamespace)
		r.must(err)
		r.fillWith(3)
		r.warm(hdfs.Block{ID: 1, GenStamp: genStamp})
		old := r.obedient(r.Pool, 3).Volume()
		began := time.Now()
		r.must(r.store.RemoveVolume(r.dir(1) + "/"))
		r.wantTook(began, 0, 0)
		r.wantNews("removed volume1")
		r.wantVolumes([]int{0})
		r.wantBlocks(0, 2)
		r.wantErr(r.Open(hdfs.Block{ID: 1, GenStamp: genStamp}, new(Reader)), ErrNotFound)
		_, err = os.Stat(r.dir(1) + "/in_use.lock")
		r.wantErr(err, fs.ErrNotExist)
		if n := r.openFiles(); n != 0 {
			r.t.Errorf("%d files are still open", n)
		}

		r.must(r.add(1))
		r.wantNews("added volume1")
		r.wantBlocks(0, 1, 2, 3)
		r.wantReplica(hdfs.RWR, hdfs.Block{ID: 3, GenStamp: genStamp, NumBytes: 700})
		if v := r.store.Volumes()[1]; v.Storage() != old.Storage() || v.Index() != 2 || other.sliceOn(v) == nil {
			r.t.Errorf("it is back as %+v, number %d", v.Storage(), v.Index())
		}
		r.wantAtRest()
	})
}

func TestNewVolumesJoinTheRotation(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		r.fillWith(4)
		r.must(errors.Join(r.add(2), r.add(3), r.add(3)))
		r.wantNews("added volume2", "added volume3")
		for id, want := range []int{0, 1, 2, 3, 0} { // As Hadoop's goes on.
			r.finalized(int64(4+id), 1)
			if info, _ := r.Lookup(int64(4 + id)); info.Volume.Index() != want {
				r.t.Errorf("block %d is on volume %d, want %d", 4+id, info.Volume.Index(), want)
			}
		}
	})
}

func TestAddedVolumeWithDuplicates(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		for _, id := range []int64{7, 0, 8, 1, 9, 2} {
			r.finalized(id, 700)
		}
		r.must(r.store.RemoveVolume(r.dir(1)))
		r.finalized(0, 900)
		r.finalized(1, 10)
		busy := r.writer(r.CreateRBW(requestFor(2)))
		r.must(r.add(1))
		r.wantReplica(hdfs.Finalized, hdfs.Block{ID: 0, GenStamp: genStamp, NumBytes: 900})
		r.wantReplica(hdfs.Finalized, hdfs.Block{ID: 1, GenStamp: genStamp, NumBytes: 700})
		r.write(busy, 10, 10)
		r.must(busy.Finalize(FinalizeOptions{}))
		busy.Close()
		r.wantBlocks(0, 1, 2, 7, 8, 9)
		if paths, _ := r.replicaFiles(); len(paths) != 2*9 {
			r.t.Errorf("the files are %q", paths)
		}
		for range 2 { // A difference may have to be seen twice.
			for _, v := range r.store.Volumes() {
				_, err := r.Reconcile(v, ReconcileOptions{Rest: func() error { return nil }, MayNotify: func() bool { return true }})
				r.must(err)
			}
		}
		r.wantAtRest()
	})
}

func TestDuplicatesTakeOverFromAVolumeThatLeaves(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		for _, id := range []int64{7, 0, 8, 1, 9, 2} {
			r.finalized(id, 700)
		}
		r.must(r.store.RemoveVolume(r.dir(1)))
		r.finalized(0, 700)
		r.finalized(1, 900) // So its duplicate is out of date.
		r.finalized(2, 700)
		r.must(r.add(1))
		r.Invalidate([]hdfs.Block{{ID: 2, GenStamp: genStamp}})
		r.wantEvents("deleted 1000")

		r.must(r.store.RemoveVolume(r.dir(0)))
		r.wantEvents("received 1000 700 DISK")
		r.wantBlocks(0)
		r.wantReplica(hdfs.Finalized, hdfs.Block{GenStamp: genStamp, NumBytes: 700})
	})
}

func TestDirsAreAllThatCanBeRemoved(t *testing.T) {
	withVolumes(t, 1, func(r *volumeRig) {
		r.restart()
		r.fillUp(1)
		r.put(r.dir(2), nil)
		if full, broken := r.add(1), r.add(2); full != nil || broken == nil {
			r.t.Fatalf("the full volume got %v, and the broken one %v", full, broken)
		}
		for last := 2; last > 0; last-- {
			if got, want := r.store.Dirs(), []string{r.dir(0), r.dir(1), r.dir(2)}[:last+1]; !slices.Equal(got, want) {
				r.t.Fatalf("got %q, want %q", got, want)
			}
			r.must(r.store.RemoveVolume(r.dir(last)))
		}
	})
}

func TestAddVolumeRefusals(t *testing.T) {
	version := func(r *volumeRig, old, replacement string) {
		text := strings.Replace(r.read(r.dir(0)+"/current/VERSION"), "storageID=", "storageID=x", 1)
		r.put(r.dir(1)+"/current/VERSION", []byte(strings.Replace(text, old, replacement, 1)))
	}
	for says, spoil := range map[string]func(*volumeRig){
		"is that of":      func(r *volumeRig) { version(r, "storageID=x", "storageID=") },
		"datanodeUuid":    func(r *volumeRig) { version(r, "datanodeUuid=", "datanodeUuid=x") },
		"clusterIDs":      func(r *volumeRig) { version(r, "CID-test", "CID-other") },
		"not a directory": func(r *volumeRig) { r.put(r.dir(1), nil) },
		"locked":          func(r *volumeRig) { r.must(os.Symlink(r.dir(0), r.dir(1))) },
	} {
		withVolumes(t, 1, func(r *volumeRig) {
			r.restart()
			spoil(r)
			if err := r.add(1); err == nil || !strings.Contains(err.Error(), says) {
				r.t.Errorf("got %v, want an error about %s", err, says)
			}
			r.wantVolumes([]int{0}, 1)
			if _, err := os.Stat(r.dir(1) + "/current/" + namespace.Pool); err == nil && says != "locked" {
				r.t.Errorf("%s: the directory was formatted", says)
			}
			r.must(r.store.RemoveVolume(r.dir(1)))
			r.wantVolumes([]int{0})
			r.wantNews()
		})
	}
}

func TestOrdersThatMakeNoSense(t *testing.T) {
	r := started(t)
	dir := r.opts.Volumes[0].Dir
	unloaded, err := New(r.opts)
	r.must(err)
	for i, tc := range []struct {
		err  error
		says string
	}{
		{r.store.RemoveVolume(dir), "last volume"},
		{r.store.RemoveVolume(dir + "x"), "not a data directory"},
		{r.store.AddVolume(VolumeOptions{Dir: dir, Type: hdfs.SSD}), "cannot be changed"},
		{r.store.DeletePool(namespace.Pool, true), "still running"},
		{r.store.DeletePool("..", true), "no block pool"},
		{r.store.DeletePool("", true), "no block pool"},
		{r.store.DeletePool("VERSION", true), "no block pool"},
		{unloaded.AddVolume(VolumeOptions{Dir: dir + "x"}), "not loaded"},
		{unloaded.RemoveVolume(dir), "not loaded"},
		{unloaded.DeletePool("BP-2", true), "not loaded"},
	} {
		if tc.err == nil || !strings.Contains(tc.err.Error(), tc.says) {
			t.Errorf("order %d: got %v, want an error about %s", i, tc.err, tc.says)
		}
	}
	r.finalized(blockID, 1)
}

func TestFailedVolumeIsReplaced(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		r.fillWith(2)
		mend := r.breakDir(r.dir(0))
		r.wantErr(r.Open(hdfs.Block{GenStamp: genStamp}, new(Reader)), syscall.ENOTDIR)
		r.wantNews("removed volume0", "failed volume0")
		before := r.store.Failures()
		r.heartbeat()
		if err, after := r.add(0), r.store.Failures(); err == nil || after.LostCapacity != before.LostCapacity || !after.Last.Equal(before.Last) {
			r.t.Errorf("failures went from %+v to %+v, with %v", before, after, err)
		}
		mend()
		r.must(r.add(0))
		r.wantNews("added volume0")
		r.wantVolumes([]int{1, 0})
		r.wantBlocks(0, 1)
		if n := r.store.Stats().VolumeFailures; n != 1 {
			r.t.Errorf("%d failures are counted", n)
		}
	})
}

// Whichever call a hung disk has caught, the volume leaves in bounded time, and the call leaves no ghost when it returns.
func TestRemoveHungVolume(t *testing.T) {
	stored := hdfs.Block{ID: 0, GenStamp: genStamp, NumBytes: 700}
	for name, call := range map[string]func(r *volumeRig) error{
		"read": func(r *volumeRig) error {
			var reader Reader
			defer reader.Close()
			return r.Open(stored, &reader)
		},
		"write": func(r *volumeRig) error {
			w, err := r.CreateRBW(requestFor(2))
			if err != nil {
				return err
			}
			defer w.Close()
			return w.Finalize(FinalizeOptions{Sync: true})
		},
		"append": func(r *volumeRig) error {
			req := request(genStamp, genStamp+1, 700)
			req.Block.ID = 0
			return closing(r.Append(req))
		},
		"truncate": func(r *volumeRig) error { return r.truncate(stored, genStamp+1, 0, 10) },
		"copy":     func(r *volumeRig) error { return r.truncate(stored, genStamp+1, 5, 10) },
		"delete": func(r *volumeRig) error {
			r.Invalidate([]hdfs.Block{stored})
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			for nth, hung := int32(1), true; hung; nth++ {
				withVolumes(t, 2, func(r *volumeRig) {
					r.restart()
					r.fillWith(2)
					v := r.store.Volumes()[0]
					var seen atomic.Int32
					_, release := r.disk.Stall(func(op vfs.Op) bool { return strings.Contains(op.Path, "volume0") && seen.Add(1) >= nth })
					defer release()
					returned := inBackground(func() error { return call(r) })
					synctest.Wait()
					if hung = seen.Load() >= nth; !hung {
						r.must(<-returned)
						return
					}
					began := time.Now()
					r.must(r.store.RemoveVolume(r.dir(0)))
					r.wantTook(began, 0, 2*partingTime)
					r.wantBlocks(1)
					r.takeEvents()

					release()
					r.t.Log("the call returned", <-returned)
					<-v.unlocked
					synctest.Wait()
					r.wantBlocks(1)
					if events := r.takeEvents(); slices.ContainsFunc(events, func(e string) bool { return strings.HasPrefix(e, "receiv") }) ||
						v.blocks.Load() != 0 || r.store.Stats().PendingDeletions != 0 || r.openFiles() != 0 {
						r.t.Fatalf("hung at %d: events %q, %d replicas, %+v, %d open files", nth, events, v.blocks.Load(), r.store.Stats(), r.openFiles())
					}
					r.finalized(0, 700)
					r.finalized(2, 700)
				})
			}
		})
	}
}

func TestWriterCaughtOnARemovedVolume(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		caught := r.writer(r.CreateRBW(requestFor(0)))
		r.write(caught, 700, 700)
		r.must(r.store.RemoveVolume(r.dir(0)))
		r.wantBlocks()
		r.wantErr(r.add(0), vfs.ErrLocked) // Its write may yet land.

		next := r.writer(r.CreateRBW(requestFor(0)))
		r.wantErr(caught.Finalize(FinalizeOptions{}), ErrNotFound)
		caught.Close()
		r.write(next, 900, 900)
		r.must(next.Finalize(FinalizeOptions{}))
		next.Close()
		synctest.Wait()
		r.must(r.add(0))
		r.wantReplica(hdfs.Finalized, hdfs.Block{GenStamp: genStamp, NumBytes: 900})
		r.wantAtRest()
	})
}

func TestRemovalFreesThoseWhoQueueForAHungDisk(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.opts.Volumes[1].Type = hdfs.SSD
		r.restart()
		_, release := r.disk.Stall(faultfs.On(vfs.OpOpen, "volume0"))
		var calls sync.WaitGroup
		defer calls.Wait()
		defer release()
		var refused atomic.Int32
		for id := range int64(maxFileOperations + 5) {
			calls.Go(func() {
				if errors.Is(closing(r.CreateRBW(requestFor(id))), ErrVolumeRemoved) {
					refused.Add(1)
				}
			})
		}
		synctest.Wait()
		r.must(r.store.RemoveVolume(r.dir(0)))
		if refused.Load() != 5 {
			r.t.Errorf("%d calls were refused, want 5", refused.Load())
		}
	})
}

func TestHotSwapUnderLoad(t *testing.T) {
	r := newRig(t, hdfs.Disk, hdfs.Disk)
	r.opts.Clock = nil
	r.restart()
	var finalized sync.Map
	var next atomic.Int64
	var done atomic.Bool
	var load sync.WaitGroup
	for range 4 {
		load.Go(func() {
			for !done.Load() {
				b := hdfs.Block{ID: next.Add(1), GenStamp: genStamp}
				if w, err := r.CreateRBW(requestFor(b.ID)); err == nil {
					if w.Finalize(FinalizeOptions{}) == nil {
						finalized.Store(b.ID, true)
					}
					w.Close()
				}
				var reader Reader
				if r.Open(b, &reader) == nil {
					reader.Close()
				}
			}
		})
	}
	stop := func() {
		done.Store(true)
		load.Wait()
	}
	defer stop()
	for round := range 10 {
		mark := next.Load()
		expect.Eventually(r.t, "the load goes on", func() bool { return next.Load() > mark+20 })
		opts := r.opts.Volumes[round%2]
		r.must(r.store.RemoveVolume(opts.Dir))
		r.Report(func(v *Volume, replica hdfs.Replica) {
			if v.Dir() == opts.Dir {
				t.Errorf("%v is a ghost", replica)
			}
		})
		r.must(r.store.AddVolume(opts))
	}
	stop()
	for id := range finalized.Range {
		if info, _ := r.Lookup(id.(int64)); info.Volume == nil || info.State != hdfs.Finalized {
			t.Errorf("block %d is %+v", id, info)
		}
	}
}

func TestRemovePool(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		other, err := r.store.AddPool(otherNamespace)
		r.must(err)
		r.fillWith(2)
		r.warm(hdfs.Block{GenStamp: genStamp})
		r.obedient(r.Pool, 2)
		r.must(closing(other.CreateRBW(requestFor(0))))
		r.store.RemovePool(namespace.Pool)
		r.store.RemovePool(namespace.Pool)
		u := r.heartbeat()
		if len(r.report()) != 0 || len(r.store.Pools()) != 1 || r.openFiles() != 0 ||
			u[0].DfsUsed+u[1].DfsUsed != MetaHeaderLen || u[0].NumBlocks+u[1].NumBlocks != 1 {
			r.t.Fatalf("reports %v, with the usage %+v", r.report(), u)
		}
		if closing(r.CreateRBW(requestFor(3))) == nil {
			r.t.Error("wrote to a pool that has left")
		}

		r.store.RemovePool(other.ID())
		r.must(r.add(2)) // With no pool, there is nothing to format it for.
		r.Pool, err = r.store.AddPool(namespace)
		r.must(err)
		r.wantNews("added volume2")
		r.wantBlocks(0, 1, 2)
	})
}

func TestDeletePool(t *testing.T) {
	for file, needsForce := range map[string]bool{
		"tmp/blk_1": false, "scanner.cursor": false, "current/dfsUsed": false,
		leaf + "/blk_1": true, "current/rbw/blk_1": true, "current/lazypersist/subdir0/subdir0/blk_1": true, "previous/finalized/blk_1": true,
	} {
		r := started(t, hdfs.Disk, hdfs.Disk)
		_, err := r.store.AddPool(otherNamespace)
		r.must(err)
		r.must(os.MkdirAll(r.path(0, leaf), 0o700))
		r.put(r.path(1, file), nil)
		r.store.RemovePool(namespace.Pool)
		before := r.tree()
		if err := r.store.DeletePool(namespace.Pool, false); (err != nil) != needsForce || needsForce && !slices.Equal(before, r.tree()) {
			t.Errorf("with %s: %v, leaving %q", file, err, r.tree())
		}
		r.must(r.store.DeletePool(namespace.Pool, needsForce))
		for _, v := range r.opts.Volumes {
			names, err := vfs.List(vfs.OS{}, v.Dir+"/current")
			if slices.Sort(names); err != nil || !slices.Equal(names, []string{"BP-2", "VERSION"}) {
				t.Errorf("with %s: %q are left, %v", file, names, err)
			}
		}
	}
}

func TestDeletePoolCutShortLeavesAPoolThatLoads(t *testing.T) {
	for nth, cut := 1, true; cut; nth++ {
		r := started(t)
		r.finalized(blockID, 700)
		r.store.RemovePool(namespace.Pool)
		seen := 0
		heal := r.disk.Fail(func(vfs.Op) bool { seen++; return seen >= nth }, os.ErrPermission)
		cut = r.store.DeletePool(namespace.Pool, true) != nil
		heal()
		r.restart()
	}
}
