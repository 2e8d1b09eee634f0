package store

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

const checkGap, checkTimeout = 15 * time.Minute, 10 * time.Minute

var otherNamespace = hdfs.Namespace{ClusterID: namespace.ClusterID, Pool: "BP-2"}

// volumeRig is a rig with the disk checker on, in a bubble where time passes only once everything waits.
type volumeRig struct {
	*rig
	news []string // Guarded by the rig's mutex.
}

// withVolumes runs a test on so many DISK volumes, of which all but one may fail. It does not start the store.
func withVolumes(t *testing.T, count int, test func(r *volumeRig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &volumeRig{rig: newRig(t, slices.Repeat([]hdfs.StorageType{hdfs.Disk}, count)...)}
		r.opts.Clock, r.opts.VolumeEvents, r.opts.FailedVolumesTolerated = nil, r, -1
		r.opts.DiskCheck = DiskCheck{MinGap: checkGap, Timeout: checkTimeout}
		test(r)
	})
}

func (r *volumeRig) hear(what string, v *Volume) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.news = append(r.news, what+" "+filepath.Base(v.Dir()))
}

func (r *volumeRig) VolumeAdded(v *Volume)   { r.hear("added", v) }
func (r *volumeRig) VolumeRemoved(v *Volume) { r.hear("removed", v) }
func (r *volumeRig) VolumeFailed(v *Volume, _ error, tolerated bool) {
	r.hear(map[bool]string{true: "failed", false: "fatal"}[tolerated], v)
}

// wantNews checks the volume events since the last check.
func (r *volumeRig) wantNews(want ...string) {
	r.t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.news, want) {
		r.t.Fatalf("volume events are %q, want %q", r.news, want)
	}
	r.news = nil
}

// dir names a volume, configured or not.
func (r *volumeRig) dir(volume int) string {
	return fmt.Sprintf("%s/volume%d", filepath.Dir(r.opts.Volumes[0].Dir), volume)
}

func (r *volumeRig) add(volume int) error {
	return r.store.AddVolume(VolumeOptions{Dir: r.dir(volume)})
}

func (r *volumeRig) wantVolumes(serving []int, failed ...int) {
	r.t.Helper()
	synctest.Wait()
	var got []string
	for _, v := range r.store.Volumes() {
		got = append(got, v.Dir())
	}
	is := func(dir string, volume int) bool { return dir == r.dir(volume) }
	if dirs := r.store.Failures().Dirs; !slices.EqualFunc(got, serving, is) || !slices.EqualFunc(dirs, failed, is) {
		r.t.Fatalf("%q serve and %q have failed, want %v and %v", got, dirs, serving, failed)
	}
}

// wantBlocks checks the report, the lookups of blocks 0 to 9, and the count that heartbeats carry.
func (r *volumeRig) wantBlocks(want ...int64) {
	r.t.Helper()
	var reported, found []int64
	for _, replica := range r.report() {
		reported = append(reported, replica.ID)
	}
	slices.Sort(reported)
	for id := range int64(10) {
		if _, ok := r.Lookup(id); ok {
			found = append(found, id)
		}
	}
	var counted int64
	for _, v := range r.store.Volumes() {
		counted += v.blocks.Load()
	}
	if !slices.Equal(reported, want) || !slices.Equal(found, want) || counted != int64(len(want)) {
		r.t.Fatalf("reported %v, found %v and counted %d, want %v", reported, found, counted, want)
	}
}

// fillWith finalizes the blocks from 0 on, which go to the volumes in turn.
func (r *volumeRig) fillWith(blocks int64) {
	for id := range blocks {
		r.finalized(id, 700)
	}
}

func requestFor(id int64) WriteRequest {
	req := request(genStamp, 0, 0)
	req.Block.ID = id
	return req
}

// heartbeat lets a second pass, and returns the usage once the store has had a look at its disks.
func (r *volumeRig) heartbeat() []VolumeUsage {
	time.Sleep(time.Second)
	r.store.Usage(namespace.Pool)
	synctest.Wait()
	usage := r.store.Usage(namespace.Pool)
	synctest.Wait()
	return usage
}

// obedient opens a writer that closes when it is told to stop.
func (r *volumeRig) obedient(p *Pool, id int64) *Writer {
	var w *Writer
	req := requestFor(id)
	req.Stop = sync.OnceFunc(func() { go w.Close() })
	w = r.writer(p.CreateRBW(req))
	r.write(w, 700, 700)
	return w
}

// breakDir puts a file in a directory's place.
func (r *volumeRig) breakDir(dir string) (mend func()) {
	r.must(os.Rename(dir, dir+".aside"))
	r.put(dir, nil)
	return func() {
		r.must(os.Remove(dir))
		r.must(os.Rename(dir+".aside", dir))
	}
}

// fillUp refuses new directories, and bytes, on a volume.
func (r *volumeRig) fillUp(volume int) (makeRoom func()) {
	return r.disk.Fail(func(op vfs.Op) bool {
		_, missing := os.Stat(op.Path)
		return strings.HasPrefix(op.Path, r.dir(volume)+"/") && (op.Kind == vfs.OpWrite || op.Kind == vfs.OpMkdir && missing != nil)
	}, unix.ENOSPC)
}

func (r *volumeRig) wantTook(since time.Time, least, most time.Duration) {
	r.t.Helper()
	if took := time.Since(since); took < least || took > most {
		r.t.Fatalf("took %v, want %v to %v", took, least, most)
	}
}
