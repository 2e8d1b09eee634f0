package scanner

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/store/storetest"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

// These tests run in a bubble of synctest, where a sleep takes no time and ends only once the scanners wait too.

const (
	pool, otherPool = "BP-1", "BP-2"
	period          = time.Hour
	// A replica of this length costs a second at the rate of oneASecond: one read of the meta file, and two of the data.
	replicaLen = 224<<10 + 1
)

var (
	oneASecond = config.Scanners{Period: period, BytesPerSecond: 288 << 10}
	fast       = config.Scanners{Period: period, BytesPerSecond: 1 << 30}
)

type rig struct {
	*storetest.Rig
	t *testing.T
}

func inBubble(t *testing.T, types []hdfs.StorageType, test func(rig)) {
	synctest.Test(t, func(t *testing.T) { test(rig{storetest.New(t, []string{pool, otherPool}, types...), t}) })
}

var oneDisk, twoDisks = []hdfs.StorageType{hdfs.Disk}, []hdfs.StorageType{hdfs.Disk, hdfs.Disk}

func (r rig) options(settings config.Scanners) Options {
	return Options{Store: r.Store, Scanners: settings, ReportInterval: func() time.Duration { return 6 * time.Hour }}
}

func (r rig) start(run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(stop)
	return stop
}

func (r rig) scan(settings config.Scanners) (_ *Volumes, stop func()) {
	s := NewVolumes(r.options(settings))
	return s, r.start(s.Run)
}

func pause(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r rig) wantVerified(after time.Duration, want int64) {
	r.t.Helper()
	pause(after)
	if got := r.Stats().BlocksVerified; got != want {
		r.t.Fatalf("%d replicas have been verified, want %d", got, want)
	}
}

func (r rig) cursorPath() string { return r.Dirs[0] + "/current/" + pool + "/scanner.cursor" }

func page(s *Volumes) string {
	response := httptest.NewRecorder()
	s.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/blockScannerReport", nil))
	return response.Body.String()
}

func TestEachReplicaIsVerifiedOnceAPeriod(t *testing.T) {
	inBubble(t, []hdfs.StorageType{hdfs.Disk, hdfs.SSD}, func(r rig) {
		r.Plant(0, pool, 1000, 1, 2, 3<<8, 4<<16)
		r.Plant(1, pool, 1000, 5, -6)
		r.Plant(0, otherPool, 0, 1)
		r.Rot(1, pool, 5)
		r.Restart()
		r.scan(fast)
		r.wantVerified(time.Second, 7)
		r.WantEvents("corrupt 5")

		operations := r.Disk.Record(faultfs.On("", ""))
		r.wantVerified(period-2*time.Second, 7)
		if ops := operations(); len(ops) > 0 {
			r.t.Errorf("between scans the disks saw %v", ops)
		}
		r.Rot(0, pool, 2)
		r.wantVerified(2*time.Second, 14)
		r.WantEvents("corrupt 2", "corrupt 5")
	})
}

func TestScannerOff(t *testing.T) {
	for _, settings := range []config.Scanners{{Period: period}, {BytesPerSecond: 1 << 20}} {
		inBubble(t, oneDisk, func(r rig) {
			r.Plant(0, pool, 10, 1)
			r.Restart()
			s, _ := r.scan(settings)
			r.wantVerified(time.Minute, 0)
			if got := page(s); !strings.HasPrefix(got, "Periodic block scanner is not running.") {
				r.t.Errorf("the page says %q", got)
			}
		})
	}
}

func TestThrottledScanGoesOnWhereItStopped(t *testing.T) {
	inBubble(t, oneDisk, func(r rig) {
		r.Plant(0, pool, replicaLen, storetest.IDs(10, 10)...)
		r.Rot(0, pool, 14) // The one that the stop interrupts.
		r.Restart()
		_, stop := r.scan(oneASecond)
		r.wantVerified(4050*time.Millisecond, 4)
		stop()
		r.WantEvents()

		r.Restart()
		_, stop = r.scan(oneASecond)
		r.wantVerified(time.Minute, 6)
		r.WantEvents("corrupt 14")
		stop()

		r.Restart()
		r.scan(fast)
		r.wantVerified(period-2*time.Minute, 0)
		r.wantVerified(time.Minute, 10)
	})
}

func TestCursorIsSavedOnTheWay(t *testing.T) {
	inBubble(t, oneDisk, func(r rig) {
		r.Plant(0, pool, 10, storetest.IDs(10, 10)...)
		r.Restart()
		start := time.Now()
		r.scan(config.Scanners{Period: period, BytesPerSecond: 512}) // 128 s for each.
		pause(saveInterval + time.Minute)
		got, err := os.ReadFile(r.cursorPath())
		r.Must(err)
		want := fmt.Sprintf(`{"lastSavedMs":%d,"iterStartMs":%d,"curFinalizedDir":"subdir0","curFinalizedSubDir":"subdir0",`+
			`"curEntry":"blk_14","atEnd":false}`, start.UnixMilli()+640_000, start.UnixMilli())
		if strings.Join(strings.Fields(string(got)), "") != want {
			r.t.Errorf("the cursor is %s, want %s", got, want)
		}
	})
}

