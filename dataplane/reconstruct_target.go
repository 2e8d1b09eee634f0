package dataplane

import (
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
)

// outlet takes a rebuilt unit to its target, as a copy that is deleted unless it is finished.
// It does one thing at a time, and calls back no more once it is closed.
type outlet interface {
	open(then func(error))
	// put takes the unit's piece in hand, which it may overwrite.
	put(header wire.PacketHeader, then func(error))
	finish(last wire.PacketHeader, then func(error))
	close()
}

// rebuildTarget writes one rebuilt unit to a node. Each of its steps ends in a call of stepped.
type rebuildTarget struct {
	task    *reconstruction
	unit    lostUnit
	block   hdfs.ExtendedBlock
	node    hdfs.DatanodeID
	storage hdfs.Storage

	outlet       outlet // Opened with the first piece, since only a source can tell the checksum scheme.
	seqno        int64
	busy, failed bool
	sentFunc     func(error)
}

func (t *rebuildTarget) sendPiece() {
	switch position := t.task.decoder.position; {
	case t.outlet == nil:
		t.outlet, t.sentFunc = t.newOutlet(), either(t.sent, t.stepped)
		t.outlet.open(either(t.sendPiece, t.stepped))
	case position >= t.unit.length:
		t.sent()
	default:
		t.seqno++
		t.outlet.put(wire.PacketHeader{Offset: position, Seqno: t.seqno - 1, DataLen: len(t.unit.data)}, t.sentFunc)
	}
}

func (t *rebuildTarget) newOutlet() outlet {
	if t.node.UUID == t.task.pool.self.UUID {
		return &localOutlet{target: t}
	}
	return &remoteOutlet{target: t, conn: t.task.newConn(-1)}
}

func (t *rebuildTarget) sent() {
	t.task.waitsForOthers()
	t.stepped(nil)
}

func (t *rebuildTarget) finish() {
	t.outlet.finish(wire.PacketHeader{Offset: t.block.NumBytes, Seqno: t.seqno, Last: true}, t.stepped)
}

// stepped ends the step that the target is at, if any.
func (t *rebuildTarget) stepped(err error) {
	if !t.busy {
		return
	}
	if t.busy = false; err != nil {
		t.task.plane.log.warn("cannot write a rebuilt block", "block", t.block, "target", t.node, "cause", err)
		t.failed, t.unit.length = true, 0
		t.outlet.close()
	}
	t.task.stepped()
}
