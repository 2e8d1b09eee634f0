package store

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store/space"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func TestLatenciesAreMeansSinceTheLastCall(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		defer r.disk.Before(func(op vfs.Op) error {
			time.Sleep(map[bool]time.Duration{true: 7 * time.Millisecond, false: 3 * time.Millisecond}[op.Kind == vfs.OpWrite])
			return nil
		})()
		want := func(first, second Latencies) {
			r.t.Helper()
			if got := r.store.TakeLatencies(); len(got) != 2 || got[r.dir(0)] != first || got[r.dir(1)] != second {
				r.t.Errorf("latencies are %v, want %v and %v", got, first, second)
			}
		}
		r.fillWith(2)
		want(Latencies{}, Latencies{})

		r.store.SetProfiling(100)
		r.finalized(2, 700)
		r.store.Volumes()[1].ObserveIO(ReadIO, time.Second)
		r.store.Volumes()[1].ObserveIO(ReadIO, 2*time.Second)
		want(Latencies{Metadata: 3 * time.Millisecond, Write: 7 * time.Millisecond}, Latencies{Read: 1500 * time.Millisecond})
		want(Latencies{}, Latencies{})
	})
}

func TestMeanSurvivesOverflow(t *testing.T) {
	for _, took := range []time.Duration{time.Millisecond, time.Hour} {
		var m meanTime
		count := min(maxCount, maxSum/uint64(took.Microseconds()))
		m.word.Store(count*uint64(took.Microseconds())<<countBits | count)
		m.add(took)
		if got := m.take(); (got - took).Abs() > took/100 {
			t.Errorf("the mean of %v is %v", took, got)
		}
	}
}

func TestSamplingShare(t *testing.T) {
	r := started(t)
	for percent, bounds := range map[int][2]int{-5: {0, 0}, 0: {0, 0}, 25: {2000, 3000}, 100: {10000, 10000}, 500: {10000, 10000}} {
		r.store.SetProfiling(percent)
		sampled := 0
		for range 10000 {
			if r.store.Volumes()[0].Sampling() {
				sampled++
			}
		}
		if sampled < bounds[0] || sampled > bounds[1] {
			t.Errorf("at %d percent, %d of 10000 were sampled", percent, sampled)
		}
	}
}

func TestSlowDisksAreTheLastResort(t *testing.T) {
	r := newRig(t, hdfs.Disk, hdfs.Disk, hdfs.SSD, hdfs.SSD)
	r.opts.Volumes[3].Reserved = space.Reserve{Mode: space.Percentage, Percent: 100}
	r.restart()
	r.store.AvoidVolumes([]string{r.opts.Volumes[0].Dir, r.opts.Volumes[2].Dir})
	for id, tc := range []struct {
		storageType hdfs.StorageType
		want        int
	}{{hdfs.Disk, 1}, {hdfs.Disk, 1}, {hdfs.SSD, 2}} {
		req := requestFor(int64(id))
		req.StorageType = tc.storageType
		w := r.writer(r.CreateRBW(req))
		if w.Close(); w.Volume().Index() != tc.want {
			t.Errorf("block %d is on volume %d, want %d", id, w.Volume().Index(), tc.want)
		}
	}
}

func TestOperationsAreCountedByClass(t *testing.T) {
	r := newRig(t)
	r.opts.Metrics = new(metrics.Registry)
	r.restart()
	count := func(class metrics.IO) int64 {
		return r.opts.Metrics.Volume(r.opts.Volumes[0].Dir).Histogram(class).Count()
	}
	writes := count(metrics.WriteIO)
	r.finalized(blockID, 700)
	if count(metrics.WriteIO) != writes+1 || count(metrics.FailedIO) != 0 {
		t.Errorf("a meta file's header took %d writes, and %d operations failed", count(metrics.WriteIO)-writes, count(metrics.FailedIO))
	}
	r.disk.Fail(faultfs.On(vfs.OpOpen, blockFile), unix.EACCES)
	r.wantErr(r.Open(block(genStamp, 0), new(Reader)), unix.EACCES)
	if n := count(metrics.FailedIO); n != 1 {
		t.Errorf("%d operations failed", n)
	}
}
