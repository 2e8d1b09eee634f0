package verify

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/storetest"
	"ringnode/internal/vfs"
)

const (
	pool   = "BP-1"
	length = 2<<20 + 700 // More than one batch, and a partial chunk.
)

// rig is a volume with the replicas 1, which a test spoils, and 2.
type rig struct {
	*storetest.Rig
	block, meta, rbw string
}

func newRig(t *testing.T) *rig {
	r := &rig{Rig: storetest.New(t, []string{pool}, hdfs.Disk)}
	r.Plant(0, pool, length, 1)
	r.Plant(0, pool, 0, 2)
	r.block = r.BlockPath(0, pool, 1)
	r.meta = fmt.Sprintf("%s_%d.meta", r.block, storetest.GenStamp)
	r.rbw = filepath.Join(r.Dirs[0], "current", pool, "current", "rbw")
	return r
}

// offline gives a copy of the volume, which no store has locked.
func (r *rig) offline(t *testing.T) string {
	dir := t.TempDir()
	r.Must(os.Rename(r.Dirs[0]+"/current", dir+"/current"))
	return dir
}

func (r *rig) overwrite(path string, offset int64, b byte) {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	r.Must(err)
	_, err = f.WriteAt([]byte{b}, offset)
	r.Must(err)
	r.Must(f.Close())
}

func (r *rig) move(dir string, paths ...*string) {
	r.Must(os.MkdirAll(dir, 0o700))
	for _, path := range paths {
		to := filepath.Join(dir, filepath.Base(*path))
		r.Must(os.Rename(*path, to))
		*path = to
	}
}

func (r *rig) unfinish() { r.move(r.rbw, &r.block, &r.meta) }

// run fails the test at any attempt to change a file.
func run(t *testing.T, fsys vfs.FS, dir string) *Volume {
	t.Helper()
	v := &Verifier{Jobs: 2, FS: vfs.Intercept(fsys, func(op vfs.Op, do func() error) error {
		switch op.Kind {
		case vfs.OpWrite, vfs.OpTruncate, vfs.OpRename, vfs.OpRemove, vfs.OpMkdir, vfs.OpChmod, vfs.OpLock:
			t.Errorf("%s of %s", op.Kind, op.Path)
		}
		return do()
	})}
	report := v.Run(t.Context(), []string{dir, dir + "/."})
	volume := report.Volumes[0]
	if len(report.Volumes) != 1 || report.Clean != (volume.Error == "" && len(volume.Faults) == 0) || volume.Error == "" && v.Progress() != 1 {
		t.Errorf("got %+v, with progress %v", report, v.Progress())
	}
	return volume
}

func faultsOf(v *Volume) string {
	var all []string
	for _, f := range v.Faults {
		text := fmt.Sprint(f.Kind, " ", f.Block)
		if f.Offset != nil {
			text += fmt.Sprint(" at ", *f.Offset)
		}
		all = append(all, text)
	}
	return strings.Join(all, ", ")
}

func TestDamage(t *testing.T) {
	for _, tc := range []struct {
		name, want string
		good       int
		spoil      func(*rig)
	}{
		{"none", "", 2, func(*rig) {}},
		{"first byte", "checksum blk_1 at 0", 1, func(r *rig) { r.overwrite(r.block, 0, 1) }},
		{"second batch", "checksum blk_1 at 1049088", 1, func(r *rig) { r.overwrite(r.block, 1<<20+513, 1) }},
		{"last byte", "checksum blk_1 at 2097664", 1, func(r *rig) { r.overwrite(r.block, length-1, 1) }},
		{"a checksum", "checksum blk_1 at 512", 1, func(r *rig) { r.overwrite(r.meta, 11, 1) }},
		{"block cut within its last chunk", "checksum blk_1 at 2097664", 1, func(r *rig) { r.Must(os.Truncate(r.block, length-1)) }},
		{"block cut between chunks", "short_block blk_1", 1, func(r *rig) { r.Must(os.Truncate(r.block, 1024)) }},
		{"meta cut", "short_meta blk_1", 1, func(r *rig) { r.Must(os.Truncate(r.meta, 100)) }},
		{"meta emptied", "short_meta blk_1", 1, func(r *rig) { r.Must(os.Truncate(r.meta, 0)) }},
		{"meta's version", "garbled_meta blk_1", 1, func(r *rig) { r.overwrite(r.meta, 1, 9) }},
		{"meta's type", "garbled_meta blk_1", 1, func(r *rig) { r.overwrite(r.meta, 2, 0) }},
		{"no checksums", "", 2, func(r *rig) { r.overwrite(r.meta, 2, 0); r.Must(os.Truncate(r.meta, 7)) }},
		{"no meta", "missing_meta blk_1", 1, func(r *rig) { r.Must(os.Remove(r.meta)) }},
		{"no block", "orphan_meta blk_1", 1, func(r *rig) { r.Must(os.Remove(r.block)) }},
		{"an older meta", "orphan_meta blk_1", 2, func(r *rig) { r.Must(os.WriteFile(r.block+"_5.meta", nil, 0o600)) }},
		{"misplaced", "wrong_directory blk_1", 1, func(r *rig) { r.move(filepath.Dir(r.block)+"7", &r.block, &r.meta) }},
		{"a pipe", "unreadable blk_1", 1, func(r *rig) { r.Must(os.Remove(r.block)); r.Must(unix.Mkfifo(r.block, 0o600)) }},

		{"unfinished, data ahead", "", 2, func(r *rig) { r.unfinish(); r.Must(os.Truncate(r.meta, 101)) }},
		{"unfinished, checksums ahead", "", 2, func(r *rig) { r.unfinish(); r.Must(os.Truncate(r.block, 5000)) }},
		{"unfinished, torn chunk", "", 2, func(r *rig) { r.unfinish(); r.overwrite(r.block, length-1, 1) }},
		{"unfinished, no header", "", 2, func(r *rig) { r.unfinish(); r.Must(os.Truncate(r.meta, 0)) }},
		{"unfinished, only the meta", "", 1, func(r *rig) { r.unfinish(); r.Must(os.Remove(r.block)) }},
		{"unfinished, rot further in", "checksum blk_1 at 512", 1, func(r *rig) { r.unfinish(); r.overwrite(r.block, 600, 1) }},
		{"killed while finalizing", "", 2, func(r *rig) { r.move(r.rbw, &r.block) }},
		{"killed while finalizing a copy", "", 2, func(r *rig) { r.move(r.rbw+"/../../tmp", &r.block) }},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRig(t)
			tc.spoil(r)
			if got := run(t, vfs.OS{}, r.offline(t)); faultsOf(got) != tc.want || got.Good != tc.good || got.Error != "" || got.InUse || got.Changing != 0 {
				t.Errorf("got %q in %+v, want %q and %d good", faultsOf(got), got, tc.want, tc.good)
			}
		})
	}
}

