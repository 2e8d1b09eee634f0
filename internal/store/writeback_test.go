package store

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
	"ringnode/internal/vfs/memfs"
)

// unsynced has a replica of 2000 bytes that are only in the page cache.
func unsynced(t *testing.T) (*rig, *memfs.FS, *Writer) {
	r, disk := inMemory(t, memfs.New(memfs.Options{}))
	t.Cleanup(r.stop)
	r.restart()
	return r, disk.memory, r.writer(r.upTo(2000)(r.CreateRBW(request(genStamp, 0, 0))))
}

func (r *rig) recoverAndCutPower() {
	r.t.Helper()
	r.must(r.truncate(block(genStamp, 2000), genStamp+2, 0, 2000))
	r.cutPower()
	r.wantReplica(hdfs.Finalized, block(genStamp+2, 2000))
}

func TestFailedSyncIsNotRetriedIntoASuccess(t *testing.T) {
	// Each loses the block file's pages at a sync, and has the writer closed.
	for name, fail := range map[string]func(r *rig, w *Writer, lose func()){
		"of an hsync": func(_ *rig, w *Writer, lose func()) {
			lose()
			w.SyncFailed()
			w.Close()
		},
		"of a close": func(r *rig, w *Writer, lose func()) {
			defer r.failSyncs(lose)()
			r.wantErr(finishing(w, nil), unix.EIO)
		},
		"of a recovery": func(r *rig, w *Writer, lose func()) {
			w.Close()
			defer r.failSyncs(lose)()
			r.wantErr(r.truncate(block(genStamp, 2000), genStamp+1, 0, 2000), unix.EIO)
			r.settle()
		},
	} {
		for _, restart := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", restart ", restart), func(t *testing.T) {
				r, memory, w := unsynced(t)
				heal := r.disk.Fail(func(op vfs.Op) bool { return op.Kind == vfs.OpChmod && !restart }, unix.EIO)
				fail(r, w, func() { r.must(memory.DropDirty(r.path(0, "current/rbw", blockFile))) })
				if heal(); restart {
					r.restart()
				}
				r.recoverAndCutPower()
				if info, err := r.files.Stat(r.path(0, leaf, blockFile)); err != nil || info.Mode != 0o644 {
					t.Errorf("the block file has the mode %o, %v", info.Mode, err)
				}
			})
		}
	}
}

func (r *rig) failSyncs(lose func()) (heal func()) {
	return r.disk.Before(func(op vfs.Op) error {
		if !faultfs.On(vfs.OpSync, blockFile)(op) {
			return nil
		}
		lose()
		return unix.EIO
	})
}

func TestPagesLostAfterAFailedSyncAreNotVouchedFor(t *testing.T) {
	r, memory, w := unsynced(t)
	r.must(memory.FlipBit(r.path(0, "current/rbw", blockFile), 5))
	w.SyncFailed()
	w.Close()
	r.wantErr(closing(r.RecoverRBW(request(genStamp, genStamp+1, 2000))), ErrCorrupt)
	r.wantErr(r.truncate(block(genStamp, 2000), genStamp+1, 0, 2000), ErrCorrupt)
}

func TestKillRightAfterAFailedSync(t *testing.T) {
	r, memory, w := unsynced(t)
	r.must(memory.DropDirty(r.path(0, "current/rbw", blockFile)))
	w.Close()
	r.restart()
	r.recoverAndCutPower()
}

func TestErrorOfCloseFailsTheWrite(t *testing.T) {
	r, memory, w := unsynced(t)
	r.must(memory.DropDirty(r.path(0, "current/rbw", blockFile)))
	heal := r.disk.Fail(faultfs.On(vfs.OpClose, blockFile), unix.EDQUOT)
	r.wantErr(w.Finalize(FinalizeOptions{}), ErrNoSpace)
	w.Close()
	heal()
	r.wantEvents("receiving 1000")
	r.recoverAndCutPower()
}

func TestFailedSyncIsForgottenWithItsReplica(t *testing.T) {
	r, _, w := unsynced(t)
	w.SyncFailed()
	w.Close()
	r.invalidate(blockID, genStamp)
	r.finalized(blockID, 700)
	copies := r.disk.Record(faultfs.On(vfs.OpOpen, layout.UnlinkedSuffix))
	r.must(r.extend(block(genStamp, 700), genStamp+1, 900))
	if got := copies(); len(got) > 0 {
		t.Errorf("the next replica of the block was copied anew: %v", got)
	}
}
