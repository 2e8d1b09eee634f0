package store

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

func TestCrashesInFormatting(t *testing.T) {
	// What the node takes after a restart must not hang from a directory that the crash left unsynced.
	keepsAReplica := func(r *rig, _ crash) {
		identity := r.store.DatanodeUUID()
		r.must(finishing(r.upTo(700)(r.CreateRBW(request(genStamp, 0, 0)))))
		r.cutPower()
		if r.wantReplicas(complete(genStamp, 700)); r.store.DatanodeUUID() != identity {
			r.t.Fatal("the node has lost its identity")
		}
	}
	runCrashScenarios(t, map[string]crashScenario{
		"first start": {
			volumes: []hdfs.StorageType{hdfs.Disk, hdfs.SSD}, check: keepsAReplica,
			setUp: func(r *rig) { r.stop(); r.must(vfs.Empty(r.files, r.root())) },
			step:  func(r *rig) error { return r.tryStart(namespace) },
		},
		"a deleted pool": {
			check: func(r *rig, after crash) {
				if info, ok := r.Lookup(blockID); ok {
					r.invalidate(blockID, info.GenStamp)
				}
				keepsAReplica(r, after)
			},
			setUp: func(r *rig) { r.finalized(blockID, 700); r.store.RemovePool(namespace.Pool) },
			step:  func(r *rig) error { return r.store.DeletePool(namespace.Pool, true) },
		},
	})
}

// wantEitherMakeCouldStart stands before a restart.
func (r *rig) wantEitherMakeCouldStart() {
	for i, v := range r.opts.Volumes {
		r.wantJavaCouldStart(v.Dir)
		if _, err := r.files.Stat(v.Dir + "/current"); err == nil { // Or else the pool comes back with it.
			r.wantJavaCouldStart(r.path(i))
		}
	}
}

func TestCrashesInUpgrades(t *testing.T) {
	populated := func(r *rig) { r.populate(); r.stop() }
	changedSinceUpgrade := func(r *rig) {
		r.populate()
		r.must(r.tryStart(upgraded))
		r.must(r.changeAll())
	}
	changedInRollingUpgrade := func(r *rig) {
		r.populate()
		r.hear(hdfs.RollingUpgradeInProgress)
		r.must(r.changeAll())
	}
	upgrade := func(r *rig) error { return r.tryStart(upgraded) }
	rollback := func(r *rig) error { return r.tryRollback(namespace) }
	always := func(start func(*rig) error) func(*rig, crash) error {
		return func(r *rig, _ crash) error { return start(r) }
	}

	isRolledBack := func(r *rig, _ crash) {
		r.wantReplicas(beforeUpgrade...)
		r.wantEntries(r.opts.Volumes[0].Dir)
	}
	onOrBack := func(r *rig, after crash) error {
		if after.other {
			return upgrade(r)
		}
		return rollback(r)
	}
	canRollBack := func(r *rig, after crash) {
		if after.other {
			r.wantReplicas(beforeUpgrade...)
			r.wantEntries(r.path(0), "previous")
			r.must(r.changeAll())
			r.must(rollback(r))
		}
		isRolledBack(r, after)
	}
	backSoonerOrLater := func(r *rig, after crash) error {
		if after.other { // The operator forgets -rollback once.
			r.restart()
			r.hear(hdfs.NoRollingUpgrade)
		}
		return rollback(r)
	}
	trashIsRestored := func(r *rig, _ crash) {
		info, _ := r.Lookup(newID)
		r.invalidate(newID, info.GenStamp)
		r.wantReplicas(beforeUpgrade...)
		r.wantEntries(r.path(0))
		r.wantAtRest()
	}

	scenarios := map[string]crashScenario{
		"snapshot": {setUp: populated, step: upgrade, restart: onOrBack, check: canRollBack},
		"layout -56 with trash": {step: upgrade, restart: onOrBack, check: canRollBack, setUp: func(r *rig) {
			r.populate56()
			r.plantIn(r.path(0, "trash", leafOf56(deletedID)), beforeUpgrade[2].Block)
			r.must(r.files.Remove(r.path(0, "current", leafOf56(deletedID), fmt.Sprint("blk_", deletedID))))
		}},
		"recovery of a snapshot": {step: upgrade, restart: onOrBack, check: canRollBack, setUp: func(r *rig) {
			populated(r)
			defer r.disk.Fail(func(op vfs.Op) bool { return op.Kind == vfs.OpRename && op.To == r.path(0, "current/VERSION") }, unix.ENOMEM)()
			r.wantErr(upgrade(r), unix.ENOMEM)
		}},
		"rollback": {step: rollback, restart: always(rollback), check: isRolledBack, setUp: func(r *rig) {
			changedSinceUpgrade(r)
			r.stop()
		}},
		"rollback of a volume": {step: rollback, restart: always(rollback), check: isRolledBack, setUp: func(r *rig) {
			populated(r)
			r.snapshotVolume()
			r.restart()
			r.must(r.changeAll())
			r.stop()
		}},
		"finalize": {
			setUp:   func(r *rig) { changedSinceUpgrade(r); r.snapshotVolume() },
			step:    func(r *rig) error { r.finalizeUpgrade(); return nil },
			restart: always(upgrade),
			check: func(r *rig, _ crash) {
				if _, err := r.files.Stat(r.path(0, "previous")); err == nil { // A snapshot is whole or gone.
					for _, replica := range beforeUpgrade[:3] {
						r.wantFile(r.path(0, "previous/finalized/subdir1/subdir2", fmt.Sprint("blk_", replica.ID)), content[:700])
					}
				}
				r.hear(hdfs.NoRollingUpgrade)
				r.finalizeUpgrade()
				r.wantReplicas(afterChanges...)
				r.wantEntries(r.path(0))
				r.wantEntries(r.opts.Volumes[0].Dir)
			},
		},
		"changes during a rolling upgrade": {
			setUp: (*rig).populate, restart: backSoonerOrLater, check: trashIsRestored,
			step: func(r *rig) error { r.hear(hdfs.RollingUpgradeInProgress); return r.changeAll() },
		},
		"rollback of a rolling upgrade": {
			volumes: []hdfs.StorageType{hdfs.Disk, hdfs.SSD}, step: rollback, restart: backSoonerOrLater, check: trashIsRestored,
			setUp: func(r *rig) {
				changedInRollingUpgrade(r)
				r.must(r.Move(afterChanges[0].Block, hdfs.SSD))
				r.must(r.extend(afterChanges[0].Block, genStamp+2, 3000))
				r.stop()
			},
		},
		"finalizing a rolling upgrade": {
			setUp:   changedInRollingUpgrade,
			step:    func(r *rig) error { r.hear(hdfs.RollingUpgradeFinalized); return nil },
			restart: func(r *rig, _ crash) error { return r.tryStart(namespace) },
			check: func(r *rig, _ crash) {
				r.hear(hdfs.RollingUpgradeFinalized)
				r.wantReplicas(afterChanges...)
				r.wantEntries(r.path(0))
			},
		},
	}
	for name, s := range scenarios {
		restart := s.restart
		s.restart = func(r *rig, after crash) error {
			r.wantEitherMakeCouldStart()
			return restart(r, after)
		}
		scenarios[name] = s
	}
	runCrashScenarios(t, scenarios)
}
