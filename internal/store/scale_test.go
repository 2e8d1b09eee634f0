package store

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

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