func TestDiskErrors(t *testing.T) {
	r := newRig(t)
	for path, want := range map[string]string{r.block: "unreadable blk_1", r.meta: "unreadable blk_1", filepath.Dir(r.block): "unreadable "} {
		failing := vfs.Intercept(vfs.OS{}, func(op vfs.Op, do func() error) error {
			if op.Path == path && (op.Kind == vfs.OpRead || op.Kind == vfs.OpReadDir) {
				return &os.PathError{Op: "read", Path: path, Err: unix.EIO}
			}
			return do()
		})
		if got := run(t, failing, r.Dirs[0]); faultsOf(got) != want || !strings.Contains(got.Faults[0].Detail, "input/output error") {
			t.Errorf("%s: got %+v, want %q", path, got, want)
		}
	}
}

func TestDiskThatDiesMidwayIsNotClean(t *testing.T) {
	r := newRig(t)
	var dead atomic.Bool
	dying := vfs.Intercept(vfs.OS{}, func(op vfs.Op, do func() error) error {
		if op.Kind == vfs.OpOpen && op.Path == r.block {
			dead.Store(true)
		}
		if dead.Load() && (op.Kind == vfs.OpOpen || op.Kind == vfs.OpReadDir) {
			return &os.PathError{Op: "open", Path: op.Path, Err: unix.EIO}
		}
		return do()
	})
	if got := run(t, dying, r.Dirs[0]); !strings.Contains(faultsOf(got), "unreadable blk_1") || got.Changing != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestVolumeInUse(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"deleted":  func(r *rig) { r.Must(os.Remove(r.block)); r.Must(os.Remove(r.meta)) },
		"appended": func(r *rig) { r.Must(os.Rename(r.meta, r.block+"_2000.meta")) },
	} {
		r := newRig(t)
		block := r.block
		var once sync.Once
		got := run(t, vfs.Intercept(vfs.OS{}, func(op vfs.Op, do func() error) error {
			if op.Kind == vfs.OpOpen && op.Path == block {
				once.Do(func() { change(r) })
			}
			return do()
		}), r.Dirs[0])
		if !got.InUse || got.Changing != 1 || got.Good != 1 || len(got.Faults) > 0 {
			t.Errorf("%s: got %+v", name, got)
		}
	}

	r := newRig(t)
	r.Rot(0, pool, 1)
	if got := run(t, vfs.OS{}, r.Dirs[0]); faultsOf(got) != "checksum blk_1 at 0" {
		t.Errorf("rotten: got %+v", got)
	}
	r.unfinish()
	if got := run(t, vfs.OS{}, r.Dirs[0]); got.Changing != 1 || len(got.Faults) > 0 {
		t.Errorf("being written: got %+v", got)
	}
}

func TestWhatIsNoVolume(t *testing.T) {
	r := newRig(t)
	for dir, want := range map[string]string{
		t.TempDir():             "no DataNode's volume",
		t.TempDir() + "/absent": "no such file",
		r.Dirs[0] + "/current":  "name " + r.Dirs[0],
		r.rbw + "/../..":        "name " + r.Dirs[0],
	} {
		report := (&Verifier{FS: vfs.OS{}, Jobs: 1}).Run(t.Context(), []string{dir, r.Dirs[0]})
		if got := report.Volumes[0].Error; !strings.Contains(got, want) || report.Clean || report.Complete() || report.Volumes[1].Good != 2 {
			t.Errorf("%s: got %q, want %q", dir, got, want)
		}
	}
	r.Must(os.Remove(r.rbw + "/../VERSION"))
	if got := run(t, vfs.OS{}, r.Dirs[0]); !strings.Contains(got.Error, "VERSION is missing") {
		t.Errorf("a pool without VERSION: got %+v", got)
	}
}

func TestInterruptedIsNotClean(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if report := (&Verifier{FS: vfs.OS{}, Jobs: 1}).Run(ctx, newRig(t).Dirs); report.Clean || !strings.Contains(report.Volumes[0].Error, "interrupted") {
		t.Errorf("got %+v", report.Volumes[0])
	}
}
