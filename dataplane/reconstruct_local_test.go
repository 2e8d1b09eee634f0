package dataplane

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/wire/pb"
)

func TestOwnUnitGoesToItsStorageAndIsReported(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces, func(s *settings) {
		s.volumes = append(s.volumes, store.VolumeOptions{Dir: t.TempDir(), Type: hdfs.Archive})
		s.SyncOnClose, s.SyncBehindWrites, s.DropBehindWrites = true, true, true
	})
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 3)
	order := g.order(worker.id)
	order.TargetStorageTypes = &pb.StorageTypesProto{StorageTypes: []pb.StorageTypeProto{pb.StorageTypeProto_SSD}}
	if worker.rebuild(order) {
		t.Error("a rebuild to a kind of storage that the node lacks went well")
	}
	order.TargetStorageTypes.StorageTypes[0] = pb.StorageTypeProto_ARCHIVE
	worker.rebuild(order)
	worker.awaitEvent("received %v of %d on ARCHIVE", g.Unit(3).Block, len(g.units[3]))
	if worker.rebuild(order) {
		t.Error("a rebuild over a finalized replica went well")
	}
	worker.wantUnits(g, 3)
}

func TestFailureOfOwnDiskSparesTheOtherTarget(t *testing.T) {
	var broken atomic.Bool
	broken.Store(true)
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces, failing(engine.Write, &broken))
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0, 3)
	worker.rebuild(g.order(worker.id, source.id))
	worker.wantUnits(g)
	source.wantUnits(g, 1, 2, 3, 4)
}

func TestOwnCopyEndsBetweenPieces(t *testing.T) {
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces)
	g := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0, 1)
	ln, slow := listen(t)
	g.prefer(1, slow)
	expect.OK(t, worker.Reconstruct(g.order(worker.id)))
	c, _ := acceptRead(t, ln)
	c.sendBytes(packetsOf(g.units[1], 0, 80<<10))
	expect.Eventually(t, "the first piece", func() bool { r, _ := worker.pool.Lookup(g.ID); return r.NumBytes > 0 })

	worker.EvictWriters()
	worker.wantUnits(g)
	c.hangUp()
	worker.awaitRebuilds()
	worker.wantUnits(g)
}

func TestHungDiskHoldsNoTask(t *testing.T) {
	thaw := make(chan struct{})
	release := sync.OnceFunc(func() { close(thaw) })
	defer release()
	source, worker := startNode(t, smallPieces), startNode(t, smallPieces,
		func(s *settings) { s.Erasure.MaxTasks, s.WriteTimeout = 1, 2*time.Second },
		meddling(func(e engine.Engine, op *engine.Op) {
			if op.Kind == engine.Write {
				<-thaw
			}
			e.Submit(op)
		}))
	stuck, next := newStriped(t, rs32, crc32c, longGroup).storeOn(source, 0), newStriped(t, rs32, crc32c, 100).storeOn(source, 0)
	expect.OK(t, worker.Reconstruct(stuck.order(worker.id)))
	worker.rebuild(next.order(source.id))
	source.wantUnits(next, 0, 3, 4)
	release()
	worker.wantUnits(stuck)
}
