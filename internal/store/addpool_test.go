package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/space"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func (r *rig) replace(path, old, replacement string) {
	r.put(path, []byte(strings.Replace(r.read(path), old, replacement, 1)))
}

// tree lists the files of all volumes, with their content.
func (r *rig) tree() (files []string) {
	r.eachFile(r.root(), func(path string, _ int64) { files = append(files, path+"="+r.read(path)) })
	return files
}

func TestFormatAndIdentity(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	id, volume := r.store.DatanodeUUID(), r.store.Volumes()[1]
	for path, want := range map[string]string{
		volume.Dir() + "/current/VERSION": fmt.Sprintf("cTime=0\nclusterID=CID-test\ndatanodeUuid=%s\nlayoutVersion=-57\nstorageID=%s\nstorageType=DATA_NODE\n", id, volume.Storage().ID),
		r.path(1, "current/VERSION"):      "blockpoolID=BP-1-127.0.0.1-1\ncTime=7\nlayoutVersion=-57\nnamespaceID=42\n",
	} {
		if _, got, _ := strings.Cut(r.read(path), "\n"); got != want {
			t.Errorf("%s is %q, want %q", path, got, want)
		}
	}
	for _, dir := range []string{volume.Dir(), r.path(1, "")} {
		if info, err := os.Stat(dir); err != nil || info.Mode().Perm() != 0o700 {
			t.Errorf("%s is %v, %v", dir, info, err)
		}
	}

	r.opts.Volumes = append(r.opts.Volumes, VolumeOptions{Dir: volume.Dir() + "-new"})
	r.restart()
	if r.store.DatanodeUUID() != id || r.store.Volumes()[1].Storage() != volume.Storage() ||
		!strings.Contains(r.read(volume.Dir()+"-new/current/VERSION"), id) {
		t.Error("the identity has changed")
	}
	if again, err := r.store.AddPool(namespace); again != r.Pool {
		t.Errorf("added the pool twice: %v", err)
	}
}

func TestPoolsAreApart(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 700)
	other, err := r.store.AddPool(hdfs.Namespace{ClusterID: namespace.ClusterID, Pool: "BP-2"})
	r.must(err)
	r.must(closing(other.CreateRBW(request(1, 0, 0))))
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
	if u := r.store.Usage("BP-2")[0]; u.PoolUsed != 7 || u.DfsUsed != 7+715 {
		t.Errorf("usage is %+v", u)
	}
	for _, ns := range []hdfs.Namespace{{ClusterID: "other", Pool: "BP-3"}, {ClusterID: namespace.ClusterID, Pool: "../x"}} {
		if _, err := r.store.AddPool(ns); err == nil {
			t.Errorf("accepted %+v", ns)
		}
	}
}

