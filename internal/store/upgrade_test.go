package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

// upgraded is the namespace after the NameNode's -upgrade.
var upgraded = hdfs.Namespace{ClusterID: namespace.ClusterID, Pool: namespace.Pool, NamespaceID: namespace.NamespaceID, CTime: 8}

// The blocks of these tests. Under layout -56 the last two lie in other directories than under -57.
const (
	appendedID, truncatedID, deletedID, newID = blockID, blockID + 1, blockID + 2, blockID + 3
	unfinishedID, untouchedID, stripedID      = blockID + 4, 0x40fffe01, -16
)

func finalizedAt(id, genStamp, length int64) hdfs.Replica {
	return hdfs.Replica{Block: hdfs.Block{ID: id, GenStamp: genStamp, NumBytes: length}, State: hdfs.Finalized}
}

// beforeUpgrade is what a start finds of what populate wrote.
var beforeUpgrade = []hdfs.Replica{
	finalizedAt(appendedID, genStamp, 700), finalizedAt(truncatedID, genStamp, 700), finalizedAt(deletedID, genStamp, 700),
	finalizedAt(untouchedID, genStamp, 700), {Block: hdfs.Block{ID: unfinishedID, GenStamp: genStamp, NumBytes: 700}, State: hdfs.RWR},
}

// afterChanges is what changeAll makes of that.
var afterChanges = []hdfs.Replica{
	finalizedAt(appendedID, genStamp+1, 2000), finalizedAt(truncatedID, genStamp+1, 100), finalizedAt(newID, genStamp, 10),
	finalizedAt(untouchedID, genStamp, 700), finalizedAt(unfinishedID, genStamp+1, 600),
}

func requestOn(id, genStamp, newGenStamp, minBytes int64) WriteRequest {
	req := request(genStamp, newGenStamp, minBytes)
	req.Block.ID = id
	return req
}

func (r *rig) populate() {
	r.t.Helper()
	for _, replica := range beforeUpgrade {
		w := r.writer(r.CreateRBW(requestOn(replica.ID, genStamp, 0, 0)))
		if r.write(w, 700, 700); replica.State == hdfs.Finalized {
			r.must(w.Finalize(FinalizeOptions{}))
		}
		w.Close()
	}
}

func (r *rig) extend(b hdfs.Block, newGenStamp, length int64) error {
	return finishing(r.upTo(length)(r.Append(requestOn(b.ID, b.GenStamp, newGenStamp, b.NumBytes))))
}

// upTo writes with a writer that has just been opened, and closes it if that fails.
func (r *rig) upTo(length int64) func(*Writer, error) (*Writer, error) {
	return func(w *Writer, err error) (*Writer, error) {
		if err != nil {
			return nil, err
		}
		if err := r.tryFill(w, length); err != nil {
			w.Close()
			return nil, err
		}
		w.Stored(tailOf(length))
		w.Acked(length)
		return w, nil
	}
}

func (r *rig) invalidate(id, genStamp int64) {
	r.Invalidate([]hdfs.Block{{ID: id, GenStamp: genStamp}})
	r.settle()
}

// changeAll appends, truncates, recovers, deletes and creates.
func (r *rig) changeAll() error {
	old := func(id int64) hdfs.Block { return hdfs.Block{ID: id, GenStamp: genStamp, NumBytes: 700} }
	err := errors.Join(r.extend(old(appendedID), genStamp+1, 2000),
		r.truncate(old(truncatedID), genStamp+1, 0, 100), r.truncate(old(unfinishedID), genStamp+1, 0, 600))
	r.invalidate(deletedID, genStamp)
	return errors.Join(err, finishing(r.upTo(10)(r.CreateRBW(requestOn(newID, genStamp, 0, 0)))))
}

func (r *rig) tryRollback(ns hdfs.Namespace) error {
	r.opts.Upgrade.Rollback = true
	defer func() { r.opts.Upgrade.Rollback = false }()
	return r.tryStart(ns)
}

func (r *rig) finalizeUpgrade() {
	r.FinalizeUpgrade()
	r.settle()
}

// wantReplicas checks that the pool has just these, byte for byte.
func (r *rig) wantReplicas(want ...hdfs.Replica) {
	r.t.Helper()
	for _, replica := range want {
		r.wantReplica(replica.State, replica.Block)
	}
	if got := r.report(); len(got) != len(want) {
		r.t.Fatalf("the pool has %v, want %v", got, want)
	}
}

