package store

import (
	"fmt"
	"math"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
)

// Reader is one snapshot of a replica, with its open files. The caller owns the value and may reuse it after Close.
type Reader struct {
	Block    hdfs.Block // With the stored generation stamp, and the bytes on disk.
	State    hdfs.ReplicaState
	Visible  int64
	Tail     Tail
	Checksum checksum.Scheme
	Volume   *Volume
	Pinned   bool
	// MetaMissing says that the meta file is lost. A client may still read the data, but it must not be copied.
	MetaMissing bool
	// Data and Meta are descriptors. Meta is -1 if the replica has no checksums.
	Data, Meta int
	// Mapping takes the place of both descriptors if [Pool.TryOpen] finds the replica locked in memory.
	Mapping *Mapping

	open *openReplica
}

// Close never blocks. It is harmless on a zero or closed Reader.
func (r *Reader) Close() {
	if r.open != nil {
		r.open.release()
		r.open, r.Data, r.Meta = nil, -1, -1
	}
	if r.Mapping != nil {
		r.Mapping.release()
		r.Mapping = nil
	}
}

// TryOpen is [Pool.Open] for a replica that is locked in memory, or whose files are in the cache. It never blocks or allocates.
func (p *Pool) TryOpen(b hdfs.Block, r *Reader) bool { return p.tryOpen(b, r, true) }

func (p *Pool) tryOpen(b hdfs.Block, r *Reader, takeMapping bool) bool {
	sh := p.shardOf(b.ID)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if m := sh.local.mapping(b.ID); takeMapping && m != nil && m.view.Block.GenStamp >= b.GenStamp {
		m.refs.Add(1)
		*r = m.view
		return true
	}
	if o := sh.open[b.ID]; o != nil && o.view.Block.GenStamp >= b.GenStamp {
		o.refs.Add(1)
		*r = o.view
		p.noteRead(r.Volume, b.ID)
		return true
	}
	return false
}

// Open fills r with a readable replica of b's generation or a later one. It blocks.
func (p *Pool) Open(b hdfs.Block, r *Reader) (err error) {
	defer p.describe(&err, "read", b)
	p.lock(b.ID)
	defer p.unlock(b.ID)
	if p.tryOpen(b, r, false) {
		return nil
	}
	stored := p.get(b.ID)
	if !stored.exists() {
		return ErrNotFound
	}
	if err := wantGenStamp(stored, b.GenStamp, math.MaxInt64); err != nil {
		return err
	}
	if stored.visible() < 0 {
		return fmt.Errorf("%w: %v is not readable", ErrWrongState, stored.underlying())
	}
	files, tail, err := stored.open(false)
	if err != nil {
		return p.noteFault(stored, err)
	}
	o := &openReplica{files: files}
	o.refs.Store(1)
	o.view = Reader{
		Block: stored.Block, State: stored.state, Visible: stored.visible(), Tail: tail,
		Checksum: files.Checksum, Volume: stored.slice.volume, Pinned: files.Pinned(),
		MetaMissing: files.RequireMeta() != nil, Data: files.Data.Fd(), Meta: -1, open: o,
	}
	if files.HasChecksums() {
		o.view.Meta = files.Meta.Fd()
	}
	if o.view.MetaMissing {
		stored.slice.volume.suspects.add(p, b.ID)
	} else if stored.state == hdfs.Finalized {
		p.store.cache.add(p.shardOf(b.ID), o)
	}
	*r = o.view
	p.noteRead(r.Volume, b.ID)
	return nil
}

// BlockChecksum is the checksum of a block's checksums.
type BlockChecksum struct {
	Checksum checksum.Scheme
	Chunks   int64 // Of the whole replica, however much of it Sum covers.
	Sum      []byte
}

// BlockChecksum covers the first b.NumBytes visible bytes with an MD5 of their
// CRCs or, if composite, with one CRC for each stripeLength. It blocks.
func (p *Pool) BlockChecksum(b hdfs.Block, composite bool, stripeLength int64) (result BlockChecksum, err error) {
	var r Reader
	if err := p.Open(b, &r); err != nil {
		return BlockChecksum{}, err
	}
	defer r.Close()
	defer p.describe(&err, "checksum", b)
	files, length := r.open.files, min(b.NumBytes, r.Visible)
	if length < 0 {
		return BlockChecksum{}, fmt.Errorf("%w: %d bytes", ErrLength, length)
	}
	if err := files.RequireMeta(); err != nil {
		return BlockChecksum{}, err
	}
	result = BlockChecksum{Checksum: r.Checksum, Chunks: r.Checksum.SumsLen(r.Tail.Length) / int64(checksum.CRC32C.Size())}
	if composite {
		result.Sum, err = files.CompositeCRC(length, stripeLength, r.Tail)
	} else {
		result.Sum, err = files.MD5(length, r.Tail)
	}
	if isDamage(err) {
		p.Suspect(b)
	}
	return result, err
}