func TestLockExcludesBothMakes(t *testing.T) {
	r := started(t)
	path := r.opts.Volumes[0].Dir + "/in_use.lock"
	second, err := New(r.opts)
	r.must(err)
	_, err = second.AddPool(namespace)
	r.wantErr(err, vfs.ErrLocked)

	// A JVM takes a classic lock, which conflicts with ours even within one process.
	lockAsJava := func() error {
		file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
		r.must(err)
		t.Cleanup(func() { vfs.Discard(file) })
		return unix.FcntlFlock(file.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
	}
	if holder := r.read(path); !strings.HasPrefix(holder, fmt.Sprint(os.Getpid(), "@")) {
		t.Errorf("the lock file says %q", holder)
	}
	r.wantErr(lockAsJava(), unix.EAGAIN)
	r.stop()
	_, err = os.Stat(path)
	r.wantErr(err, fs.ErrNotExist)
	r.must(lockAsJava())
	r.wantErr(r.tryStart(namespace), vfs.ErrLocked)
}

func TestRefusedDirectoriesAreLeftUntouched(t *testing.T) {
	const volumeVersion, poolVersion = "../VERSION", "current/VERSION"
	replacing := func(file, old, replacement string) func(*rig) {
		return func(r *rig) { r.replace(r.path(0, file), old, replacement) }
	}
	for _, tc := range []struct {
		says  string
		spoil func(*rig)
	}{
		{"layoutVersion -55, older", replacing(volumeVersion, "-57", "-55")},
		{"layoutVersion -55, older", replacing(poolVersion, "-57", "-55")},
		{"layoutVersion -58, newer", replacing(poolVersion, "-57", "-58")},
		{"layoutVersion -58, newer", replacing(volumeVersion, "-57", "-58")},
		{"cTime 8", replacing(poolVersion, "cTime=7", "cTime=8")},
		{"namespaceID", replacing(poolVersion, "=42", "=43")},
		{"clusterIDs", replacing(volumeVersion, "CID-test", "CID-other")},
		{"NAME_NODE", replacing(volumeVersion, "DATA_NODE", "NAME_NODE")},
		{"layoutVersion", func(r *rig) { r.put(r.path(0, volumeVersion), nil) }},
		{"will not be formatted", func(r *rig) { r.must(os.Remove(r.path(0, volumeVersion))) }},
		{"will not be formatted", func(r *rig) { r.must(os.Remove(r.path(0, poolVersion))) }},
		{"previous.tmp", func(r *rig) { r.put(r.path(0, "previous.tmp/x"), nil); r.put(r.path(0, "previous/x"), nil) }},
		{"removed.tmp", func(r *rig) { r.must(os.Rename(r.path(0, "current"), r.path(0, "removed.tmp"))) }},
	} {
		r := started(t)
		r.finalized(blockID, 10)
		r.stop()
		r.put(r.path(0, "tmp/blk_5"), nil)
		r.put(r.path(0, "current/replicas"), nil)
		tc.spoil(r)
		dir := r.opts.Volumes[0].Dir
		r.opts.Volumes = append(r.opts.Volumes, VolumeOptions{Dir: dir + "-new"})
		before := r.tree()
		if err := r.tryStart(namespace); err == nil || !strings.Contains(err.Error(), tc.says) || !strings.Contains(err.Error(), dir) {
			t.Errorf("got %v, want an error about %s", err, tc.says)
		}
		if after := r.tree(); !slices.Equal(before, after) {
			t.Errorf("%s: the files changed from %q to %q", tc.says, before, after)
		}
	}
}

func TestFailedVolumesAtStart(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"unreadable": func(r *rig) { r.disk.Fail(faultfs.On(vfs.OpReadDir, r.path(1, leaf)), unix.EIO) },
		"read-only":  func(r *rig) { r.disk.Fail(faultfs.On(vfs.OpOpen, "volume1/in_use.lock"), unix.EROFS) },
		"a copy":     func(r *rig) { r.put(r.path(1, "../VERSION"), []byte(r.read(r.path(0, "../VERSION")))) },
		"foreign":    func(r *rig) { r.replace(r.path(1, "../VERSION"), "datanodeUuid=", "datanodeUuid=x") },
		"a file": func(r *rig) {
			r.must(os.RemoveAll(r.opts.Volumes[1].Dir))
			r.put(r.opts.Volumes[1].Dir, nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t, hdfs.Disk, hdfs.Disk)
			r.stop()
			r.plant(0, leaf, genStamp, 700)
			r.plant(1, leaf, genStamp+1, 700)
			spoil(r)
			if err := r.tryStart(namespace); err == nil || !strings.Contains(err.Error(), "failed.volumes.tolerated") {
				t.Fatalf("started with %v", err)
			}
			r.opts.FailedVolumesTolerated = -1
			r.restart()
			failures := r.store.Failures()
			if len(r.store.Volumes()) != 1 || !slices.Equal(failures.Dirs, []string{r.opts.Volumes[1].Dir}) || failures.Last != r.clock.Now() {
				t.Errorf("failures are %+v", failures)
			}
			r.wantReplica(hdfs.Finalized, block(genStamp, 700))
		})
	}
}

