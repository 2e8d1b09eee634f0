package dataplane

import "ringnode/internal/store"

// A replica that was synced in mid-chunk has one CRC for that chunk, which the next write replaces. Were the new CRC
// to reach the disk before the data that it covers, a power cut would leave the synced bytes with nothing to vouch
// for them. So such a batch goes in steps, each of which waits for the one before.
type carefulStep uint8

const (
	notCareful carefulStep = iota
	writingData
	syncingData
	writingFirstSums
	syncingFirstSums
	writingOtherSums
)

// replacesSyncedSum reports whether the batch needs such care.
func (w *replicaWriter) replacesSyncedSum() bool {
	return len(w.sums) > 0 && w.dataOffset-w.dataOffset%int64(w.scheme.BytesPerChecksum) < w.syncedLength
}

// firstSumsLen covers the replaced CRC, and those that reach the disk with it or not at all. A
// start looks for the last CRC that fits, so no other may get there while that one is stale or torn.
func (w *replicaWriter) firstSumsLen() int {
	inSector := int(store.SectorLen - w.sumsOffset%store.SectorLen)
	return min(max(inSector, w.scheme.Type.Size()), len(w.sums))
}

func (w *replicaWriter) nextCarefulStep() {
	first := w.firstSumsLen()
	switch w.step++; w.step {
	case syncingData:
		w.countWrite()
		w.sync(&w.syncData)
	case writingFirstSums:
		w.queueSums(0, first)
		w.write()
	case syncingFirstSums:
		w.sync(&w.syncSums)
	case writingOtherSums:
		w.queueSums(first, len(w.sums))
		w.write()
	default:
		w.step = notCareful
		w.writer.Stored(w.tail)
		if w.syncAsked && first < len(w.sums) {
			w.sync(&w.syncSums)
		} else {
			w.syncNames()
		}
	}
}
