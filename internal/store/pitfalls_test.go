package store

import (
	"errors"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

// HDFS-7065, HDFS-16622.
func TestOverlappingCloseRecoveries(t *testing.T) {
	for _, order := range [][2]int64{{genStamp + 1, genStamp + 2}, {genStamp + 2, genStamp + 1}} {
		r := started(t)
		r.enter(hdfs.RBW, 700)
		reached, release := r.disk.Stall(faultfs.On(vfs.OpRename, ".meta"))
		first := inBackground(func() error { return r.RecoverClose(request(genStamp, order[0], 700)) })
		<-reached
		second := inBackground(func() error { return r.RecoverClose(request(genStamp, order[1], 700)) })
		expect.Eventually(r.t, "the second waits", func() bool {
			sh := r.shardOf(blockID)
			sh.mu.Lock()
			defer sh.mu.Unlock()
			return sh.locked[blockID] != nil
		})
		release()
		r.must(<-first)
		if order[1] > order[0] {
			r.must(<-second)
			r.wantEvents("received 1001 700 DISK", "received 1002 700 DISK")
		} else {
			r.wantErr(<-second, ErrGenStamp)
			r.wantEvents("received 1002 700 DISK")
		}
		r.wantReplica(hdfs.Finalized, block(genStamp+2, 700))
		r.wantAtRest()
	}
}

// HDFS-5042, HDFS-17794.
func TestOrderOfSyncs(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	expect := func(action func(), want ...string) {
		t.Helper()
		stop := r.disk.Record(func(op vfs.Op) bool {
			return op.Kind == vfs.OpSync || op.Kind == vfs.OpRename || op.Kind == vfs.OpRemove
		})
		action()
		var got []string
		for _, op := range stop() {
			name := filepath.Base(op.Path)
			if strings.HasSuffix(name, ".meta") {
				name = "meta"
			} else if strings.HasPrefix(name, "blk_") {
				name = "block"
			}
			got = append(got, string(op.Kind)+" "+name)
		}
		if got = slices.Compact(got); !slices.Equal(got, want) { // A rename is repeated once its directory is made.
			t.Fatalf("operations are %q, want %q", got, want)
		}
	}
	expect(func() { r.finalized(blockID+1, 10) }, "rename meta", "rename block")

	// The directories are there already, but nothing has synced them.
	w := r.writer(r.CreateRBW(request(genStamp, 0, 0)))
	r.write(w, 700, 700)
	remove := r.disk.Before(func(op vfs.Op) error {
		if op.Kind == vfs.OpSync && slices.Contains(r.takeEvents(), "received 1000 700 DISK") {
			t.Errorf("reported before the sync of %s", op.Path)
		}
		return nil
	})
	expect(func() { r.must(w.Finalize(FinalizeOptions{Sync: true})) },
		"sync block", "sync meta", "rename meta", "rename block", "sync subdir2", "sync subdir1", "sync finalized", "sync rbw")
	remove()
	w.Close()

	// One hsync holds through a pipeline recovery and a plain close.
	w = r.writer(r.Append(request(genStamp, genStamp+1, 700)))
	expect(func() { r.must(w.SyncDirectory()) }, "sync rbw")
	w.Close()
	expect(func() { w = r.writer(r.RecoverRBW(request(genStamp+1, genStamp+2, 700))) }, "rename meta", "sync rbw")
	expect(func() { r.must(w.Finalize(FinalizeOptions{})) },
		"sync block", "sync meta", "rename meta", "rename block", "sync subdir2", "sync rbw")
	w.Close()

	expect(func() { r.must(r.Move(block(genStamp+2, 700), hdfs.SSD)) },
		"sync block", "sync meta", "rename meta", "rename block", "sync subdir2", "sync subdir1", "sync finalized",
		"remove block", "remove meta")
}

// HDFS-12942.
func TestAppendDuringMove(t *testing.T) {
	for _, newGenStamp := range []int64{genStamp, genStamp + 1} {
		r := started(t, hdfs.Disk, hdfs.SSD)
		r.finalized(blockID, 700)
		reached, release := r.disk.Stall(faultfs.On(vfs.OpSync, "volume1"))
		moved := inBackground(func() error { return r.Move(block(genStamp, 700), hdfs.SSD) })
		<-reached
		w := r.writer(r.Append(request(genStamp, newGenStamp, 700)))
		r.write(w, 900, 900)
		r.must(w.Finalize(FinalizeOptions{}))
		w.Close()
		release()
		if err := <-moved; !errors.Is(err, ErrGenStamp) && !errors.Is(err, ErrLength) {
			t.Fatalf("the move ended with %v", err)
		}
		r.wantReplica(hdfs.Finalized, block(newGenStamp, 900))
		r.wantAtRest()

		r.takeEvents()
		r.must(r.Move(block(newGenStamp, 900), hdfs.SSD))
		r.wantFile(r.path(1, leaf, blockFile), content[:900])
		if events := r.takeEvents(); len(events) != 1 || !strings.HasSuffix(events[0], "900 SSD") {
			t.Errorf("events are %q", events)
		}
		r.wantAtRest()
	}
}

// HDFS-16322.
func TestReplayedTruncate(t *testing.T) {
	r := started(t)
	old := block(genStamp, 2000)
	r.finalized(blockID, 2000)
	r.must(r.truncate(old, genStamp+1, blockID, 700))
	r.wantReplica(hdfs.Finalized, block(genStamp+1, 700))
	r.wantEvents("received 1001 700 DISK")

	w := r.writer(r.Append(request(genStamp+1, genStamp+1, 700)))
	r.write(w, 2000, 2000)
	r.must(w.Finalize(FinalizeOptions{}))
	w.Close()
	r.wantErr(r.truncate(old, genStamp+1, blockID, 700), ErrGenStamp)
	_, err := r.UpdateUnderRecovery(old, genStamp+1, blockID, 700)
	r.wantErr(err, ErrWrongState)
	r.wantReplica(hdfs.Finalized, block(genStamp+1, 2000))
}

// HDFS-16322, with a snapshot.
func TestCopyOnTruncate(t *testing.T) {
	const whole = 2<<20 + 100
	r := started(t)
	r.finalized(blockID, whole)
	// Each round is the NameNode trying again, for the same new block.
	for i, length := range []int64{700, 1024, 1<<20 + 1, whole, 0} {
		recoveryID := genStamp + 1 + int64(i)
		r.must(r.truncate(block(genStamp, whole), recoveryID, blockID+1, length))
		r.wantReplica(hdfs.Finalized, block(genStamp, whole))
		r.wantReplica(hdfs.Finalized, hdfs.Block{ID: blockID + 1, GenStamp: recoveryID, NumBytes: length})
		r.wantAtRest()
	}
	r.takeEvents()
	r.wantErr(r.truncate(block(genStamp, whole), genStamp+1, blockID+1, 700), ErrExists)
	r.wantEvents()
	r.wantAtRest()
}

// HDFS-3541.
func TestRecoveryRacesClose(t *testing.T) {
	r := startedInMemory(t)
	for round := range int64(1000) {
		req := request(genStamp, 0, 0)
		req.Block.ID += round
		stopped := make(chan struct{}, 1)
		req.Stop = func() { stopped <- struct{}{} }
		w := r.writer(r.CreateRBW(req))
		r.write(w, 700, 700)
		b := hdfs.Block{ID: req.Block.ID, GenStamp: genStamp, NumBytes: 700}
		recovered := inBackground(func() error { return r.truncate(b, genStamp+1, 0, 700) })
		if round%2 == 0 {
			<-stopped // The writer finalizes while the recovery waits for it.
		}
		r.must(w.Finalize(FinalizeOptions{}))
		w.Close()
		r.must(<-recovered)
		b.GenStamp++
		r.wantReplica(hdfs.Finalized, b)
	}
	r.wantAtRest()
}

func TestVolumesStayLockedUntilARecoveryHasMovedItsFiles(t *testing.T) {
	withVolumes(t, 1, func(r *volumeRig) {
		r.restart()
		r.enter(hdfs.RBW, 700)
		reached, release := r.disk.Stall(faultfs.On(vfs.OpRename, ".meta"))
		defer release()
		recovered := inBackground(func() error { return r.truncate(block(genStamp, 700), genStamp+1, 0, 700) })
		<-reached
		closed := inBackground(r.store.Close)
		if synctest.Wait(); len(closed) > 0 {
			r.t.Error("the store has closed in the midst of a recovery")
		}
		release()
		r.must(errors.Join(<-recovered, <-closed))
	})
}

// HDFS-16898.
func TestStalledVolumeHoldsOnlyItsOwn(t *testing.T) {
	const count = 200
	r := started(t, hdfs.Disk, hdfs.SSD)
	var blocks []hdfs.Block
	for id := range int64(100_000) {
		if id < count {
			r.finalized(id, 10)
		}
		blocks = append(blocks, hdfs.Block{ID: id, GenStamp: genStamp})
	}
	reached, release := r.disk.Stall(faultfs.On("", "volume0"))
	defer release()
	r.Invalidate(blocks)
	<-reached

	if usage := r.store.Usage(namespace.Pool); len(usage) != 2 || usage[0].Remaining == 0 {
		t.Errorf("usage is %+v", usage)
	}
	if got, stats := r.report(), r.store.Stats(); got != nil || stats.PendingDeletions != count {
		t.Errorf("%d replicas are still reported, with %+v", len(got), stats)
	}
	req := request(genStamp, 0, 0)
	req.StorageType = hdfs.SSD
	r.must(closing(r.CreateRBW(req)))
	r.Invalidate([]hdfs.Block{req.Block})
	expect.Eventually(r.t, "the other volume deletes", func() bool { return r.store.Stats().BlocksRemoved == 1 })

	release()
	r.wantAtRest()
	if stats := r.store.Stats(); stats != (Stats{BlocksRemoved: count + 1}) {
		t.Errorf("stats are %+v", stats)
	}
}

// HDFS-14313.
func TestIdleNodeWalksNoTree(t *testing.T) {
	r := startedInMemory(t)
	for id := range int64(20) {
		r.finalized(id<<8, 700)
	}
	operations := r.disk.Record(func(op vfs.Op) bool { return op.Kind != vfs.OpSpace })
	for range 600 { // Half an hour of heartbeats.
		r.clock.Advance(3 * time.Second)
		r.store.Usage(namespace.Pool)
		r.settle()
	}
	if got := operations(); len(got) > 0 {
		t.Errorf("besides its free space, the disk was asked for %v", got)
	}
	r.wantAtRest()
}

// A kill between a move's rename and its sync leaves two replicas, of which a power cut could still take one.
func TestDuplicateIsDeletedOnlyOnceTheOtherIsDurable(t *testing.T) {
	r := startedInMemory(t, hdfs.Disk, hdfs.SSD)
	r.plant(1, leaf, genStamp, 700)
	r.files.(*doomedDisk).memory.SyncAll()
	r.plant(0, leaf, genStamp, 700)
	r.restart()
	r.wantAtRest()
	r.must(vfs.SyncDir(r.files, r.path(1, leaf)))
	r.cutPower()
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
}

func TestPendingDeletionSparesANewReplica(t *testing.T) {
	r := started(t)
	r.finalized(1, 10)
	r.finalized(blockID, 10)
	reached, release := r.disk.Stall(faultfs.On(vfs.OpRemove, "blk_1_"))
	r.Invalidate([]hdfs.Block{{ID: 1, GenStamp: genStamp, NumBytes: math.MaxInt64}, block(genStamp, 0)})
	<-reached
	r.wantNoReplica()
	w := r.writer(r.CreateTemporary(request(genStamp, 0, 0), false))
	r.write(w, 700, 0)
	r.must(w.Finalize(FinalizeOptions{}))
	w.Close()
	release()
	r.wantEvents("deleted 1000", "received 1000 700 DISK")
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
	r.wantAtRest()
}

func TestInvalidateStopsTheWriterFirst(t *testing.T) {
	r := started(t)
	stopped := make(chan struct{}, 2)
	req := request(genStamp, 0, 0)
	req.Stop = func() { stopped <- struct{}{} }
	w := r.writer(r.CreateRBW(req))
	r.Invalidate([]hdfs.Block{req.Block})
	<-stopped
	r.wantNoReplica()
	r.wantEvents("receiving 1000")
	r.write(w, 700, 700)
	r.wantFile(r.path(0, "current/rbw", blockFile), content[:700])
	r.wantErr(w.Finalize(FinalizeOptions{}), ErrNotFound)
	w.Close()
	r.wantEvents("deleted 1000")
	r.wantAtRest()
}

func TestHungDiskTakesBoundedThreads(t *testing.T) {
	r := started(t)
	var arrived atomic.Int32
	r.disk.Before(func(vfs.Op) error { arrived.Add(1); return nil })
	_, release := r.disk.Stall(faultfs.On("", ""))
	var results []<-chan error
	for id := range int64(3 * maxFileOperations) {
		req := request(genStamp, 0, 0)
		req.Block = hdfs.Block{ID: id, NumBytes: 1}
		results = append(results, inBackground(func() error { return closing(r.CreateRBW(req)) }))
	}
	expect.Eventually(r.t, "all are under way", func() bool {
		return r.store.Volumes()[0].held.Load() == 3*maxFileOperations && arrived.Load() >= maxFileOperations
	})
	if n := arrived.Load(); n != maxFileOperations {
		t.Errorf("%d operations reached the disk", n)
	}
	release()
	for _, result := range results {
		r.must(<-result)
	}
}
