package vfs

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"ringnode/internal/expect"
)

func TestReadDirOfManyEntries(t *testing.T) {
	dir := t.TempDir()
	want := map[string]int64{"sub": -1}
	expect.OK(t, os.Mkdir(dir+"/sub", DirMode))
	expect.OK(t, os.Symlink("nowhere", dir+"/dangling"))
	for i := range 1000 { // Several buffers' worth.
		name := fmt.Sprintf("%0100d", i)
		want[name] = int64(i % 7)
		expect.OK(t, os.WriteFile(dir+"/"+name, make([]byte, i%7), FileMode))
	}
	got := map[string]int64{}
	expect.OK(t, OS{}.ReadDir(dir, func(e Entry) {
		expect.OK(t, e.Err)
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
	expect.OK(t, WriteFile(OS{}, outside+"/precious", nil))
	expect.OK(t, MkdirAll(OS{}, dir+"/a/b", true))
	expect.OK(t, os.Symlink(outside, dir+"/a/b/link"))
	expect.OK(t, Empty(OS{}, dir))
	for path, want := range map[string][]string{dir: nil, outside: {"precious"}} {
		if got, err := List(OS{}, path); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s holds %q, %v", path, got, err)
		}
	}
}

func TestMountPoint(t *testing.T) {
	link := t.TempDir() + "/link"
	expect.OK(t, os.Symlink("/proc/self/fd", link))
	for path, want := range map[string]string{"/": "/", "/proc": "/proc", link: "/proc"} {
		if got, err := (OS{}).MountPoint(path); got != want || err != nil {
			t.Errorf("%s is on %q, %v; want %s", path, got, err, want)
		}
	}
}

func TestAccessWantsADirectory(t *testing.T) {
	dir := t.TempDir()
	expect.OK(t, OS{}.Access(dir))
	expect.OK(t, os.WriteFile(dir+"/file", nil, 0o700))
	for _, path := range []string{dir + "/file", dir + "/missing"} {
		if (OS{}).Access(path) == nil {
			t.Errorf("%s passes", path)
		}
	}
}