func TestFullDiskIsNotFailed(t *testing.T) {
	for _, kinds := range [][]vfs.Kind{{vfs.OpWrite, vfs.OpMkdir}, {vfs.OpWrite, vfs.OpMkdir, vfs.OpOpen}} {
		r := started(t)
		r.finalized(blockID, 700)
		r.stop()
		r.disk.Fail(func(op vfs.Op) bool {
			_, err := os.Stat(op.Path)
			creates := errors.Is(err, fs.ErrNotExist) && !strings.HasSuffix(op.Path, "VERSION")
			return slices.Contains(kinds, op.Kind) && (op.Kind == vfs.OpWrite || creates)
		}, unix.ENOSPC)
		r.opts.Volumes = append(r.opts.Volumes, VolumeOptions{Dir: r.opts.Volumes[0].Dir + "-new"})
		r.restart()
		if failures := r.store.Failures(); len(failures.Dirs) != 0 {
			t.Errorf("failures are %+v", failures)
		}
		r.warm(block(genStamp, 0))
		req := request(genStamp, 0, 0)
		req.Block.ID++
		r.wantErr(closing(r.CreateRBW(req)), ErrNoSpace)
		r.wantAtRest()

		second, err := New(r.opts)
		r.must(err)
		_, err = second.AddPool(namespace)
		r.wantErr(err, vfs.ErrLocked)
	}
}

func TestLoadClearsWhatJavaLeft(t *testing.T) {
	r := started(t)
	r.opts.ReplicaCacheRoot = t.TempDir()
	current, err := filepath.EvalSymlinks(r.path(0, "current"))
	r.must(err)
	stale := []string{
		r.path(0, "current/replicas"), r.path(0, "current/dfsUsed"), filepath.Join(r.opts.ReplicaCacheRoot, current, "replicas"),
		r.path(0, "tmp/deep/er/file"), r.path(0, "current/rbw/blk_9_9.meta"), r.path(0, "current/rbw:.blk_9.restart"),
		r.path(0, leaf, blockFile+".unlinked"),
	}
	kept := []string{r.path(0, "previous/VERSION"), r.path(0, "scanner.cursor"), r.path(0, leaf, "notes"), r.path(0, leaf, "blk_007")}
	for _, path := range slices.Concat(stale, kept) {
		r.put(path, []byte("x"))
	}
	r.put(r.path(0, leaf, blockFile), content[:700])
	r.put(r.path(0, leaf, metaFile(genStamp)+".unlinked"), metaOf(700))
	r.put(r.path(0, "current/lazypersist/subdir31/subdir31/blk_-16"), content[:10])
	r.put(r.path(0, "current/lazypersist/subdir31/subdir31/blk_-16_5.meta"), metaOf(10))
	r.put(r.path(0, "current/finalized/subdir0/subdir0/blk_3"), content[:10])
	r.restart()

	for _, path := range stale {
		_, err := os.Stat(path)
		r.wantErr(err, fs.ErrNotExist)
	}
	for _, path := range kept {
		r.wantFile(path, []byte("x"))
	}
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
	r.wantReplica(hdfs.Finalized, hdfs.Block{ID: -16, GenStamp: 5, NumBytes: 10})
	if info, _ := r.Lookup(3); info.Block != (hdfs.Block{ID: 3, NumBytes: 10}) || len(r.report()) != 3 {
		t.Errorf("a block without a meta file is %+v, among %v", info, r.report())
	}
}

