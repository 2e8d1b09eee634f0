package store

import (
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

const savedLeaf = "current/lazypersist/subdir1/subdir2"

// smallBlock keeps these tests within the stingiest limit on locked memory.
var smallBlock = 2 * pageSize

// withRAMDisk has a RAM disk, then the other volumes, and memory for so many small blocks.
func withRAMDisk(t *testing.T, blocks int64, others ...hdfs.StorageType) *rig {
	r := newRig(t, append([]hdfs.StorageType{hdfs.RAMDisk, hdfs.Disk}, others...)...)
	r.opts.Local.MaxLockedMemory = blocks * smallBlock
	r.restart()
	return r
}

func lazyRequest(id int64) WriteRequest {
	req := requestOn(id, genStamp, 0, 0)
	req.Block.NumBytes, req.LazyPersist, req.LocalClient = smallBlock, true, true
	return req
}

func (r *rig) writeLazily(id, length int64) {
	r.t.Helper()
	w := r.writer(r.CreateRBW(lazyRequest(id)))
	r.write(w, length, length)
	r.must(finishing(w, nil))
}

func (r *rig) runLazyWriter() {
	r.clock.Advance(time.Minute)
	r.settle()
}

// wantInMemory checks which of the pool's replicas are on the RAM disk, and the memory that they hold.
func (r *rig) wantInMemory(locked int64, want ...int64) {
	r.t.Helper()
	var got []int64
	r.Report(func(v *Volume, replica hdfs.Replica) {
		if v.Storage().Type == hdfs.RAMDisk {
			got = append(got, replica.ID)
		}
	})
	if slices.Sort(got); !slices.Equal(got, want) || r.store.CacheStats().Used != locked {
		r.t.Fatalf("in memory are %v, with %d bytes locked; want %v, with %d", got, r.store.CacheStats().Used, want, locked)
	}
}

func (r *rig) loseMemory() {
	r.stop()
	r.must(os.RemoveAll(r.opts.Volumes[0].Dir))
	r.restart()
}

func TestPlacementInMemory(t *testing.T) {
	for name, tc := range map[string]struct {
		vary      func(*Options, *WriteRequest)
		want      hdfs.StorageType
		fallbacks int64
	}{
		"local client":      {func(*Options, *WriteRequest) {}, hdfs.RAMDisk, 0},
		"not asked for":     {func(_ *Options, req *WriteRequest) { req.LazyPersist = false }, hdfs.Disk, 0},
		"remote client":     {func(_ *Options, req *WriteRequest) { req.LocalClient = false }, hdfs.Disk, 0},
		"remote if allowed": {func(o *Options, req *WriteRequest) { req.LocalClient, o.LazyPersist.NonLocal = false, true }, hdfs.RAMDisk, 0},
		"odd block size":    {func(_ *Options, req *WriteRequest) { req.Block.NumBytes -= 512 }, hdfs.Disk, 1},
		"too little memory": {func(o *Options, _ *WriteRequest) { o.Local.MaxLockedMemory-- }, hdfs.Disk, 1},
		"no RAM disk":       {func(o *Options, _ *WriteRequest) { o.Volumes[0].Type = hdfs.SSD }, hdfs.Disk, 1},
		"full RAM disk":     {func(o *Options, _ *WriteRequest) { o.Volumes[0].Reserved.Bytes = 1 << 60 }, hdfs.Disk, 1},
	} {
		r, req := withRAMDisk(t, 1), lazyRequest(blockID)
		tc.vary(&r.opts, &req)
		r.restart()
		w := r.writer(r.CreateRBW(req))
		locked, stats := r.store.CacheStats().Used, r.store.LazyPersistStats()
		if got := w.Volume().Storage().Type; got != tc.want || (locked == smallBlock) != (got == hdfs.RAMDisk) || stats.Fallbacks != tc.fallbacks {
			t.Errorf("%s: placed on %v, with %d bytes locked and %+v", name, got, locked, stats)
		}
		w.Close()
		r.wantAtRest()
	}
}

func TestLockedMemoryFollowsReplicas(t *testing.T) {
	r := withRAMDisk(t, 3)
	r.writeLazily(1, 1)
	r.wantInMemory(pageSize, 1)
	w := r.writer(r.CreateRBW(lazyRequest(2)))
	r.write(w, 1, 1)
	r.wantInMemory(pageSize+smallBlock, 1, 2)
	w.Close()
	r.wantInMemory(2*pageSize, 1, 2)

	r.wantErr(closing(r.CreateRBW(lazyRequest(1))), ErrExists)
	heal := r.disk.Fail(faultfs.On(vfs.OpOpen, "blk_3"), unix.ENOMEM)
	r.wantErr(closing(r.CreateRBW(lazyRequest(3))), unix.ENOMEM)
	heal()
	r.wantInMemory(2*pageSize, 1, 2)
	r.wantAtRest()

	r.restart()
	r.wantInMemory(2*pageSize, 1, 2)
	r.invalidate(1, genStamp)
	r.invalidate(2, genStamp)
	r.wantInMemory(0)
	if stats := r.store.LazyPersistStats(); stats != (LazyPersistStats{DeletedBeforePersisted: 1}) {
		t.Errorf("counted %+v", stats)
	}
}

func TestLazyWriterSavesAndEvictionMoves(t *testing.T) {
	r := withRAMDisk(t, 1)
	r.writeLazily(blockID, 700)
	r.writeLazily(1, 10) // An unsaved replica is never evicted.
	r.wantInMemory(pageSize, blockID)

	r.runLazyWriter()
	r.wantInMemory(pageSize, blockID)
	r.wantFile(r.path(1, savedLeaf, blockFile), content[:700])
	r.wantFile(r.path(1, savedLeaf, metaFile(genStamp)), metaOf(700))
	r.takeEvents()

	r.clock.Advance(time.Second)
	r.writeLazily(2, 10)
	r.wantEvents("received 1000 700 DISK", "receiving 1000", "received 1000 10 RAM_DISK")
	r.wantInMemory(pageSize, 2)
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
	r.wantAtRest()
	want := LazyPersistStats{
		BlocksWritten: 2, BytesWritten: 710, Fallbacks: 1, BlocksPersisted: 1, BytesPersisted: 700,
		BlocksEvicted: 1, EvictedWithoutRead: 1, PersistWindows: time.Minute, EvictionWindows: time.Minute + time.Second,
	}
	if got := r.store.LazyPersistStats(); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}

	r.runLazyWriter()
	r.invalidate(2, genStamp)
	r.wantInMemory(0)
	r.wantAtRest()
}