func TestSavedCursors(t *testing.T) {
	const form = `{
  "lastSavedMs" : %[1]d,
  "iterStartMs" : %[1]d,
  "curFinalizedDir" : %s,
  "curFinalizedSubDir" : %[2]s,
  "curEntry" : %s,
  "atEnd" : %t
}`
	now := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli() // In a bubble.
	for name, tc := range map[string]struct {
		cursor       string
		atOnce, next int64 // How many are verified at once, and by the end of a period.
	}{
		"Java's, under way":   {fmt.Sprintf(form, now, `"subdir0"`, `"blk_2"`, false), 1, 4},
		"Java's, at the end":  {fmt.Sprintf(form, now, "null", "null", true), 0, 3},
		"Java's, overdue":     {fmt.Sprintf(form, now-period.Milliseconds(), "null", "null", true), 3, 6},
		"from a wrong clock":  {fmt.Sprintf(form, 2*now, "null", "null", true), 0, 3},
		"cut short by a kill": {`{"atEnd": true, "iterSt`, 3, 6},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, oneDisk, func(r rig) {
				r.Plant(0, pool, 10, 1, 2, 3)
				r.Must(os.WriteFile(r.cursorPath(), []byte(tc.cursor), 0o644))
				r.Restart()
				r.scan(fast)
				r.wantVerified(time.Second, tc.atOnce)
				r.wantVerified(period, tc.next)
			})
		})
	}
}

func TestRecentlyAccessedReplicasAreSkipped(t *testing.T) {
	inBubble(t, oneDisk, func(r rig) {
		r.Plant(0, pool, 10, 1, 2)
		for id, age := range map[int64]time.Duration{1: period - time.Minute, 2: period + time.Minute} {
			r.Rot(0, pool, id)
			r.Must(os.Chtimes(r.BlockPath(0, pool, id), time.Now().Add(-age), time.Time{}))
		}
		r.Restart()
		settings := fast
		settings.SkipRecent = true
		r.scan(settings)
		r.wantVerified(time.Second, 1)
		r.WantEvents("corrupt 2")
	})
}

func TestShortageCostsNoReplicaItsTurn(t *testing.T) {
	inBubble(t, oneDisk, func(r rig) {
		r.Plant(0, pool, 10, 1, 2, 3)
		r.Restart()
		heal := r.Disk.Fail(faultfs.On(vfs.OpOpen, "blk_2"), unix.ENOMEM)
		r.scan(fast)
		r.wantVerified(time.Minute, 1)
		heal()
		r.wantVerified(time.Minute, 3)
		r.WantEvents()
	})
}

func TestScannersFollowVolumesAndPools(t *testing.T) {
	inBubble(t, twoDisks, func(r rig) {
		r.Plant(1, pool, 10, 1)
		r.Plant(0, otherPool, 10, 2, 3)
		r.Must(r.RemoveVolume(r.Dirs[1]))
		r.RemovePool(otherPool)
		s, _ := r.scan(fast)
		r.wantVerified(time.Minute, 0)
		r.Must(r.AddVolume(store.VolumeOptions{Dir: r.Dirs[1]}))
		r.wantVerified(time.Minute, 1)
		r.Load(otherPool)
		r.wantVerified(time.Minute, 3)
		r.Must(r.RemoveVolume(r.Dirs[0]))
		pause(0)
		if got := page(s); strings.Contains(got, r.Dirs[0]) || !strings.Contains(got, r.Dirs[1]) {
			r.t.Errorf("the page is\n%s", got)
		}
	})
}

func TestHungDiskHoldsUpNeitherOthersNorAStop(t *testing.T) {
	inBubble(t, twoDisks, func(r rig) {
		r.Plant(0, pool, 10, 1)
		r.Plant(1, pool, 10, 2)
		r.Restart()
		_, release := r.Disk.Stall(faultfs.On(vfs.OpRead, "blk_1"))
		defer release()
		_, stop := r.scan(fast)
		r.wantVerified(time.Second, 1)
		start := time.Now()
		if stop(); time.Since(start) != stopTime {
			r.t.Errorf("the stop took %v", time.Since(start))
		}
		release()
		pause(0)
	})
}

func TestReport(t *testing.T) {
	inBubble(t, oneDisk, func(r rig) {
		r.Plant(0, otherPool, 1024, 1, 2, 3)
		r.Rot(0, otherPool, 2)
		r.Restart()
		s, _ := r.scan(fast)
		pause(period / 4)
		want := fmt.Sprintf(`Block Scanner Statistics

Block scanner information for volume %s with base path %s
Bytes verified in last hour : 3117
Blocks scanned in current period : 2
Blocks scanned since restart : 2
Block pool scans since restart : 2
Block scan errors since restart : 1
Hours until next block pool scan : 0.750
Hours until possible pool rescan : 0.750
Last block scanned : BP-2:blk_3_1000
More blocks to scan in period : false

`, r.Volumes()[0].Storage().ID, r.Dirs[0])
		if got := regexp.MustCompile(" +").ReplaceAllString(page(s), " "); got != want {
			r.t.Errorf("the page is\n%s\nwant\n%s", got, want)
		}
		p := s.Progress()[0]
		if p.Dir != r.Dirs[0] || p.Scanning || p.BlocksInPeriod != 2 || p.Errors != 1 || p.BytesLastHour != 3117 || time.Until(p.NextScan) != period*3/4 {
			r.t.Errorf("the progress is %+v", p)
		}
	})
}
