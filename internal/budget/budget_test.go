package budget

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestHalfIsKeptForNeeds(t *testing.T) {
	b := New(100)
	if !b.TakeSpare(50) || b.TakeSpare(1) || b.Scarce() {
		t.Fatalf("%d are used, want exactly half to be spare", b.Used())
	}
	var share Share
	if !share.Resize(b, 30) || share.Resize(b, 51) || !share.Resize(b, 50) || b.Take(1) || !b.Scarce() {
		t.Fatalf("%d are used, want all", b.Used())
	}
	share.Resize(b, 0)
	if b.Give(50); b.Used() != 0 {
		t.Errorf("%d are still used", b.Used())
	}
}

func TestCgroupMemory(t *testing.T) {
	for name, tc := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"none": {nil, math.MaxInt64},
		"a slice's": {map[string]string{
			"proc/self/cgroup": "0::/a.slice/b.service\n", "sys/fs/cgroup/a.slice/memory.max": "500\n", "sys/fs/cgroup/a.slice/b.service/memory.max": "max\n",
		}, 500},
		"a container's, of version 1": {map[string]string{
			"proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/1\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "700\n", "sys/fs/cgroup/other/memory.max": "1",
		}, 700},
	} {
		root := fstest.MapFS{}
		for path, text := range tc.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cgroupMemory(root); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}
