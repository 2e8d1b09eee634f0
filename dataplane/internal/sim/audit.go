package sim

import (
	"bytes"

	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// locate finds a replica's files.
func (n *node) locate(r store.ReplicaInfo) (d *disk, dataPath, metaPath string) {
	d = n.diskOf(r.Volume.Dir())
	dirs := layout.NewPoolDir(d, d.dir, poolID)
	for _, area := range []layout.Area{layout.Tmp, layout.RBW, layout.Finalized} {
		dataPath, metaPath = dirs.Paths(layout.Place{Area: area, ID: r.ID, GenStamp: r.GenStamp})
		inArea := area == layout.Tmp && r.State == hdfs.Temporary || area == layout.RBW && r.State != hdfs.Finalized
		if _, err := d.Stat(dataPath); inArea && err == nil {
			break
		}
	}
	return d, dataPath, metaPath
}

// soundLength reads a replica's files behind the store's back, and returns how many bytes come before the first
// chunk that fails its checksum. Any chunk that passes must hold what was written, whatever has befallen the node.
func (w *world) soundLength(b *block, n *node, r store.ReplicaInfo) int {
	disk, dataPath, metaPath := n.locate(r)
	data, _ := vfs.ReadFile(disk, dataPath, int(r.NumBytes))
	meta, _ := vfs.ReadFile(disk, metaPath, int(blockfile.MetaLen(b.scheme, r.NumBytes)))
	sums, chunk := meta[min(len(meta), store.MetaHeaderLen):], b.scheme.BytesPerChecksum
	data = data[:min(len(data), len(sums)/b.scheme.Type.Size()*chunk)]
	sound, content := len(data), b.contentAt(r.GenStamp)
	for at := 0; at < len(data); {
		good, ok := b.scheme.Verify(sums[b.scheme.SumsLen(int64(at)):b.scheme.SumsLen(int64(len(data)))], data[at:])
		if ok {
			good = len(data) - at
		}
		if good > 0 && !holds(content, at, data[at:at+good]) {
			w.fail("%s holds wrong bytes under right checksums: %v %v, from %d to %d", n, r.State, r.Block, at, at+good)
		}
		sound, at = min(sound, at+good), at+good+chunk
	}
	return sound
}

func holds(content []byte, offset int, part []byte) bool {
	return bytes.HasPrefix(content[min(offset, len(content)):], part)
}

// checkPromise holds a node to its word. Of r, which is zero if there is no replica, sound bytes can be read.
func (w *world) checkPromise(b *block, n *node, r hdfs.Replica, sound int) (owed bool) {
	h := b.holder(n)
	if h == nil || h.acked == 0 || b.damaged[n] {
		return false
	}
	if r.ID != b.id {
		w.fail("%s has lost its replica of %v: it owes %v", n, b, h)
	} else if sound < h.acked || r.GenStamp < h.genStamp || h.closed && r.State != hdfs.Finalized {
		w.fail("%s has lost what it acknowledged of %v: it owes %v, and has %v %v of %d bytes, %d of them sound",
			n, b, h, r.State, r.Block, r.NumBytes, sound)
	}
	return true
}

// audit checks a replica that nobody is changing. With mayBeTorn, what was not promised may be in any state.
func (w *world) audit(b *block, n *node, mayBeTorn bool) (owed bool) {
	r, found := n.daemon.pool.Lookup(b.id)
	if !found || r.GenStamp < b.genStamp && mayBeTorn {
		return w.checkPromise(b, n, r.Replica, 0)
	}
	sound := w.soundLength(b, n, r)
	owed = w.checkPromise(b, n, r.Replica, sound)
	agreed, known := b.finalLengths[r.GenStamp]
	disagrees := r.State == hdfs.Finalized && r.NumBytes != agreed
	switch {
	case b.damaged[n] || sound == int(r.NumBytes) && !disagrees:
	case mayBeTorn:
		w.see(n.name, replicaTorn)
		b.damaged[n] = true
	case sound < int(r.NumBytes):
		w.fail("%s holds %v %v of %d bytes, which fails its checksums at %d", n, r.State, r.Block, r.NumBytes, sound)
	case !known:
		b.finalLengths[r.GenStamp] = r.NumBytes
	case len(b.damaged) > 0: // It may be a true copy of a replica that a power cut left short.
		b.damaged[n] = true
	default:
		w.fail("finalized replicas of %v disagree: %s has %d bytes, another %d", r.Block, n, r.NumBytes, agreed)
	}
	return owed
}

// auditAfterRestart checks what a node has loaded, and hears its block report.
func (w *world) auditAfterRestart(b *block, n *node, afterPowerCut bool) {
	// A torn duplicate may stay hidden until a later start.
	if owed := w.audit(b, n, n.powerCuts > 0); owed && afterPowerCut {
		w.see(n.name, keptThroughPowerCut)
	} else if owed {
		w.see(n.name, keptThroughKill)
	}
	w.hearReport(b, n)
}

// hearReport stops counting on a node whose replica of a complete block is not the right one.
func (w *world) hearReport(b *block, n *node) {
	if r, _ := n.daemon.pool.Lookup(b.id); b.complete && !b.matches(r.Replica) {
		b.drop(n)
	}
}

// The store's [store.Events]. It calls them with the replica locked, so its files stand still.

func (d *daemon) ReplicaReceiving(hdfs.ExtendedBlock, hdfs.Storage) {}

func (d *daemon) ReplicaReceived(received hdfs.ExtendedBlock, _ hdfs.Storage, deleteHint string) {
	b := d.w.block(received.ID)
	if _, present := d.pool.Lookup(b.id); present && !d.dead {
		d.w.say(d.name, "reports %v of %d bytes", received.Block, received.NumBytes)
		d.w.audit(b, d.node, false)
		d.w.hearOfCopy(b, d.node, received.Block, deleteHint)
	}
}

func (d *daemon) ReplicaDeleted(hdfs.ExtendedBlock, hdfs.Storage) { d.w.see(d.name, deleted) }

func (d *daemon) ReplicaCorrupt(corrupt hdfs.ExtendedBlock, _ hdfs.Storage) {
	b := d.w.block(corrupt.ID)
	if d.w.see(d.name, reportedCorrupt); !b.damaged[d.node] && !d.metErrors && corrupt.GenStamp >= b.genStamp {
		d.w.fail("%s reports a healthy replica as corrupt: %v", d.name, corrupt.Block)
	}
}
