package scanner

import (
	"os"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/internal/config"
	"ringnode/internal/store/storetest"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

const interval = time.Hour

func (r rig) compare(settings config.Scanners) *Directories {
	d := NewDirectories(r.options(settings))
	r.start(d.Run)
	return d
}

func TestEveryVolumeAndPoolIsComparedAtEachInterval(t *testing.T) {
	inBubble(t, twoDisks, func(r rig) {
		r.Plant(0, pool, 10, 1)
		r.Plant(1, otherPool, 10, 2)
		r.compare(config.Scanners{})
		pause(10 * interval)
		r.WantEvents()

		d := r.compare(config.Scanners{DirectoryInterval: interval, MaxNotifications: 5})
		pause(interval - 1)
		r.WantEvents("received 1", "received 2")
		first := d.LastFinished()
		r.Must(os.Remove(r.BlockPath(1, otherPool, 2)))
		pause(interval)
		r.WantEvents("deleted 2")
		if got := d.LastFinished().Sub(first); got != interval {
			r.t.Errorf("the scans ended %v apart", got)
		}
	})
}

func TestFewVanishedReplicasAreToldBetweenFullReports(t *testing.T) {
	inBubble(t, oneDisk, func(r rig) {
		r.Plant(0, pool, 10, storetest.IDs(0, 9)...)
		r.Restart()
		r.compare(config.Scanners{DirectoryInterval: interval, MaxNotifications: 2})
		for round, want := range [][]string{{"deleted 0", "deleted 1"}, nil, {"deleted 6", "deleted 7"}} {
			for _, id := range storetest.IDs(int64(3*round), 3) {
				r.Must(os.Remove(r.BlockPath(0, pool, id)))
			}
			pause(4 * interval)
			r.WantEvents(want...)
		}
		if left := r.Usage(pool)[0].NumBlocks; left != 0 {
			r.t.Errorf("%d replicas are still in the map", left)
		}
	})
}

func TestThreadsAndThrottle(t *testing.T) {
	const listing = 100 * time.Millisecond
	for _, tc := range []struct {
		threads        int
		throttle, want time.Duration
	}{{1, 0, 4 * listing}, {2, 0, 2 * listing}, {2, listing, 2 * time.Second}} {
		inBubble(t, twoDisks, func(r rig) {
			var began atomic.Pointer[time.Time]
			r.Disk.Before(func(op vfs.Op) error { // One for each pool on each volume.
				if op.Kind == vfs.OpReadDir {
					began.CompareAndSwap(nil, new(time.Now()))
					time.Sleep(listing)
				}
				return nil
			})
			d := r.compare(config.Scanners{DirectoryInterval: interval, DirectoryThreads: tc.threads, DirectoryThrottle: tc.throttle})
			for d.LastFinished().IsZero() {
				pause(time.Minute)
			}
			if took := d.LastFinished().Sub(*began.Load()); took != tc.want {
				r.t.Errorf("%+v: the scan took %v", tc, took)
			}
		})
	}
}

func TestHungDiskLosesItsTurn(t *testing.T) {
	inBubble(t, twoDisks, func(r rig) {
		_, release := r.Disk.Stall(faultfs.On(vfs.OpReadDir, r.Dirs[0]))
		defer release()
		d := r.compare(config.Scanners{DirectoryInterval: interval, DirectoryThreads: 1})
		pause(2 * interval)
		r.Plant(1, pool, 10, 1)
		pause(interval)
		r.WantEvents("received 1")
		if !d.LastFinished().IsZero() {
			r.t.Error("a scan counts as finished without the hung disk")
		}
	})
}
