package store

import (
	"io/fs"
	"os"
	"testing"

	"ringnode/internal/hdfs"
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
