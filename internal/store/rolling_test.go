package store

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

const marker = "RollingUpgradeInProgress"

func (r *rig) hear(status hdfs.RollingUpgrade) {
	r.SetRollingUpgrade(status)
	r.settle()
}

// afterTrashIsRestored has the new block too, which the NameNode will have deleted.
var afterTrashIsRestored = append(slices.Clone(beforeUpgrade), finalizedAt(newID, genStamp, 10))

// HDFS-17164.
func TestRollbackUndoesAppendsTruncationsAndDeletions(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.Disk)
	r.populate()
	r.restart()
	r.hear(hdfs.RollingUpgradeInProgress)
	r.must(r.changeAll())
	r.wantReplicas(afterChanges...)
	r.restart()
	r.wantReplicas(afterChanges...)
	r.must(r.extend(afterChanges[0].Block, genStamp+2, 3000)) // Before any heartbeat.
	r.invalidate(truncatedID, genStamp+1)
	r.invalidate(untouchedID, genStamp)

	r.must(r.tryRollback(namespace))
	r.wantReplicas(afterTrashIsRestored...)
	r.wantAtRest()
	r.wantEntries(r.path(0))
	r.wantEntries(r.path(1))
}

func TestRollbackUndoesEveryChangeInPlace(t *testing.T) {
	for name, c := range map[string]struct {
		from hdfs.ReplicaState
		do   func(*rig) error
	}{
		"append under the same generation stamp": {hdfs.Finalized, func(r *rig) error { return r.extend(block(genStamp, 700), genStamp, 900) }},
		"append of nothing":                      {hdfs.Finalized, func(r *rig) error { return r.extend(block(genStamp, 700), genStamp+1, 700) }},
		"unfinished append":                      {hdfs.Finalized, func(r *rig) error { return closing(r.Append(request(genStamp, genStamp+1, 700))) }},
		"close recovery":                         {hdfs.Finalized, func(r *rig) error { return r.RecoverClose(request(genStamp, genStamp+1, 700)) }},
		"lease recovery":                         {hdfs.RBW, func(r *rig) error { return r.truncate(block(genStamp, 700), genStamp+1, 0, 700) }},
		"pipeline recovery": {hdfs.RBW, func(r *rig) error {
			w := r.writer(r.RecoverRBW(request(genStamp, genStamp+1, 700)))
			r.write(w, 900, 900)
			return finishing(w, nil)
		}},
		"append, move, append": {hdfs.Finalized, func(r *rig) error {
			r.must(r.extend(block(genStamp, 700), genStamp+1, 900))
			r.must(r.Move(block(genStamp+1, 900), hdfs.SSD))
			return r.extend(block(genStamp+1, 900), genStamp+2, 1100)
		}},
		"append, move, delete": {hdfs.Finalized, func(r *rig) error {
			r.must(r.extend(block(genStamp, 700), genStamp+1, 900))
			defer r.invalidate(blockID, genStamp+1)
			return r.Move(block(genStamp+1, 900), hdfs.SSD)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t, hdfs.Disk, hdfs.SSD)
			r.enter(c.from, 700)
			r.hear(hdfs.RollingUpgradeInProgress)
			r.must(c.do(r))
			r.must(r.tryRollback(namespace))
			state := map[hdfs.ReplicaState]hdfs.ReplicaState{hdfs.Finalized: hdfs.Finalized, hdfs.RBW: hdfs.RWR}[c.from]
			r.wantReplicas(hdfs.Replica{Block: block(genStamp, 700), State: state})
			r.wantAtRest()
		})
	}
}

func TestRollbackWaitsForAVolumeThatFails(t *testing.T) {
	for _, kind := range []vfs.Kind{vfs.OpReadDir, vfs.OpRemove} {
		r := started(t, hdfs.Disk, hdfs.SSD)
		r.finalized(blockID, 700)
		r.hear(hdfs.RollingUpgradeInProgress)
		r.must(r.extend(block(genStamp, 700), genStamp+1, 900))
		r.must(r.Move(block(genStamp+1, 900), hdfs.SSD))
		r.must(r.extend(block(genStamp+1, 900), genStamp+2, 1100))
		heal := r.disk.Fail(faultfs.On(kind, r.path(1, "trash")), unix.ENOMEM)
		r.wantErr(r.tryRollback(namespace), unix.ENOMEM)
		heal()
		r.must(r.tryRollback(namespace))
		r.wantReplicas(finalizedAt(blockID, genStamp, 700))
	}
}

