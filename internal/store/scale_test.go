package store

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs/faultfs"
)

// HDFS-17496: the rate of small files must not fall as writers are added.
func BenchmarkSmallReplicas(b *testing.B) {
	const length = 10 << 10
	for _, writers := range []int{1, 16, 256} {
		b.Run(fmt.Sprint("writers=", writers), func(b *testing.B) {
			r := newRig(b, hdfs.Disk, hdfs.Disk, hdfs.Disk, hdfs.Disk)
			r.opts.FS = nil
			r.restart()
			var last atomic.Int64
			var writing sync.WaitGroup
			b.ResetTimer()
			for range writers {
				writing.Go(func() {
					for id := last.Add(1); id <= int64(b.N); id = last.Add(1) {
						req := requestFor(id)
						req.Block.NumBytes = length
						w := r.writer(r.CreateRBW(req))
						r.write(w, length, length)
						r.must(finishing(w, nil))
					}
				})
			}
			writing.Wait()
		})
	}
}

// HDFS-15382: a frozen volume must not slow the writers of the others.
func BenchmarkSmallReplicasBesideAFrozenVolume(b *testing.B) {
	const length, writers = 10 << 10, 16
	for _, frozen := range []bool{false, true} {
		b.Run(fmt.Sprint("frozen=", frozen), func(b *testing.B) {
			r := started(b, hdfs.Disk, hdfs.Disk, hdfs.Disk, hdfs.SSD)
			var caught, writing sync.WaitGroup
			defer caught.Wait()
			if frozen {
				reached, release := r.disk.Stall(faultfs.On("", "volume3"))
				defer release()
				for id := range int64(256) {
					req := requestFor(-1 - id)
					req.StorageType = hdfs.SSD
					caught.Go(func() { r.must(closing(r.CreateRBW(req))) })
				}
				<-reached
			}
			var last atomic.Int64
			took := make([]time.Duration, b.N)
			b.ResetTimer()
			for range writers {
				writing.Go(func() {
					for id := last.Add(1); id <= int64(b.N); id = last.Add(1) {
						began := time.Now()
						r.finalized(id, length)
						took[id-1] = time.Since(began)
					}
				})
			}
			writing.Wait()
			b.StopTimer()
			slices.Sort(took)
			b.ReportMetric(float64(took[b.N*99/100].Microseconds()), "p99-µs")
		})
	}
}

// HDFS-14313: what a heartbeat asks of the disk must not grow with the replicas.
func BenchmarkUsage(b *testing.B) {
	for _, replicas := range []int64{10, 10_000} {
		b.Run(fmt.Sprint("replicas=", replicas), func(b *testing.B) {
			r := started(b)
			for id := range replicas {
				r.finalized(id, 0)
			}
			operations := r.disk.Record(faultfs.On("", ""))
			for b.Loop() {
				r.store.Usage(namespace.Pool)
				r.settle()
			}
			b.ReportMetric(float64(len(operations()))/float64(b.N), "file-ops/heartbeat")
		})
	}
}