// wantEntries checks what a directory holds beside the ordinary.
func (r *rig) wantEntries(dir string, want ...string) {
	r.t.Helper()
	r.settle()
	names, err := vfs.List(r.files, dir)
	r.must(err)
	names = slices.DeleteFunc(names, func(name string) bool { return name == "current" || name == "tmp" || name == "in_use.lock" })
	if slices.Sort(names); !slices.Equal(names, want) {
		r.t.Fatalf("%s holds %q, want %q", dir, names, want)
	}
}

// filesUnder lists a directory's files by their paths from it, with their content.
func (r *rig) filesUnder(dir string) (files []string) {
	for _, file := range r.tree() {
		if rest, ok := strings.CutPrefix(file, dir+"/"); ok {
			files = append(files, rest)
		}
	}
	return files
}

func (r *rig) plantIn(dir string, b hdfs.Block) {
	r.put(fmt.Sprintf("%s/blk_%d", dir, b.ID), content[:b.NumBytes])
	r.put(fmt.Sprintf("%s/blk_%d_%d.meta", dir, b.ID, b.GenStamp), metaOf(b.NumBytes))
}

func leafOf56(id int64) string {
	return fmt.Sprintf("finalized/subdir%d/subdir%d", id>>16&255, id>>8&255)
}

// populate56 leaves an empty store stopped, with what populate writes, in layout -56.
func (r *rig) populate56() {
	r.stop()
	for i := range r.opts.Volumes {
		r.replace(r.path(i, "../VERSION"), "=-57", "=-56")
		r.replace(r.path(i, "current/VERSION"), "=-57", "=-56")
	}
	for _, replica := range beforeUpgrade {
		dir := leafOf56(replica.ID)
		if replica.State != hdfs.Finalized {
			dir = "rbw"
		}
		r.plantIn(r.path(0, "current", dir), replica.Block)
	}
}

// snapshotVolume gives a stopped volume a previous at its top.
func (r *rig) snapshotVolume() {
	dir := r.opts.Volumes[0].Dir
	r.eachFile(dir+"/current", func(path string, _ int64) {
		r.put(dir+"/previous"+strings.TrimPrefix(path, dir+"/current"), []byte(r.read(path)))
	})
}

func TestUpgradeSnapshotsByHardLinks(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.Disk)
	r.populate()
	r.stop()
	before := [][]string{r.filesUnder(r.path(0, "current")), r.filesUnder(r.path(1, "current"))}
	r.must(r.tryStart(upgraded))
	r.wantReplicas(beforeUpgrade...)
	r.wantAtRest()
	paths, _ := r.replicaFiles()
	for _, path := range paths {
		live, err := os.Stat(path)
		r.must(err)
		if kept, err := os.Stat(strings.Replace(path, namespace.Pool+"/current", namespace.Pool+"/previous", 1)); err != nil || !os.SameFile(live, kept) {
			t.Errorf("%s has no link in the snapshot: %v", path, err)
		}
	}
	r.must(r.changeAll())
	r.must(r.tryStart(upgraded))
	r.wantReplicas(afterChanges...)
	for i := range before {
		if !slices.Equal(r.filesUnder(r.path(i, "previous")), before[i]) {
			t.Errorf("the snapshot on volume %d has changed", i)
		}
	}

	if err := r.tryStart(namespace); err == nil || !strings.Contains(err.Error(), "-rollback") {
		t.Errorf("a start under the rolled-back NameNode gave %v", err)
	}
	r.must(r.tryRollback(namespace))
	r.wantReplicas(beforeUpgrade...)
	r.wantEntries(r.path(0))
	r.wantAtRest()
}

func TestUpgradeIsDurableBeforeItsVersionFile(t *testing.T) {
	r := started(t)
	r.populate()
	record := r.disk.Record(faultfs.On("", ""))
	r.must(r.tryStart(upgraded))
	unsynced, links := map[string]bool{}, 0
	for _, op := range record() {
		switch {
		case op.Kind == vfs.OpSync:
			delete(unsynced, op.Path)
		case op.Kind == vfs.OpLink:
			unsynced[filepath.Dir(op.To)] = true
			links++
		case op.Kind == vfs.OpMkdir && strings.Contains(op.Path, "/subdir"):
			unsynced[filepath.Dir(op.Path)] = true
		case op.Kind == vfs.OpRename:
			if len(unsynced) > 0 {
				t.Errorf("%s was made while %v could still be lost", op.To, unsynced)
			}
			unsynced[filepath.Dir(op.To)] = true
		}
	}
	if links != 2*len(beforeUpgrade) || len(unsynced) > 0 {
		t.Errorf("saw %d links, and no sync of %v", links, unsynced)
	}
}