func TestEvictionIsOfTheLeastRecentlyRead(t *testing.T) {
	r := withRAMDisk(t, 3)
	for id := range int64(3) {
		r.writeLazily(id+1, smallBlock)
	}
	r.runLazyWriter()
	for _, id := range []int64{2, 1, 3, 2} {
		r.readOnce(id)
	}
	r.writeLazily(4, smallBlock)
	r.wantInMemory(3*smallBlock, 2, 3, 4)
	r.writeLazily(5, smallBlock)
	r.wantInMemory(3*smallBlock, 2, 4, 5)
	if stats := r.store.LazyPersistStats(); stats.ReadHits != 4 || stats.BlocksEvicted != 2 || stats.EvictedWithoutRead != 0 {
		t.Errorf("counted %+v", stats)
	}
}

func TestEvictionInvalidatesSlots(t *testing.T) {
	r := withRAMDisk(t, 1)
	r.writeLazily(blockID, 700)
	slot := r.watch()
	r.runLazyWriter()
	r.wantWord(slot, validBit)
	r.writeLazily(1, 10)
	r.wantWord(slot, 0)
}

func TestReadBeforeTheSavePutsOffEviction(t *testing.T) {
	r := withRAMDisk(t, 2)
	r.writeLazily(1, smallBlock)
	r.writeLazily(2, smallBlock)
	r.readOnce(1)
	r.runLazyWriter()
	r.writeLazily(3, smallBlock)
	r.wantInMemory(2*smallBlock, 1, 3)
}

func (r *rig) readOnce(id int64) {
	r.t.Helper()
	var reader Reader
	if b := (hdfs.Block{ID: id}); !r.TryOpen(b, &reader) {
		r.must(r.Open(b, &reader))
	}
	reader.Close()
}

// syncOfSavedNames matches the last step of a save.
func (r *rig) syncOfSavedNames() faultfs.Match {
	return func(op vfs.Op) bool { return op.Kind == vfs.OpSync && op.Path == r.path(1, savedLeaf) }
}

func TestReplicaIsReadButNotEvictedUntilItsCopyIsDurable(t *testing.T) {
	r := withRAMDisk(t, 1)
	r.writeLazily(blockID, 700)
	reached, release := r.disk.Stall(r.syncOfSavedNames())
	defer release()
	r.clock.Advance(time.Minute)
	<-reached
	r.readOnce(blockID) // It would hang if it waited for the disk.
	r.writeLazily(1, 10)
	r.wantInMemory(pageSize, blockID)
	release()
	r.settle()
	r.writeLazily(2, 10)
	r.wantInMemory(pageSize, 2)
}

