package store

import (
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs/faultfs"
)

func TestNewReplicasAvoidAStalledVolume(t *testing.T) {
	r := started(t, hdfs.Disk, hdfs.Disk)
	create := func(id int64) int {
		req := request(genStamp, 0, 0)
		req.Block.ID = id
		w := r.writer(r.CreateRBW(req))
		defer w.Close()
		return w.Volume().Index()
	}
	r.settle()
	reached, release := r.disk.Stall(faultfs.On("", "volume0"))
	defer release()
	r.store.Usage("") // Has the free space measured.
	<-reached
	// An operation that spanned the leap in time would make the other volume a stalled one too.
	expect.Eventually(r.t, "the other volume is measured", func() bool { return !r.store.Volumes()[1].sampling.Load() })
	r.clock.Advance(stallTime + 1)
	for id := range int64(4) {
		if create(id) != 1 {
			t.Fatal("a replica went to the stalled volume")
		}
	}
	release()
	r.settle()
	if create(4) == create(5) {
		t.Error("the volume is still avoided")
	}
}
