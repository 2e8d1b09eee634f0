package store

import (
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func TestVolumeFailsAfterAnError(t *testing.T) {
	failing := func(kind vfs.Kind, err error) func(*volumeRig) {
		return func(r *volumeRig) { r.disk.Fail(faultfs.On(kind, "volume0"), err) }
	}
	for name, spoil := range map[string]func(*volumeRig){
		"dead":               failing("", unix.EIO),
		"dead but for cache": failing(vfs.OpWrite, unix.EIO),
		"read-only":          failing(vfs.OpOpen, unix.EROFS),
		"a file":             func(r *volumeRig) { r.breakDir(r.dir(0)) },
		"unmounted": func(r *volumeRig) {
			r.must(os.RemoveAll(r.dir(0)))
			r.must(os.Mkdir(r.dir(0), 0o700))
		},
		"rbw forbidden": func(r *volumeRig) { r.disk.Fail(faultfs.On("", r.path(0, "current/rbw")), unix.EACCES) },
	} {
		t.Run(name, func(t *testing.T) {
			withVolumes(t, 2, func(r *volumeRig) {
				r.restart()
				r.fillWith(4)
				v, capacity := r.store.Volumes()[0], r.heartbeat()[0].Capacity
				spoil(r)
				if closing(r.CreateRBW(requestFor(9))) == nil {
					r.t.Fatal("wrote to a broken volume")
				}
				r.wantNews("removed volume0", "failed volume0")
				<-v.Removed()
				r.wantVolumes([]int{1}, 0)
				r.wantBlocks(1, 3)
				if f := r.store.Failures(); f.LostCapacity != capacity || !f.Last.Equal(time.Now()) || f.Locations[0] != "[DISK]file:"+r.dir(0) {
					r.t.Errorf("failures are %+v, want %d bytes lost", f, capacity)
				}
				r.finalized(0, 700)
				r.wantBlocks(0, 1, 3)
			})
		})
	}
}

func TestFailuresBeyondTolerance(t *testing.T) {
	for tolerated, want := range map[int][]string{
		0: {"fatal", "fatal", "fatal"}, 1: {"failed", "fatal", "fatal"}, -1: {"failed", "failed", "fatal"},
	} {
		withVolumes(t, 3, func(r *volumeRig) {
			r.opts.FailedVolumesTolerated = tolerated
			r.restart()
			for i, name := range []string{"volume0", "volume1", "volume2"} {
				r.must(os.RemoveAll(r.dir(i)))
				r.heartbeat() // Its look at the free space is enough.
				r.wantNews("removed "+name, want[i]+" "+name)
			}
		})
	}
}

func TestHealthyDiskSurvivesErrors(t *testing.T) {
	for name, spoil := range map[string]func(*volumeRig){
		"one bad file":   func(r *volumeRig) { r.disk.Fail(faultfs.On("", "blk_9"), unix.EIO) },
		"full":           func(r *volumeRig) { r.fillUp(0) },
		"over quota":     func(r *volumeRig) { r.disk.Fail(faultfs.On(vfs.OpWrite, ""), unix.EDQUOT) },
		"no descriptors": func(r *volumeRig) { r.disk.Fail(faultfs.On(vfs.OpOpen, ""), unix.EMFILE) },
		"rbw deleted":    func(r *volumeRig) { r.must(os.Remove(r.path(0, "current/rbw"))) },
		"a passing fault": func(r *volumeRig) {
			faults := checkAttempts // One for the write, and all but the last attempt.
			r.disk.Fail(func(op vfs.Op) bool {
				if op.Kind != vfs.OpWrite {
					return false
				}
				faults--
				return faults >= 0
			}, unix.EIO)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withVolumes(t, 1, func(r *volumeRig) {
				r.restart()
				r.fillWith(1)
				spoil(r)
				checks := r.disk.Record(faultfs.On(vfs.OpAccess, "finalized"))
				if closing(r.CreateRBW(requestFor(9))) == nil {
					r.t.Fatal("the write did not fail")
				}
				r.store.Volumes()[0].NoteError(unix.EIO)
				time.Sleep(time.Minute)
				if len(checks()) == 0 {
					r.t.Error("the disk was not checked")
				}
				r.wantNews()
				r.wantBlocks(0)
			})
		})
	}
}