func TestSaveThatHangsIsMadeAgainOnceItsDiskHasLeft(t *testing.T) {
	for name, step := range map[string]func(*rig) faultfs.Match{
		"in the copy": func(r *rig) faultfs.Match { return faultfs.On(vfs.OpWrite, r.path(1, "tmp")) },
		"in the sync": (*rig).syncOfSavedNames,
	} {
		t.Run(name, func(t *testing.T) {
			r := withRAMDisk(t, 1, hdfs.Disk)
			r.writeLazily(blockID, 700)
			reached, release := r.disk.Stall(step(r))
			defer release()
			r.clock.Advance(time.Minute)
			<-reached
			removed := inBackground(func() error { return r.store.RemoveVolume(r.opts.Volumes[1].Dir) })
			expect.Eventually(r.t, "another disk has a copy", func() bool {
				r.clock.Advance(time.Minute)
				return r.store.LazyPersistStats().BlocksPersisted == 1
			})
			release()
			r.must(<-removed)
			r.settle() // No replica is evicted to a disk whose operation spans the leaps in time.
			r.writeLazily(1, 10)
			r.wantInMemory(pageSize, 1)
			r.wantFile(r.path(2, leaf, blockFile), content[:700])
		})
	}
}

func TestOnlySavedReplicasOutliveTheMemory(t *testing.T) {
	r := withRAMDisk(t, 2)
	r.writeLazily(blockID, 700)
	r.runLazyWriter()
	r.writeLazily(1, 10)
	r.restart()
	r.wantInMemory(pageSize, 1)
	r.wantAtRest()
	r.writeLazily(2, 10)
	r.invalidate(2, genStamp)
	r.runLazyWriter() // It takes up what the last process left.
	r.writeLazily(3, 10)
	r.loseMemory()
	r.wantReplicas(finalizedAt(blockID, genStamp, 700), finalizedAt(1, genStamp, 10))
	r.wantAtRest()
}

func TestLazyWriterComputesTheChecksumsThatJavaLeavesOut(t *testing.T) {
	r := withRAMDisk(t, 0)
	const length = 2<<20 + 700
	r.put(r.path(0, leaf, blockFile), content[:length])
	r.put(r.path(0, leaf, metaFile(genStamp)), metaOf(0))
	r.restart()
	r.runLazyWriter()
	r.loseMemory()
	r.wantReplica(hdfs.Finalized, block(genStamp, length))
}

func TestCorruptReplicaInMemoryIsReportedAndNotSaved(t *testing.T) {
	r := withRAMDisk(t, 1)
	r.writeLazily(blockID, 700)
	r.takeEvents()
	r.put(r.path(0, leaf, blockFile), make([]byte, 700))
	r.runLazyWriter()
	r.wantEvents("corrupt 1000")
	r.wantAtRest()
}

func TestChangedReplicaIsSavedAgain(t *testing.T) {
	r := withRAMDisk(t, 1)
	r.writeLazily(blockID, 700)
	r.runLazyWriter()
	r.must(r.extend(block(genStamp, 700), genStamp, pageSize+1))
	r.writeLazily(1, 10)
	r.wantInMemory(2*pageSize, blockID)
	r.wantAtRest()
	r.runLazyWriter()
	r.loseMemory()
	r.wantReplica(hdfs.Finalized, block(genStamp, pageSize+1))
}

func TestChangeDuringASave(t *testing.T) {
	for when, step := range map[string]func(*rig) faultfs.Match{
		"the copy": func(r *rig) faultfs.Match { return faultfs.On(vfs.OpSync, r.path(1, "tmp")) },
		"the sync": (*rig).syncOfSavedNames,
	} {
		for what, change := range map[string]func(*rig){
			"append":   func(r *rig) { r.must(r.extend(block(genStamp, 700), genStamp+1, 900)) },
			"deletion": func(r *rig) { r.Invalidate([]hdfs.Block{block(genStamp, 0)}) },
		} {
			t.Run(what+" during "+when, func(t *testing.T) {
				r := withRAMDisk(t, 1)
				r.writeLazily(blockID, 700)
				reached, release := r.disk.Stall(step(r))
				r.clock.Advance(time.Minute)
				<-reached
				change(r)
				release()
				r.settle()
				r.runLazyWriter()
				want := r.report()
				if files, _ := r.replicaFiles(); len(files) != 4*len(want) {
					t.Fatalf("%d replicas and their copies have the files %q", len(want), files)
				}
				r.loseMemory()
				r.wantReplicas(want...)
				r.wantAtRest()
			})
		}
	}
}

func TestSavedCopyTakesThePlaceOfALostReplica(t *testing.T) {
	for name, lose := range map[string]func(*rig){
		"RAM disk removed": func(r *rig) { r.must(r.store.RemoveVolume(r.opts.Volumes[0].Dir)) },
		"file gone": func(r *rig) {
			r.must(os.Remove(r.path(0, leaf, blockFile)))
			r.wantErr(r.Open(block(genStamp, 0), new(Reader)), ErrNotFound)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := withRAMDisk(t, 1)
			r.writeLazily(blockID, 700)
			r.runLazyWriter()
			lose(r)
			r.settle()
			r.wantInMemory(0)
			r.wantReplica(hdfs.Finalized, block(genStamp, 700))
			if events := r.takeEvents(); events[len(events)-1] != "received 1000 700 DISK" {
				t.Errorf("the NameNode heard %q", events)
			}
		})
	}
}