func TestRollbackWaitsForAVolumeThatIsFull(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.finalized(blockID, 700)
	r.hear(hdfs.RollingUpgradeInProgress)
	r.must(r.extend(block(genStamp, 700), genStamp+1, 900))
	r.must(r.Move(block(genStamp+1, 900), hdfs.SSD))
	makeRoom := r.disk.Fail(faultfs.On(vfs.OpRemove, r.path(1, leaf)), unix.ENOSPC)
	r.wantErr(r.tryRollback(namespace), unix.ENOSPC)
	makeRoom()
	r.must(r.tryRollback(namespace))
	r.wantReplicas(finalizedAt(blockID, genStamp, 700))
}

func TestTrashIsJavas(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 700)
	r.hear(hdfs.RollingUpgradeInProgress)
	r.wantFile(r.path(0, marker), nil)
	r.wantEntries(r.path(0), marker)
	r.invalidate(blockID, genStamp)
	r.wantEvents("deleted 1000")
	r.wantFile(r.path(0, "trash/finalized/subdir1/subdir2", blockFile), content[:700])
	r.wantFile(r.path(0, "trash/finalized/subdir1/subdir2", metaFile(genStamp)), metaOf(700))
	if u := r.store.Usage(namespace.Pool)[0]; u.DfsUsed != 0 || u.NumBlocks != 0 {
		t.Errorf("usage is %+v", u)
	}

	r.restart() // The end comes while the node is down.
	r.hear(hdfs.RollingUpgradeFinalized)
	r.wantEntries(r.path(0))
	r.finalized(blockID, 700)
	r.invalidate(blockID, genStamp)
	r.wantEntries(r.path(0))
}

func TestDeletedReplicaNeverDisplacesABetterOne(t *testing.T) {
	for name, tc := range map[string]struct {
		data     []byte
		genStamp int64
	}{
		"stale": {content[:900], genStamp - 1}, "corrupt": {make([]byte, 700), genStamp}, "cut short": {content[:10], genStamp},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.plant(0, leaf, tc.genStamp, int64(len(tc.data)))
			r.put(r.path(0, leaf, blockFile), tc.data)
			r.restart()
			r.hear(hdfs.RollingUpgradeInProgress)
			r.invalidate(blockID, tc.genStamp)
			r.finalized(blockID, 700)
			r.must(r.tryRollback(namespace))
			r.wantReplica(hdfs.Finalized, block(genStamp, 700))
			r.wantAtRest()
		})
	}
}

func TestTrashOutlivesAForgottenRollback(t *testing.T) {
	r := started(t)
	r.populate()
	r.hear(hdfs.RollingUpgradeInProgress)
	r.must(r.changeAll())
	r.restart()
	r.hear(hdfs.NoRollingUpgrade)
	r.finalizeUpgrade()
	r.invalidate(newID, genStamp) // For good: the trash must not grow for ever.
	r.must(r.tryRollback(namespace))
	r.wantReplicas(beforeUpgrade...)
}

func TestOriginalsOfAnEarlierUpgradeAreNotRestored(t *testing.T) {
	for name, next := range map[string]func(*rig){
		"whose end the NameNode forgot": func(r *rig) {
			r.hear(hdfs.NoRollingUpgrade)
			r.hear(hdfs.RollingUpgradeInProgress)
		},
		"whose end a slow disk missed": func(r *rig) {
			reached, release := r.disk.Stall(faultfs.On(vfs.OpStat, "previous"))
			r.FinalizeUpgrade()
			<-reached
			r.SetRollingUpgrade(hdfs.RollingUpgradeFinalized)
			r.SetRollingUpgrade(hdfs.RollingUpgradeInProgress)
			release()
			r.settle()
		},
		"before a regular one": func(r *rig) {
			r.must(r.tryStart(upgraded))
			r.wantJavaCouldStart(r.path(0))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.finalized(blockID, 700)
			r.hear(hdfs.RollingUpgradeInProgress)
			r.must(r.extend(block(genStamp, 700), genStamp+1, 900))
			next(r)
			r.must(r.tryRollback(namespace))
			r.wantReplica(hdfs.Finalized, block(genStamp+1, 900))
		})
	}
}

func TestRollingUpgradeEndsARegularOne(t *testing.T) {
	r := started(t)
	r.populate()
	r.must(r.tryStart(upgraded))
	r.must(r.changeAll())
	r.hear(hdfs.RollingUpgradeInProgress)
	r.invalidate(newID, genStamp)
	r.wantEntries(r.path(0), marker, "trash")
	r.must(r.tryRollback(upgraded))
	r.wantReplicas(afterChanges...)
}