func TestFinalizeUpgrade(t *testing.T) {
	r := started(t)
	r.populate()
	r.must(r.tryStart(upgraded))
	r.must(r.changeAll())
	r.stop()
	r.snapshotVolume()
	r.put(r.path(0, "current.tmp/left/by/java"), nil)
	r.must(r.tryStart(upgraded))

	heal := r.disk.Fail(faultfs.On(vfs.OpRename, r.path(0, "previous")), unix.ENOMEM)
	r.finalizeUpgrade()
	r.wantEntries(r.path(0), "previous")
	heal()
	r.hear(hdfs.NoRollingUpgrade) // The next heartbeat.
	r.wantEntries(r.path(0))
	r.wantEntries(r.opts.Volumes[0].Dir)

	r.finalizeUpgrade()
	if err := r.tryRollback(namespace); err == nil || !strings.Contains(err.Error(), "cTime 8") {
		t.Errorf("rolled back a finalized upgrade: %v", err)
	}
	r.must(r.tryRollback(upgraded))
	r.wantReplicas(afterChanges...)
}

func TestSecondUpgradeReplacesTheSnapshots(t *testing.T) {
	r := started(t)
	r.populate()
	r.must(r.tryStart(upgraded))
	r.must(r.changeAll())
	r.stop()
	r.snapshotVolume()
	again := upgraded
	again.CTime++
	r.must(r.tryStart(again))
	r.wantEntries(r.opts.Volumes[0].Dir)
	r.invalidate(newID, genStamp)
	r.must(r.tryRollback(upgraded))
	r.wantReplicas(afterChanges...)
}

func TestRollbackHappensOnlyAtAPoolsFirstStart(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.populate()
	r.must(r.tryRollback(upgraded))
	r.must(r.changeAll())
	s := r.store
	s.RemovePool(namespace.Pool)
	var err error
	r.Pool, err = s.AddPool(upgraded)
	r.must(err)
	r.wantReplicas(afterChanges...)
	r.must(s.RemoveVolume(r.opts.Volumes[0].Dir))
	r.must(s.AddVolume(r.opts.Volumes[0]))
	r.wantReplicas(afterChanges...)
}

// -rollback is for all pools, though perhaps only one nameservice was rolled back.
func TestRollbackSparesAPoolWhoseNameNodeStaysUpgraded(t *testing.T) {
	r := started(t)
	r.populate()
	r.must(r.tryStart(upgraded))
	r.must(r.changeAll())
	r.must(r.tryRollback(upgraded))
	r.wantReplicas(afterChanges...)
	r.must(r.tryRollback(namespace))
	r.wantReplicas(beforeUpgrade...)
}

func TestRollbackOfAWholeVolume(t *testing.T) {
	r := started(t)
	r.populate()
	r.stop()
	r.snapshotVolume()
	r.restart()
	r.must(r.changeAll())
	r.must(r.tryRollback(namespace))
	r.wantReplicas(beforeUpgrade...)
	r.wantEntries(r.opts.Volumes[0].Dir)
}

func TestRollbackFromALaterLayout(t *testing.T) {
	r := started(t)
	r.populate()
	r.must(r.tryStart(upgraded))
	r.stop()
	r.replace(r.path(0, "../VERSION"), "=-57", "=-58")
	r.replace(r.path(0, "current/VERSION"), "=-57", "=-58")
	r.must(r.tryRollback(namespace))
	r.restart()
	r.wantReplicas(beforeUpgrade...)
}

