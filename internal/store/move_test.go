package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func TestMoveOfALostFileFailsAndChangesNothing(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.finalized(blockID, 700)
	r.must(os.Remove(r.path(0, leaf, blockFile)))
	r.wantErr(r.Move(block(genStamp, 700), hdfs.SSD), fs.ErrNotExist)
	r.wantEvents()
	if _, ok := r.Lookup(blockID); !ok {
		t.Error("the replica was forgotten")
	}
}

// onOneDisk has a finalized replica on a DISK volume, beside an ARCHIVE volume with a share of the same disk.
func onOneDisk(t *testing.T, tiering bool, archiveShare float64) *rig {
	r := newRig(t, hdfs.Disk, hdfs.Archive)
	r.opts.SameDiskTiering, r.opts.ReserveForArchive = tiering, archiveShare
	r.restart()
	r.finalized(blockID, 2000)
	return r
}

func TestMoveBetweenTiersLinks(t *testing.T) {
	for name, tc := range map[string]struct {
		tiering bool
		fault   error
		linked  bool
	}{"tiers": {true, nil, true}, "no tiering": {false, nil, false}, "two mounts": {true, unix.EXDEV, false}} {
		t.Run(name, func(t *testing.T) {
			r := onOneDisk(t, tc.tiering, 0.5)
			r.disk.Fail(faultfs.On(vfs.OpLink, ""), tc.fault)
			original, err := os.Open(r.path(0, leaf, blockFile)) // Held open, so that no copy gets its inode's number.
			r.must(err)
			defer vfs.Discard(original)
			before, err := original.Stat()
			r.must(err)
			for _, volume := range []int{1, 0} {
				to := r.opts.Volumes[volume].Type
				r.must(r.Move(block(genStamp, 2000), to))
				r.wantEvents(fmt.Sprint("received 1000 2000 ", to))
				r.wantReplica(hdfs.Finalized, block(genStamp, 2000))
				r.wantAtRest()
				if after, err := os.Stat(r.path(volume, leaf, blockFile)); err != nil || os.SameFile(before, after) != tc.linked {
					t.Errorf("on %v: want the same file: %t; %v", to, tc.linked, err)
				}
			}
		})
	}
}

func TestMoveToAFullTierFails(t *testing.T) {
	r := onOneDisk(t, true, 0)
	r.wantErr(r.Move(block(genStamp, 2000), hdfs.Archive), ErrNoSpace)
	r.wantEvents()
	r.wantAtRest()
}

func TestMoveToGivesWayToAnyChange(t *testing.T) {
	meddleAtEveryStep(t, faultfs.On("", leaf), func(r *rig) {
		err := r.walk(0).MoveTo(block(genStamp, 2000), r.store.Volumes()[2], unpaced)
		if err != nil && !errors.Is(err, ErrChanged) {
			r.t.Error(err)
		}
	}, "received 1000 2000 ARCHIVE")
}

func TestMoveToAVolumeThatLeavesKeepsTheOriginal(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.SSD)
	r.finalized(blockID, 700)
	target := r.store.Volumes()[1]
	reached, release := r.disk.Stall(faultfs.On(vfs.OpSync, r.path(1, "current/finalized")))
	moved := inBackground(func() error { return r.walk(0).MoveTo(block(genStamp, 700), target, unpaced) })
	<-reached
	removed := inBackground(func() error { return r.store.RemoveVolume(target.Dir()) })
	<-target.Removed()
	release()
	r.wantErr(<-moved, ErrVolumeRemoved)
	r.must(<-removed)
	r.wantEvents()
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
}
