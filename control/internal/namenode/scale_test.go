package namenode

import (
	"fmt"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/vfs"
	"ringnode/internal/wire"
)

// crowdedFS is the machine's file system, but lists replicas under "finalized" that no inode holds.
type crowdedFS struct {
	vfs.OS
	replicas int64
}

func (c crowdedFS) ReadDir(path string, visit func(vfs.Entry)) error {
	_, below, found := strings.Cut(filepath.Clean(path), "/finalized")
	if !found {
		return c.OS.ReadDir(path, visit)
	}
	var upper, lower int64
	if _, err := fmt.Sscanf(below, "/subdir%d/subdir%d", &upper, &lower); err != nil {
		for i := range 32 {
			visit(vfs.Entry{Name: fmt.Append(nil, "subdir", i), IsDir: true})
		}
		return nil
	}
	var name []byte
	for n := (upper*32 + lower) * 256; n < c.replicas; n++ {
		// The 256 ids of a run share a directory, and the bits of an id that choose none take turns.
		run := n >> 18
		name = strconv.AppendInt(append(name[:0], "blk_"...), 1<<30|run>>3<<21|upper<<16|run&7<<13|lower<<8|n&255, 10)
		visit(vfs.Entry{Name: name, Size: 128 << 20})
		visit(vfs.Entry{Name: append(name, "_1001.meta"...), Size: 1<<20 + 7})
		if n&255 == 255 {
			n += 1023 * 256
		}
	}
	return nil
}

// storedPool reports a real store's replicas.
type storedPool struct {
	Pool
	stored *store.Pool
}

func (p storedPool) Report(yield func(hdfs.Storage, hdfs.Replica)) {
	p.stored.Report(func(v *store.Volume, r hdfs.Replica) { yield(v.Storage(), r) })
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func BenchmarkManyReplicas(b *testing.B) {
	for _, replicas := range []int{50_000, 500_000, 5_000_000} {
		b.Run(strconv.Itoa(replicas), func(b *testing.B) {
			for b.Loop() {
				loadAndReport(b, replicas)
			}
		})
	}
}

func loadAndReport(b *testing.B, replicas int) {
	s, err := store.New(store.Options{Volumes: []store.VolumeOptions{{Dir: b.TempDir()}}, FS: crowdedFS{replicas: int64(replicas)}})
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	empty, began := liveHeap(), time.Now()
	pool, err := s.AddPool(hdfs.Namespace{ClusterID: "CID-1", Pool: "BP-1", NamespaceID: 1})
	if err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(time.Since(began).Seconds(), "load-seconds")
	b.ReportMetric(liveHeap()-empty, "heap-bytes")

	began = time.Now()
	list := listReplicas(storedPool{stored: pool}, []hdfs.Storage{s.Volumes()[0].Storage()})[0]
	report := list.proto()
	b.ReportMetric(float64(len(wire.AppendDelimited(nil, report))), "report-bytes")
	b.ReportMetric(time.Since(began).Seconds(), "report-seconds")
	if list.count != replicas {
		b.Fatalf("reported %d replicas of %d", list.count, replicas)
	}
}
