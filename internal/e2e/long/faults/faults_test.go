package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

func TestRealDisks(t *testing.T) {
	requireLoopDevices(t)
	r := startRig(t)
	for _, kind := range []fileSystem{xfs, ext4} {
		t.Run("power cut on "+kind.name, func(t *testing.T) { r.testPowerCuts(t, newDisk(t, kind)) })
	}
	t.Run("full", r.testFullDisk)
	t.Run("frozen", r.testFrozenDisk)
	t.Run("failed write-back", r.testFailedWriteBack)
	t.Run("dead", r.testDeadDisk)
}

// Each case has a cut of its own, since any later sync would commit the journal for it (HDFS-5042).
func (r *rig) testPowerCuts(t *testing.T, d *disk) {
	r.serveFrom(t, d)
	for _, tc := range []struct {
		name        string
		orders      []string
		least, most int64
	}{
		{"hsync", []string{"create", "write 3000700", "hsync"}, 3000700, 3000700},
		{"synced close", []string{"createSynced", "write 3000700", "close"}, 3000700, 3000700},
		{"hsync and a plain close", []string{"create", "write 700", "hsync", "write 90000", "close"}, 90700, 90700},
		{"hsync and hflush", []string{"create", "write 8192", "hsync", "write 90000", "hflush"}, 8192, 98192},
		{"append and hsync", []string{"create", "write 700", "close", "append", "write 90000", "hsync"}, 90700, 90700},
		{"truncate", []string{"createSynced", "write 90000", "close", "truncate 700"}, 700, 700},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r.do(t, tc.orders...)
			r.cutPower(t, d)
			r.startNode(t)
			r.wantKept(t, tc.least, tc.most)
		})
	}

	t.Run("what is not synced is lost", func(t *testing.T) {
		const length = 3000700
		r.do(t, "create", fmt.Sprint("write ", length), "hflush")
		blocks, err := r.Blocks(t.Context(), pathOf(t))
		expect.OK(t, err)
		onDisk := func() int64 {
			var info os.FileInfo
			path, _, err := r.node.ReplicaFiles(blocks[0].ID)
			if err == nil {
				info, err = os.Stat(path)
			}
			if errors.Is(err, os.ErrNotExist) {
				return 0
			}
			expect.OK(t, err)
			return info.Size()
		}
		before := onDisk()
		r.cutPower(t, d)
		if after := onDisk(); before != length || after >= length {
			t.Errorf("the block file had %d bytes, and has %d after the cut", before, after)
		}
	})
}

// wantRefused has the client go on with its open file, which must not succeed.
func (r *rig) wantRefused(t *testing.T, bytes int) {
	t.Helper()
	_, writing := r.try(t, fmt.Sprint("write ", bytes))
	if _, syncing := r.try(t, "hsync"); writing == nil && syncing == nil {
		t.Fatal("the node acknowledged an hsync that its disk cannot have made")
	}
}

// The disk fills up under a write that had been promised room.
func (r *rig) testFullDisk(t *testing.T) {
	d := newDisk(t, xfs)
	r.serveFrom(t, d)
	r.doOn(t, "-old", "create", "write 90000", "close")
	r.do(t, "create", "write 90000", "hsync")
	makeRoom := fill(t, d.dir)
	r.wantRefused(t, 24<<20)
	r.doOn(t, "-old", "verify")
	makeRoom()
	length := r.wantKept(t, 90000, 90000+24<<20)
	r.waitFailedVolumes(t, 0)
	r.cutPower(t, d)
	r.startNode(t)
	r.wantKept(t, length, length)
}

func (r *rig) testFrozenDisk(t *testing.T) {
	d := newDisk(t, xfs)
	r.serveFrom(t, d)
	r.doOn(t, "-old", "create", "write 3000700", "close")
	r.do(t, "create", "write 700", "hsync")
	thaw := d.freeze(t)
	r.do(t, "write 90000", "beginHsync")
	for range 3 {
		r.waitHeartbeat(t)
		r.doOn(t, "-old", "verify")
	}
	if r.do(t, "isSyncing") == 0 {
		t.Error("the hsync has ended, though the disk is frozen")
	}
	thaw()
	r.do(t, "endHsync")
	r.waitFailedVolumes(t, 0)
	r.cutPower(t, d)
	r.startNode(t)
	r.wantKept(t, 90700, 90700)
}

func (r *rig) waitHeartbeat(t *testing.T) {
	t.Helper()
	before := int64(-1)
	r.wait(t, "a heartbeat", func(ctx context.Context) error {
		var activity struct{ HeartbeatsNumOps int64 }
		if err := r.node.Bean(ctx, "Hadoop:service=DataNode,name=DataNodeActivity*", &activity); err != nil {
			return err
		}
		if before < 0 {
			before = activity.HeartbeatsNumOps
		}
		if activity.HeartbeatsNumOps == before {
			return fmt.Errorf("still %d", before)
		}
		return nil
	})
}

// The kernel tells of a failed write-back once, and then holds the pages for clean. A
// recovery that only synced again would close the file with bytes that are not on the disk.
func (r *rig) testFailedWriteBack(t *testing.T) {
	d, storage := newThinDisk(t)
	r.serveFrom(t, d)
	r.do(t, "create", "write 8192", "hsync")
	mend := fill(t, storage)
	r.do(t, "write 900000", "hflush")
	r.wantRefused(t, 0)
	expect.OK(t, r.node.Stop())
	mend()
	r.startNode(t)
	r.wantKept(t, 908192, 908192)
	r.cutPower(t, d)
	r.startNode(t)
	r.wantKept(t, 908192, 908192)
}

func (r *rig) testDeadDisk(t *testing.T) {
	d := newDisk(t, xfs)
	r.serveFrom(t, d)
	r.do(t, "create", "write 90112", "hsync")
	d.die(t)
	r.wantRefused(t, 700)
	r.waitFailedVolumes(t, 1)
	r.remount(t, d)
	expect.OK(t, r.node.Restart(t.Context(), cluster.Ringnode))
	r.waitFailedVolumes(t, 0)
	r.wantKept(t, 90112, 90112)
}