func TestLostCopyIsMadeAgain(t *testing.T) {
	for name, lose := range map[string]func(*rig){
		"disk removed": func(r *rig) {
			r.must(r.store.RemoveVolume(r.opts.Volumes[1].Dir))
			r.must(os.RemoveAll(r.opts.Volumes[1].Dir))
			r.must(r.store.AddVolume(r.opts.Volumes[1]))
		},
		"file gone": func(r *rig) { r.must(os.Remove(r.path(1, savedLeaf, blockFile))) },
	} {
		t.Run(name, func(t *testing.T) {
			r := withRAMDisk(t, 1)
			r.writeLazily(blockID, 700)
			r.runLazyWriter()
			lose(r)
			r.writeLazily(1, 10)
			r.wantInMemory(pageSize, blockID)
			r.runLazyWriter()
			r.writeLazily(2, 10)
			r.wantInMemory(pageSize, 2)
			r.wantReplica(hdfs.Finalized, block(genStamp, 700))
		})
	}
}

func TestFailedSaveIsTriedAgain(t *testing.T) {
	for name, step := range map[string]func(*rig) faultfs.Match{
		"write":  func(r *rig) faultfs.Match { return faultfs.On(vfs.OpWrite, r.path(1, "tmp")) },
		"rename": func(*rig) faultfs.Match { return faultfs.On(vfs.OpRename, "lazypersist") },
		"sync":   (*rig).syncOfSavedNames,
	} {
		t.Run(name, func(t *testing.T) {
			r := withRAMDisk(t, 1)
			r.writeLazily(blockID, 700)
			heal := r.disk.Fail(step(r), unix.ENOMEM)
			r.runLazyWriter()
			if r.wantAtRest(); r.store.evictOne() {
				t.Fatal("evicted a replica that has no durable copy")
			}
			heal()
			r.runLazyWriter()
			r.loseMemory()
			r.wantReplica(hdfs.Finalized, block(genStamp, 700))
		})
	}
}

func TestFailedEvictionKeepsTheCopy(t *testing.T) {
	r := withRAMDisk(t, 1)
	r.writeLazily(blockID, 700)
	r.runLazyWriter()
	heal := r.disk.Fail(faultfs.On(vfs.OpRename, "lazypersist"), unix.ENOSPC)
	r.writeLazily(1, 10)
	r.wantInMemory(pageSize, blockID)
	heal()
	r.writeLazily(2, 10)
	r.wantInMemory(pageSize, 2)
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
}

func TestStaleCopyNeverDisplacesAReplica(t *testing.T) {
	r := started(t)
	r.plant(0, savedLeaf, genStamp, 900)
	r.plant(0, leaf, genStamp+1, 700)
	r.restart()
	r.wantReplica(hdfs.Finalized, block(genStamp+1, 700))
	r.wantAtRest()
}

func TestSavedCopiesTakePartInUpgrades(t *testing.T) {
	r := withRAMDisk(t, 2)
	r.writeLazily(blockID, 700)
	r.writeLazily(1, 10)
	r.runLazyWriter()
	r.hear(hdfs.RollingUpgradeInProgress)
	r.invalidate(blockID, genStamp)
	r.wantEntries(r.path(0), marker)
	r.stop()
	r.must(os.RemoveAll(r.opts.Volumes[0].Dir))
	r.must(r.tryRollback(upgraded))
	r.wantReplicas(finalizedAt(blockID, genStamp, 700), finalizedAt(1, genStamp, 10))
}

func TestConcurrentWritesEvictionsAndDeletions(t *testing.T) {
	r := withRAMDisk(t, 3, hdfs.Disk)
	var writers sync.WaitGroup
	var mu sync.Mutex
	var want []hdfs.Replica
	for writer := range int64(4) {
		writers.Go(func() {
			for id := 100*writer + 1; id < 100*writer+40; id++ {
				r.writeLazily(id, 700)
				r.clock.Advance(time.Minute)
				kept := finalizedAt(id, genStamp, 700)
				switch id % 3 {
				case 0:
					r.Invalidate([]hdfs.Block{kept.Block})
					continue
				case 1:
					r.must(r.extend(kept.Block, genStamp+1, 900))
					kept = finalizedAt(id, genStamp+1, 900)
				}
				mu.Lock()
				want = append(want, kept)
				mu.Unlock()
			}
		})
	}
	writers.Wait()
	r.settle()
	r.runLazyWriter()
	for r.store.evictOne() {
		r.settle()
	}
	r.wantInMemory(0)
	r.wantReplicas(want...)
	r.wantAtRest()
}