func TestLateEndOfARollingUpgradeSparesTheSnapshotOfARegularOne(t *testing.T) {
	r := started(t)
	r.populate()
	r.hear(hdfs.RollingUpgradeInProgress)
	r.must(r.tryStart(upgraded))
	r.hear(hdfs.RollingUpgradeFinalized)
	r.wantEntries(r.path(0), "previous")
	r.must(r.changeAll())
	r.must(r.tryRollback(namespace))
	r.wantReplicas(beforeUpgrade...)
}

func TestRollbackUndoesNoChangeWhileTheNameNodeIsStillUpgrading(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.Disk)
	r.populate()
	r.hear(hdfs.RollingUpgradeInProgress)
	r.must(r.changeAll())
	r.opts.Upgrade.StillUpgrading = func(pool string) bool { return pool == namespace.Pool }
	r.must(r.tryRollback(namespace))
	r.wantReplicas(append(slices.Clone(afterChanges), finalizedAt(deletedID, genStamp, 700))...)
	r.wantAtRest()
}

func TestPipelineBegunDuringTheUpgradeIsNotCopied(t *testing.T) {
	r := started(t)
	r.hear(hdfs.RollingUpgradeInProgress)
	r.enter(hdfs.RBW, 700)
	r.must(finishing(r.RecoverRBW(request(genStamp, genStamp+1, 700))))
	r.wantEntries(r.path(0), marker)
}

func TestNothingIsLostWhenTheTrashHasNoRoom(t *testing.T) {
	r := started(t)
	r.populate()
	r.hear(hdfs.RollingUpgradeInProgress)
	heal := r.disk.Fail(faultfs.On(vfs.OpMkdir, "trash"), unix.ENOSPC)
	r.wantErr(r.changeAll(), ErrNoSpace)
	heal()
	r.restart()
	r.wantReplicas(afterTrashIsRestored...)
}

func TestHungDiskHoldsUpOnlyItsOwnTrash(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.finalized(blockID, 700)
	reached, release := r.disk.Stall(faultfs.On("", r.path(1)))
	defer release()
	r.SetRollingUpgrade(hdfs.RollingUpgradeInProgress)
	<-reached
	r.SetRollingUpgrade(hdfs.RollingUpgradeInProgress)
	r.FinalizeUpgrade()
	r.Invalidate([]hdfs.Block{block(genStamp, 0)})
	expect.Eventually(r.t, "the replica is deleted", func() bool { return r.store.Stats().BlocksRemoved == 1 })
	r.wantFile(r.path(0, "trash/finalized/subdir1/subdir2", blockFile), content[:700])
}

func TestVolumeAddedDuringARollingUpgrade(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.finalized(blockID, 700)
	r.must(r.store.RemoveVolume(r.opts.Volumes[0].Dir))
	r.hear(hdfs.RollingUpgradeInProgress)
	r.must(r.store.AddVolume(r.opts.Volumes[0]))
	r.invalidate(blockID, genStamp)
	r.wantEntries(r.path(0), marker, "trash")
}

// HDFS-17218.
func TestRestartDuringMassDeletion(t *testing.T) {
	for _, status := range []hdfs.RollingUpgrade{hdfs.NoRollingUpgrade, hdfs.RollingUpgradeInProgress} {
		r := started(t, hdfs.Disk, hdfs.Disk)
		var doomed []hdfs.Block
		for id := range int64(200) {
			r.finalized(id+1, 10)
			doomed = append(doomed, hdfs.Block{ID: id + 1, GenStamp: genStamp, NumBytes: 10})
		}
		for restarts := 0; len(doomed) > 0; restarts++ {
			r.hear(status)
			var ops atomic.Int64
			revive := r.disk.Fail(func(op vfs.Op) bool { return op.Kind != vfs.OpClose && ops.Add(1) > int64(100+restarts) }, unix.ENOMEM)
			r.Invalidate(doomed)
			r.settle()
			revive()
			r.restart()
			left := r.report()
			paths, _ := r.replicaFiles()
			if paths = slices.DeleteFunc(paths, func(path string) bool { return strings.Contains(path, "/trash/") }); len(paths) != 2*len(left) {
				t.Fatalf("%d replicas are reported, but current has %d files", len(left), len(paths))
			}
			if len(left) == len(doomed) || restarts == 0 && len(left) == 0 {
				t.Fatalf("%d of %d replicas are left after restart %d", len(left), len(doomed), restarts)
			}
			doomed = doomed[:0] // The NameNode orders again what is reported.
			for _, replica := range left {
				r.wantReplica(hdfs.Finalized, hdfs.Block{ID: replica.ID, GenStamp: genStamp, NumBytes: 10})
				doomed = append(doomed, replica.Block)
			}
		}
		r.hear(hdfs.RollingUpgradeFinalized)
		r.wantAtRest()
	}
}