func TestRefusedRollbackChangesNothing(t *testing.T) {
	const ofVolume, ofPool = "../../previous/VERSION", "previous/VERSION"
	for _, tc := range []struct{ file, old, replacement, says string }{
		{ofPool, "cTime=7", "cTime=9", "cannot roll back"},
		{ofPool, "=-57", "=-58", "-58, newer"},
		{ofPool, "=-57", "=-55", "-55, older"},
		{ofPool, "=42", "=43", "namespaceID"},
		{ofVolume, "cTime=0", "cTime=9", "cannot roll back"},
		{ofVolume, "=-57", "=-2147483648", "newer"},
		{ofVolume, "=-57", "=-32", "-32, older"},
		{ofVolume, "CID-test", "CID-other", "clusterIDs"},
	} {
		r := started(t, hdfs.Disk, hdfs.Disk)
		r.populate()
		r.must(r.tryStart(upgraded))
		if r.stop(); tc.file == ofVolume {
			r.snapshotVolume()
		}
		r.replace(r.path(0, tc.file), tc.old, tc.replacement)
		before := r.tree()
		if err := r.tryRollback(namespace); err == nil || !strings.Contains(err.Error(), tc.says) || !strings.Contains(err.Error(), r.path(0, tc.file)) {
			t.Errorf("got %v, want an error about %s in %s", err, tc.says, tc.file)
		}
		if !slices.Equal(r.tree(), before) {
			t.Errorf("%s: the refusal changed the disks", tc.says)
		}
	}
}

func TestUpgradeFromLayout56(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.Disk)
	datanodeUUID, volumes := r.store.DatanodeUUID(), r.store.Volumes()
	r.populate56()
	for i, v := range volumes {
		r.replace(r.path(i, "../VERSION"), v.Storage().ID, "DS-1-127.0.0.1-50010-1")
	}
	trashed := finalizedAt(stripedID, genStamp, 10)
	r.plantIn(r.path(0, "trash", leafOf56(stripedID)), trashed.Block)
	r.put(r.path(0, "RollingUpgradeInProgress"), nil)
	r.plantIn(r.path(0, "current/finalized"), hdfs.Block{ID: untouchedID, GenStamp: genStamp - 1, NumBytes: 900})
	r.plantIn(r.path(0, "current/finalized/subdir9"), hdfs.Block{ID: untouchedID, GenStamp: genStamp, NumBytes: 5})
	want := append(slices.Clone(beforeUpgrade), trashed)

	r.restart()
	r.wantReplicas(want...)
	r.wantAtRest()
	r.wantFile(r.path(0, "previous", leafOf56(stripedID), "blk_-16"), content[:10])
	for _, file := range []string{"../VERSION", "current/VERSION"} {
		if text := r.read(r.path(0, file)); !strings.Contains(text, "layoutVersion=-57") {
			t.Errorf("%s is %q", file, text)
		}
	}
	if now := r.store.Volumes(); len(now) != 2 || now[0].Storage() == now[1].Storage() || r.store.DatanodeUUID() != datanodeUUID {
		t.Errorf("the identity is %s, on %v", r.store.DatanodeUUID(), now)
	}

	r.hear(hdfs.RollingUpgradeInProgress)
	r.must(r.changeAll())
	r.wantEntries(r.path(0), "RollingUpgradeInProgress", "previous") // The snapshot does the trash's work.
	r.must(r.tryRollback(namespace))
	r.wantReplicas(want...)
	r.hear(hdfs.RollingUpgradeInProgress)
	r.hear(hdfs.RollingUpgradeFinalized)
	r.wantEntries(r.path(0))
}

func TestUpgradeOnAFullDiskLosesNothing(t *testing.T) {
	r := started(t)
	r.populate()
	heal := r.disk.Fail(faultfs.On(vfs.OpLink, "rbw"), unix.ENOSPC)
	r.wantErr(r.tryStart(upgraded), unix.ENOSPC)
	heal()
	r.restart()
	r.wantReplicas(beforeUpgrade...)
}

// wantJavaCouldStart applies the rules by which the Java DataNode refuses a directory.
func (r *rig) wantJavaCouldStart(dir string) {
	r.t.Helper()
	has := func(names ...string) (n int) {
		for _, name := range names {
			if _, err := r.files.Stat(filepath.Join(dir, name)); !errors.Is(err, fs.ErrNotExist) {
				n++
			}
		}
		return n
	}
	version := has("current/VERSION")
	if has("previous.tmp", "removed.tmp", "finalized.tmp") > 1 || has("previous", "previous.tmp", "finalized.tmp") > 1 ||
		has("previous", "trash") > 1 || has("removed.tmp") == 1 && version == has("previous") ||
		version == 0 && has("previous.tmp", "removed.tmp") == 0 {
		names, err := vfs.List(r.files, dir)
		r.t.Fatalf("Java would refuse %s, which holds %q (%v)", dir, names, err)
	}
}
