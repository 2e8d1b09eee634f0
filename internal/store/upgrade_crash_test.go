package store

import (
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// crashAt runs do with every file operation failing from the nth on, and reports whether it got that far.
func (r *rig) crashAt(n int64, do func()) (crashed bool) {
	var ops atomic.Int64
	heal := r.disk.Fail(func(op vfs.Op) bool { return op.Kind != vfs.OpClose && ops.Add(1) >= n }, unix.ENOMEM)
	defer heal()
	do()
	return ops.Load() >= n
}

// crashing is a step that is cut short at each of its file operations in turn.
type crashing struct {
	volumes []hdfs.StorageType
	setUp   func(*rig)
	step    func(*rig) error
	check   func(r *rig, again bool) // Runs with again on every other crash, to vary what comes next.
}

func (c crashing) run(t *testing.T) {
	t.Parallel()
	for n, crashed := int64(1), true; crashed && !t.Failed(); n++ {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			r := started(t, c.volumes...)
			c.setUp(r)
			var err error
			if crashed = r.crashAt(n, func() { err = c.step(r) }); !crashed {
				r.must(err)
			}
			r.stop()
			for i, v := range r.opts.Volumes {
				r.wantJavaCouldStart(v.Dir)
				if _, err := os.Stat(v.Dir + "/current"); err == nil { // Or else the pool comes back with it.
					r.wantJavaCouldStart(r.path(i))
				}
			}
			c.check(r, n%2 == 0)
		})
	}
}

func TestCrashAtEveryOperationOfAnUpgrade(t *testing.T) {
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
	changedAndMoved := func(r *rig) {
		changedInRollingUpgrade(r)
		r.must(r.Move(afterChanges[0].Block, hdfs.SSD))
		r.must(r.extend(afterChanges[0].Block, genStamp+2, 3000))
		r.stop()
	}
	stopped := func(setUp func(*rig)) func(*rig) { return func(r *rig) { setUp(r); r.stop() } }
	upgrade := func(r *rig) error { return r.tryStart(upgraded) }
	rollback := func(r *rig) error { return r.tryRollback(namespace) }

	rollsBack := func(r *rig, _ bool) {
		r.must(rollback(r))
		r.wantReplicas(beforeUpgrade...)
		r.wantEntries(r.opts.Volumes[0].Dir)
	}
	goesOnOrBack := func(r *rig, again bool) {
		if again {
			r.must(upgrade(r))
			r.wantReplicas(beforeUpgrade...)
			r.wantEntries(r.path(0), "previous")
			r.must(r.changeAll())
		}
		rollsBack(r, again)
	}
	trashIsRestored := func(r *rig, again bool) {
		if again { // The operator forgets -rollback once.
			r.restart()
			r.hear(hdfs.NoRollingUpgrade)
		}
		r.must(rollback(r))
		r.invalidate(newID, genStamp)
		r.wantReplicas(beforeUpgrade...)
		r.wantEntries(r.path(0))
		r.wantAtRest()
	}

	for name, c := range map[string]crashing{
		"snapshot": {setUp: populated, step: upgrade, check: goesOnOrBack},
		"layout -56 with trash": {step: upgrade, check: goesOnOrBack, setUp: func(r *rig) {
			r.populate56()
			r.plantIn(r.path(0, "trash", leafOf56(deletedID)), beforeUpgrade[2].Block)
			r.must(vfs.RemoveAll(vfs.OS{}, r.path(0, "current", leafOf56(deletedID), fmt.Sprint("blk_", deletedID))))
		}},
		"recovery of a snapshot": {step: upgrade, check: goesOnOrBack, setUp: func(r *rig) {
			populated(r)
			defer r.disk.Fail(func(op vfs.Op) bool { return op.Kind == vfs.OpRename && op.To == r.path(0, "current/VERSION") }, unix.ENOMEM)()
			r.wantErr(upgrade(r), unix.ENOMEM)
		}},
		"rollback": {setUp: stopped(changedSinceUpgrade), step: rollback, check: rollsBack},
		"rollback of a volume": {step: rollback, check: rollsBack, setUp: func(r *rig) {
			populated(r)
			r.snapshotVolume()
			r.restart()
			r.must(r.changeAll())
			r.stop()
		}},
		"finalize": {
			setUp: func(r *rig) { changedSinceUpgrade(r); r.snapshotVolume() },
			step:  func(r *rig) error { r.finalizeUpgrade(); return nil },
			check: func(r *rig, _ bool) {
				r.must(upgrade(r))
				r.hear(hdfs.NoRollingUpgrade)
				r.finalizeUpgrade()
				r.wantReplicas(afterChanges...)
				r.wantEntries(r.path(0))
				r.wantEntries(r.opts.Volumes[0].Dir)
			},
		},
		"changes during a rolling upgrade": {
			setUp: (*rig).populate, check: trashIsRestored,
			step: func(r *rig) error { r.hear(hdfs.RollingUpgradeInProgress); return r.changeAll() },
		},
		"rollback of a rolling upgrade": {volumes: []hdfs.StorageType{hdfs.Disk, hdfs.SSD}, setUp: changedAndMoved, step: rollback, check: trashIsRestored},
		"finalizing a rolling upgrade": {
			setUp: changedInRollingUpgrade,
			step:  func(r *rig) error { r.hear(hdfs.RollingUpgradeFinalized); return nil },
			check: func(r *rig, _ bool) {
				r.restart()
				r.hear(hdfs.RollingUpgradeFinalized)
				r.wantReplicas(afterChanges...)
				r.wantEntries(r.path(0))
			},
		},
	} {
		t.Run(name, c.run)
	}
}
