package store

import (
	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// MetaHeaderLen is where the checksums begin in a meta file.
const MetaHeaderLen = blockfile.HeaderLen

// SectorLen is what a power cut leaves either all old or all new.
const SectorLen = blockfile.SectorLen

// Tail is the bytes of a replica on disk, and the CRC of the partial chunk at their end.
type Tail = blockfile.Tail

// absent is the state of a block of which there is no replica.
const absent = hdfs.Temporary + 1

// replica is a copy of what the map knows of one block. NumBytes counts the bytes on disk.
type replica struct {
	hdfs.Block
	state hdfs.ReplicaState
	slice *poolSlice

	// A finalized replica has none of the rest.
	origin     hdfs.ReplicaState // The state before RUR.
	recoveryID int64
	acked      int64
	tailCRC    uint32        // Has the last word over the meta file.
	synced     bool          // A client may have been told that it is durable.
	unchecked  bool          // The files could not be read or verified at the start, so NumBytes is a guess.
	born       *upgradePhase // In which a client created it, if this process saw that.
	writer     *Writer       // Owns the files until its Close.
}

func (r replica) exists() bool { return r.state != absent }

// gone is what the map holds after r.
func (r replica) gone() replica { return replica{Block: hdfs.Block{ID: r.ID}, state: absent} }

// underlying is the state that the files are in, and that a NameNode is told.
func (r replica) underlying() hdfs.ReplicaState {
	if r.state == hdfs.RUR {
		return r.origin
	}
	return r.state
}

// visible is how many bytes a client may read, or -1 if it may not read at all.
func (r replica) visible() int64 {
	switch r.underlying() {
	case hdfs.Finalized:
		return r.NumBytes
	case hdfs.RBW:
		return min(r.acked, r.NumBytes)
	default:
		return -1
	}
}

func (r replica) place() layout.Place {
	at := layout.Place{Area: layout.RBW, ID: r.ID, GenStamp: r.GenStamp}
	switch r.underlying() {
	case hdfs.Finalized:
		at.Area = layout.Finalized
	case hdfs.Temporary:
		at.Area = layout.Tmp
	}
	return at
}

func (r replica) inMemory() bool { return r.slice.volume.storage.Type == hdfs.RAMDisk }

// finalizedAs is r once it is complete.
func (r replica) finalizedAs(genStamp int64) replica {
	return replica{Block: hdfs.Block{ID: r.ID, GenStamp: genStamp, NumBytes: r.NumBytes}, state: hdfs.Finalized, slice: r.slice}
}

// open opens the files, checks that they hold all of the replica, and returns its tail.
func (r replica) open(writable bool) (*blockfile.Pair, Tail, error) {
	return r.openThrough(r.slice.volume.fs, writable)
}

func (r replica) openThrough(fsys vfs.FS, writable bool) (*blockfile.Pair, Tail, error) {
	block, meta := r.slice.Paths(r.place())
	files, err := blockfile.Open(fsys, block, meta, writable)
	if err != nil {
		return nil, Tail{}, err
	}
	if _, meta := files.Sizes(); !writable && r.inMemory() && meta == MetaHeaderLen && r.NumBytes > 0 && r.writer == nil {
		files.IgnoreChecksums() // Java writes none to a RAM disk.
	}
	tail := Tail{Length: r.NumBytes, CRC: r.tailCRC}
	if r.underlying() == hdfs.Finalized {
		tail, err = files.StoredTail(r.NumBytes)
	} else {
		err = files.Covers(r.NumBytes)
	}
	if err != nil {
		files.Close()
		return nil, Tail{}, err
	}
	return files, tail, nil
}
