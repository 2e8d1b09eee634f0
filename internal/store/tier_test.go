package store

import (
	"strings"
	"testing"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/space"
)

const mib = 1 << 20

// tieredRig has all its volumes on one disk of 10 MiB, with 6 free and 2 reserved.
func tieredRig(t *testing.T, types ...hdfs.StorageType) (*rig, *smallDisk) {
	r := newRig(t, types...)
	disk := &smallDisk{FS: r.disk}
	disk.free.Store(6 * mib)
	r.opts.FS, r.opts.SameDiskTiering, r.opts.ReserveForArchive = disk, true, 0.25
	for i := range types {
		r.opts.Volumes[i].Reserved = space.Reserve{Bytes: 2 * mib}
	}
	return r, disk
}

func TestTiersDivideTheDisk(t *testing.T) {
	for name, tc := range map[string]struct {
		off                 bool
		disk, archive       *float64
		want                [3]int64 // MiB of the DISK, ARCHIVE and SSD volumes.
		wantOnceArchiveLeft int64
	}{
		"off":          {off: true, disk: new(0.5), want: [3]int64{8, 8, 8}, wantOnceArchiveLeft: 8},
		"by default":   {want: [3]int64{6, 2, 8}, wantOnceArchiveLeft: 8},
		"one ratio":    {archive: new(0.875), want: [3]int64{1, 7, 8}, wantOnceArchiveLeft: 8},
		"a ratio of 0": {disk: new(0.0), want: [3]int64{0, 8, 8}},
		"two ratios":   {disk: new(0.5), archive: new(0.125), want: [3]int64{4, 1, 8}, wantOnceArchiveLeft: 4},
	} {
		r, _ := tieredRig(t, hdfs.Disk, hdfs.Archive, hdfs.SSD)
		r.opts.SameDiskTiering, r.opts.Volumes[0].CapacityRatio, r.opts.Volumes[1].CapacityRatio = !tc.off, tc.disk, tc.archive
		r.restart()
		for i, u := range r.store.Usage("") {
			if u.Capacity != tc.want[i]*mib || u.Remaining != min(u.Capacity, 6*mib) || (u.Mount == "") != tc.off {
				t.Errorf("%s: usage is %+v, want %d MiB", name, u, tc.want[i])
			}
		}
		v := r.store.Volumes()
		if v[0].SharesDiskWith(v[1]) == tc.off || v[1].SharesDiskWith(v[0]) == tc.off || v[0].SharesDiskWith(v[2]) {
			t.Errorf("%s: the wrong volumes share the disk", name)
		}
		r.must(r.store.RemoveVolume(v[1].Dir()))
		if got := r.store.Usage("")[0].Capacity; got != tc.wantOnceArchiveLeft*mib || v[0].SharesDiskWith(v[1]) {
			t.Errorf("%s: alone, the DISK volume has %d bytes", name, got)
		}
		r.must(r.store.AddVolume(r.opts.Volumes[1]))
		if got := r.store.Usage("")[0].Capacity; got != tc.want[0]*mib {
			t.Errorf("%s: with the ARCHIVE volume back, the DISK volume has %d bytes", name, got)
		}
	}
}

func TestSiblingsReplicasAreNotNonDFS(t *testing.T) {
	r, disk := tieredRig(t, hdfs.Disk, hdfs.Archive)
	r.restart()
	r.finalized(blockID, mib)
	disk.free.Add(-mib - int64(len(metaOf(mib))))
	for range 2 { // Before and after the disk is measured again.
		for _, u := range r.store.Usage("") {
			if u.NonDfsUsed != 2*mib {
				t.Errorf("usage is %+v", u)
			}
		}
		r.settle()
	}
}

func TestTiersThatDoNotFit(t *testing.T) {
	for says, second := range map[string]hdfs.StorageType{"allows one DISK volume": hdfs.Disk, "more than 1": hdfs.Archive} {
		r, _ := tieredRig(t, hdfs.Disk, second)
		r.opts.Volumes[0].CapacityRatio, r.opts.Volumes[1].CapacityRatio = new(0.7), new(0.4)
		atStart := r.tryStart(namespace)
		misfit := r.opts.Volumes[1]
		r.opts.Volumes = r.opts.Volumes[:1]
		r.restart()
		for _, err := range []error{atStart, r.store.AddVolume(misfit)} {
			if err == nil || !strings.Contains(err.Error(), says) {
				t.Errorf("got %v, want an error about %s", err, says)
			}
		}
	}
}