func TestChecksKeepTheirGapAndForgetNoError(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		v := r.store.Volumes()[0]
		wantChecks := func(want int, during func()) {
			r.t.Helper()
			checks := r.disk.Record(faultfs.On(vfs.OpWrite, "disk-check"))
			during()
			synctest.Wait()
			if got := len(checks()); got != want {
				r.t.Fatalf("%d checks, want %d", got, want)
			}
		}
		wantChecks(0, func() { // Ordinary work meets missing directories and files.
			r.fillWith(2)
			r.warm(hdfs.Block{GenStamp: genStamp})
			r.Invalidate([]hdfs.Block{{GenStamp: genStamp}})
			v.NoteError(unix.ENOSPC)
			time.Sleep(time.Hour)
			r.heartbeat()
		})
		wantChecks(1, func() { v.NoteError(unix.EIO) })
		wantChecks(0, func() {
			v.NoteError(unix.EIO)
			v.NoteError(unix.EIO)
			time.Sleep(checkGap - time.Second)
		})
		wantChecks(1, func() { time.Sleep(3 * checkGap) })
		if left, err := os.ReadDir(r.path(0, "tmp")); err != nil || len(left) > 0 {
			r.t.Errorf("tmp holds %v, %v", left, err)
		}
	})
}

func TestHungDiskFails(t *testing.T) {
	for name, tc := range map[string]struct {
		notice func(*Volume)
		after  time.Duration
	}{
		"after an error": {func(v *Volume) { v.NoteError(unix.ETIMEDOUT) }, checkTimeout},
		"with no error":  {func(*Volume) {}, 2 * checkTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			withVolumes(t, 2, func(r *volumeRig) {
				r.restart()
				r.fillWith(2)
				_, release := r.disk.Stall(faultfs.On("", "volume0"))
				defer release()
				began := time.Now()
				tc.notice(r.store.Volumes()[0])
				for len(r.heartbeat()) == 2 && time.Since(began) < time.Hour {
					continue
				}
				r.wantTook(began, checkTimeout, tc.after+10*time.Second)
				r.wantNews("removed volume0", "failed volume0")
				r.wantBlocks(1)
				began = time.Now()
				r.stop()
				r.wantTook(began, 0, 2*partingTime)
			})
		})
	}
}

func TestHungDiskAtStart(t *testing.T) {
	for _, hang := range []faultfs.Match{faultfs.On("", "volume0"), faultfs.On(vfs.OpReadDir, "volume0/current/"+namespace.Pool+"/current/rbw")} {
		withVolumes(t, 2, func(r *volumeRig) {
			r.restart()
			r.fillWith(2)
			r.stop()
			_, release := r.disk.Stall(hang)
			defer release()
			began := time.Now()
			r.restart()
			r.wantTook(began, checkTimeout, checkTimeout+time.Minute)
			r.wantVolumes([]int{1}, 0)
			r.wantBlocks(1)

			release()
			synctest.Wait()
			r.must(r.add(0))
			r.wantVolumes([]int{1, 0})
			r.wantBlocks(0, 1)
		})
	}
}

func TestSlowStartIsNoFailure(t *testing.T) {
	withVolumes(t, 1, func(r *volumeRig) {
		speedUp := r.disk.Before(func(vfs.Op) error {
			time.Sleep(checkTimeout / 2)
			return nil
		})
		r.restart()
		speedUp()
		r.wantVolumes([]int{0})
	})
}

func TestCloseDoesNotWaitOutAHungStart(t *testing.T) {
	withVolumes(t, 1, func(r *volumeRig) {
		reached, release := r.disk.Stall(faultfs.On("", "volume0"))
		defer release()
		s, err := New(r.opts)
		r.must(err)
		began := time.Now()
		added := inBackground(func() error { _, err := s.AddPool(namespace); return err })
		<-reached
		s.closing.Store(true) // Close's first step. Its second waits for a mutex, which would stop the bubble's time.
		r.wantErr(<-added, ErrDiskHung)
		r.must(s.Close())
		r.wantTook(began, 0, stallTime+2*partingTime)
	})
}