func TestDuplicates(t *testing.T) {
	for name, tc := range map[string]struct {
		dir              string
		genStamp, length int64 // Of the second; the first has 700 bytes, on a RAM disk.
		winner           int
	}{
		"newer":      {leaf, genStamp + 1, 10, 1},
		"older":      {leaf, genStamp - 1, 900, 0},
		"longer":     {leaf, genStamp, 900, 1},
		"shorter":    {leaf, genStamp, 10, 0},
		"on disk":    {leaf, genStamp, 700, 1},
		"unfinished": {"current/rbw", genStamp + 1, 10, 1},
	} {
		r := started(t, hdfs.RAMDisk, hdfs.Disk)
		r.plant(0, leaf, genStamp, 700)
		r.plant(1, tc.dir, tc.genStamp, tc.length)
		for _, files := range []int{4, 2} {
			r.opts.KeepDuplicates = files == 4
			r.restart()
			paths, _ := r.replicaFiles()
			if info, _ := r.Lookup(blockID); info.Volume.Index() != tc.winner || len(paths) != files {
				t.Errorf("%s: kept volume %d's, with the files %q", name, info.Volume.Index(), paths)
			}
		}
		r.wantAtRest()
	}
}

func TestStartKeepsADuplicateThatMayBeTheOnlyGoodCopy(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"the other has lost checksums": func(r *rig) {
			r.plant(1, leaf, genStamp, 700)
			r.put(r.path(0, leaf, metaFile(genStamp)), metaOf(512))
		},
		"the two are one": func(r *rig) {
			r.must(os.Symlink(r.path(0, "current/finalized/subdir1"), r.path(1, "current/finalized/subdir1")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t, hdfs.Disk, hdfs.Disk)
			r.plant(0, leaf, genStamp, 700)
			spoil(r)
			r.restart()
			r.wantFile(r.path(1, leaf, blockFile), content[:700])
			r.reconcile()
			r.reconcile()
			r.wantReplica(hdfs.Finalized, block(genStamp, 700))
		})
	}
}

// smallDisk is 10 MiB, of which the test says how much is free.
type smallDisk struct {
	vfs.FS
	free atomic.Int64
}

func (d *smallDisk) Space(string) (vfs.Space, error) {
	return vfs.Space{Total: 10 << 20, Free: d.free.Load(), Available: d.free.Load()}, nil
}

func TestSpaceFollowsWrites(t *testing.T) {
	r := newRig(t)
	disk := &smallDisk{FS: r.disk}
	disk.free.Store(4 << 20)
	r.opts.FS, r.opts.Volumes[0].Reserved = disk, space.Reserve{Bytes: 1 << 20}
	r.restart()
	want := func(used, held, remaining int64) {
		t.Helper()
		u := r.store.Usage(namespace.Pool)[0]
		if r.settle(); u.Capacity != 9<<20 || u.DfsUsed != used || u.ReservedForReplicas != held || u.Remaining != remaining {
			t.Fatalf("usage is %+v, want %d used, %d held, %d remaining", u, used, held, remaining)
		}
	}
	want(0, 0, 4<<20)
	w := r.writer(r.CreateRBW(request(genStamp, 0, 0)))
	r.write(w, 1024, 1024)
	disk.free.Add(-1039)
	want(1039, blockSize-1024, 3<<20-15)

	big := request(genStamp, 0, 0)
	big.Block = hdfs.Block{ID: 1, NumBytes: 3 << 20}
	r.wantErr(closing(r.CreateRBW(big)), ErrNoSpace)
	r.must(w.Finalize(FinalizeOptions{}))
	w.Close()
	disk.free.Store(100) // By someone else's files.
	want(1039, 0, 4<<20-1039)
	want(1039, 0, 100)
	r.wantErr(closing(r.Append(request(genStamp, genStamp, 1024))), ErrNoSpace)
}

func TestVolumesTakeTurnsWithinAType(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD, hdfs.Disk)
	for id, want := range []int{0, 2, 0, 2} {
		r.finalized(int64(id), 1)
		if info, _ := r.Lookup(int64(id)); info.Volume.Index() != want {
			t.Errorf("block %d is on volume %d, want %d", id, info.Volume.Index(), want)
		}
	}
}

func BenchmarkLoad(b *testing.B) {
	const replicas = 20_000
	r := started(b)
	for id := range int64(replicas) {
		r.finalized(id*16, 0)
	}
	r.opts.FS = nil
	b.ReportAllocs()
	for b.Loop() {
		r.restart()
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*replicas), "ns/replica")
}
