package vfs

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestReadDirOfManyEntries(t *testing.T) {
	dir := t.TempDir()
	want := map[string]int64{"sub": -1}
	must(t, os.Mkdir(dir+"/sub", DirMode))
	must(t, os.Symlink("nowhere", dir+"/dangling"))
	for i := range 1000 { // Several buffers' worth.
		name := fmt.Sprintf("%0100d", i)
		want[name] = int64(i % 7)
		must(t, os.WriteFile(dir+"/"+name, make([]byte, i%7), FileMode))
	}
	got := map[string]int64{}
	must(t, OS{}.ReadDir(dir, func(e Entry) {
		must(t, e.Err)
		if got[string(e.Name)] = e.Size; e.IsDir {
			got[string(e.Name)] = -1
		}
	}))
	if !maps.Equal(got, want) {
		t.Errorf("listed %d entries, which are not the %d expected", len(got), len(want))
	}
}

func TestEmptyFollowsNoLink(t *testing.T) {
	dir, outside := t.TempDir(), t.TempDir()
	must(t, WriteFile(OS{}, outside+"/precious", nil))
	must(t, MkdirAll(OS{}, dir+"/a/b", true))
	must(t, os.Symlink(outside, dir+"/a/b/link"))
	must(t, Empty(OS{}, dir))
	for path, want := range map[string][]string{dir: nil, outside: {"precious"}} {
		if got, err := List(OS{}, path); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s holds %q, %v", path, got, err)
		}
	}
}

func TestMountPoint(t *testing.T) {
	link := t.TempDir() + "/link"
	must(t, os.Symlink("/proc/self/fd", link))
	for path, want := range map[string]string{"/": "/", "/proc": "/proc", link: "/proc"} {
		if got, err := (OS{}).MountPoint(path); got != want || err != nil {
			t.Errorf("%s is on %q, %v; want %s", path, got, err, want)
		}
	}
}

func TestAccessWantsADirectory(t *testing.T) {
	dir := t.TempDir()
	must(t, OS{}.Access(dir))
	must(t, os.WriteFile(dir+"/file", nil, 0o700))
	for _, path := range []string{dir + "/file", dir + "/missing"} {
		if (OS{}).Access(path) == nil {
			t.Errorf("%s passes", path)
		}
	}
}