func TestUnwritableDirectoryFailsAtStart(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.disk.Fail(faultfs.On(vfs.OpAccess, r.path(1, "current/finalized")), unix.EACCES)
		r.restart()
		r.wantVolumes([]int{0}, 1)
		if f := r.store.Failures(); f.LostCapacity != 0 {
			r.t.Errorf("failures are %+v", f)
		}
	})
}

func TestVolumeThatCannotServeASecondPool(t *testing.T) {
	withVolumes(t, 3, func(r *volumeRig) {
		r.restart()
		r.fillWith(3)
		stray := r.dir(1) + "/current/BP-2/current/stray"
		r.put(stray, nil)
		r.disk.Fail(faultfs.On("", "volume2/current/BP-2"), unix.EIO)
		other, err := r.store.AddPool(otherNamespace)
		r.must(err)
		r.wantNews("removed volume2", "failed volume2")
		r.wantVolumes([]int{0, 1}, 1, 2)
		r.wantBlocks(0, 1)
		if u := r.store.Usage(other.ID()); u[0].Remaining == 0 || u[1].Remaining != 0 {
			r.t.Errorf("usage is %+v", u)
		}

		r.must(os.Remove(stray))
		r.must(r.add(1))
		r.wantNews("added volume1")
		r.wantVolumes([]int{0, 1}, 2)
		if len(other.allSlices()) != 2 {
			r.t.Error("the volume has not taken up the second pool")
		}
	})
}

func TestFullVolumeJoinsWhenItHasRoom(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.opts.FailedVolumesTolerated = 0
		makeRoom := r.fillUp(1)
		r.restart()
		other, err := r.store.AddPool(otherNamespace)
		r.must(err)
		r.heartbeat()
		r.wantVolumes([]int{0})

		makeRoom()
		r.heartbeat()
		r.wantNews("added volume1")
		r.wantVolumes([]int{0, 1})
		r.fillWith(2)
		if info, _ := r.Lookup(1); info.Volume.Index() != 1 || len(other.allSlices()) != 2 {
			r.t.Error("the volume does not serve both pools")
		}
		id := r.store.Volumes()[1].Storage()
		r.restart()
		if r.wantBlocks(0, 1); r.store.Volumes()[1].Storage() != id {
			r.t.Error("the volume has been formatted again")
		}
	})
}

func TestVolumeTooFullForTheFirstPoolServesTheSecond(t *testing.T) {
	withVolumes(t, 2, func(r *volumeRig) {
		r.restart()
		r.fillWith(2)
		r.stop()
		makeRoom := r.fillUp(1)
		r.must(r.tryStart(otherNamespace))
		other := r.Pool
		r.wantVolumes([]int{0})
		var err error
		r.Pool, err = r.store.AddPool(namespace)
		r.must(err)
		r.wantNews("added volume1")
		r.wantBlocks(0, 1)
		r.warm(hdfs.Block{ID: 1, GenStamp: genStamp})

		makeRoom()
		r.heartbeat()
		r.wantNews("added volume1")
		if u := r.store.Usage(other.ID()); u[1].Remaining == 0 {
			r.t.Errorf("usage is %+v", u)
		}
	})
}

func TestFullVolumeGetsItsDirectoriesLater(t *testing.T) {
	withVolumes(t, 1, func(r *volumeRig) {
		r.restart()
		r.fillWith(2)
		r.stop()
		r.must(os.Remove(r.path(0, "current/rbw")))
		makeRoom := r.fillUp(0)
		r.restart()
		r.wantErr(closing(r.CreateRBW(requestFor(2))), ErrNoSpace)
		r.warm(hdfs.Block{GenStamp: genStamp})
		r.Invalidate([]hdfs.Block{{GenStamp: genStamp}})
		if u := r.heartbeat()[0]; u.Remaining != 0 || u.NumBlocks != 1 {
			r.t.Errorf("usage is %+v", u)
		}
		makeRoom()
		r.heartbeat()
		r.finalized(2, 700)
		r.wantAtRest()
	})
}

func TestLocationIsAURI(t *testing.T) {
	s := started(t).store
	var got []string
	for _, opts := range []VolumeOptions{{Dir: "/data/1/"}, {Dir: "/my disk", Type: hdfs.SSD}} {
		got = append(got, s.newVolume(0, opts).Location())
	}
	if want := []string{"[DISK]file:/data/1", "[SSD]file:/my%20disk"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
