package store

import (
	"cmp"
	"fmt"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
)

// WriteRequest is the setup of a write pipeline.
type WriteRequest struct {
	Block                           hdfs.Block // NumBytes is the length to reserve space for.
	NewGenStamp, MinBytes, MaxBytes int64
	StorageType                     hdfs.StorageType
	StorageID                       string // A hint, which Hadoop's policies ignore, and so do ours.
	// LazyPersist asks for a new replica to be on a RAM disk, and LocalClient says whether its sender is on this machine.
	LazyPersist, LocalClient bool
	// Checksum is for a new replica. An existing one keeps its type, and must have the same chunk size.
	Checksum checksum.Scheme
	// Stop asks the writer to finish its writes in flight and Close. It must never
	// block. It may be called from any goroutine, more than once, and before the request returns.
	Stop func()
}

// CreateRBW starts a replica for a client. It blocks. With a NewGenStamp, the
// client is trying again, and what is left of its last try is deleted.
func (p *Pool) CreateRBW(req WriteRequest) (_ *Writer, err error) {
	defer p.describe(&err, "create", req.Block)
	genStamp := max(req.Block.GenStamp, req.NewGenStamp)
	claim := p.claimMemory(req)
	old, err := p.takeOver(req.Block.ID, func(r replica) error {
		if req.NewGenStamp != 0 && (r.GenStamp < genStamp || (r.GenStamp == genStamp && r.state == hdfs.RBW)) {
			return nil
		}
		return createRBW.allows(r)
	})
	if err != nil {
		p.settleClaim(claim, req, nil)
		return nil, err
	}
	defer p.unlock(old.ID)
	r := replica{Block: hdfs.Block{ID: old.ID, GenStamp: genStamp}, state: hdfs.RBW, slice: claim.slice, born: p.upgrade.phase.Load()}
	w, err := p.create(createRBW, old, r, req)
	if p.settleClaim(claim, req, w); err != nil {
		return nil, err
	}
	r.slice = w.slice
	p.tellReceiving(r)
	return w, nil
}

// CreateTemporary starts a copy from another DataNode. It blocks. An older
// replica makes way if it is in a pipeline, or if this is the transfer to a pipeline's new member.
func (p *Pool) CreateTemporary(req WriteRequest, isTransfer bool) (_ *Writer, err error) {
	defer p.describe(&err, "receive", req.Block)
	old, err := p.takeOver(req.Block.ID, func(r replica) error {
		if r.GenStamp < req.Block.GenStamp && (isTransfer || r.state == hdfs.RBW || r.state == hdfs.Temporary) {
			return nil
		}
		return createTemporary.allows(r)
	})
	if err != nil {
		return nil, err
	}
	defer p.unlock(old.ID)
	r := replica{Block: hdfs.Block{ID: old.ID, GenStamp: req.Block.GenStamp}, state: hdfs.Temporary}
	return p.create(createTemporary, old, r, req)
}

// create makes the files of r in place of old: on a volume with room, unless r has a slice on which room is held.
func (p *Pool) create(t transition, old, r replica, req WriteRequest) (_ *Writer, err error) {
	if err := req.Checksum.Validate(); err != nil {
		return nil, err
	}
	if r.GenStamp < 0 { // No meta file's name could carry it.
		return nil, fmt.Errorf("%w: %d", ErrGenStamp, r.GenStamp)
	}
	size := max(req.Block.NumBytes, 0)
	if r.slice == nil {
		if r.slice, err = p.reserve(req.StorageType, size); err != nil {
			return nil, err
		}
		defer func() {
			if err != nil {
				r.slice.volume.held.Add(-size)
			}
		}()
	}
	var files *blockfile.Pair
	if err = p.discard(old); err == nil {
		if old.exists() && t == createTemporary { // No Receiving event will take the old one's place.
			p.tellDeleted(old)
		}
		block, meta := r.slice.Paths(r.place())
		files, err = blockfile.Create(r.slice.volume.fs, block, meta, req.Checksum)
	}
	if err != nil {
		return nil, err
	}
	r.slice.charge(MetaHeaderLen)
	return p.attach(t, r, files, size, req.Stop), nil
}

// Append reopens a finalized replica of MinBytes. It blocks. The generation
// stamp may stay the same, since clients other than Hadoop's leave it so.
func (p *Pool) Append(req WriteRequest) (_ *Writer, err error) {
	defer p.describe(&err, "append to", req.Block)
	r, err := p.takeOver(req.Block.ID, func(r replica) error {
		return cmp.Or(reopen.allows(r), wantGenStamp(r, req.Block.GenStamp, min(req.Block.GenStamp, req.NewGenStamp)))
	})
	if err != nil {
		return nil, err
	}
	defer p.unlock(r.ID)
	return p.appendTo(reopen, r, req)
}

// RecoverAppend repeats an Append that may have got as far as this DataNode. It blocks.
func (p *Pool) RecoverAppend(req WriteRequest) (_ *Writer, err error) {
	defer p.describe(&err, "recover append to", req.Block)
	r, err := p.takeOverPipeline(reopenAgain, req)
	if err != nil {
		return nil, err
	}
	defer p.unlock(r.ID)
	return p.appendTo(reopenAgain, r, req)
}

func (p *Pool) appendTo(t transition, r replica, req WriteRequest) (*Writer, error) {
	if err := wantAllAcked(r, req.MinBytes); err != nil {
		return nil, err
	}
	if err := r.slice.volume.wantRoom(max(req.Block.NumBytes, 0) - r.NumBytes); err != nil {
		return nil, err
	}
	w, err := p.writeOn(t, r, r.NumBytes, req)
	if err != nil {
		return nil, err
	}
	r.GenStamp = req.NewGenStamp
	p.tellReceiving(r)
	return w, nil
}

// RecoverRBW resumes a broken pipeline from the acknowledged length. It blocks.
func (p *Pool) RecoverRBW(req WriteRequest) (_ *Writer, err error) {
	defer p.describe(&err, "recover pipeline of", req.Block)
	r, err := p.takeOverPipeline(resume, req)
	if err != nil {
		return nil, err
	}
	defer p.unlock(r.ID)
	if r.acked < req.MinBytes || r.NumBytes > req.MaxBytes || r.NumBytes < r.acked {
		return nil, fmt.Errorf("%w: the replica has %d bytes acknowledged and %d on disk, want %d to %d",
			ErrLength, r.acked, r.NumBytes, req.MinBytes, req.MaxBytes)
	}
	return p.writeOn(resume, r, r.acked, req)
}

// RecoverClose finalizes a replica of MinBytes whose pipeline broke as it closed. It blocks.
func (p *Pool) RecoverClose(req WriteRequest) (err error) {
	defer p.describe(&err, "recover close of", req.Block)
	r, err := p.takeOverPipeline(closeAgain, req)
	if err != nil {
		return err
	}
	defer p.unlock(r.ID)
	if err := wantAllAcked(r, req.MinBytes); err != nil {
		return err
	}
	if err := p.keepOriginal(r); err != nil {
		return err
	}
	if r, err = p.complete(closeAgain, r, req.NewGenStamp); err != nil {
		return err
	}
	p.tellReceived(r, "")
	return nil
}

// takeOverPipeline admits a replica that is no older than the client knows, and no newer than it asks for.
func (p *Pool) takeOverPipeline(t transition, req WriteRequest) (replica, error) {
	return p.takeOver(req.Block.ID, func(r replica) error {
		return cmp.Or(t.allows(r), wantGenStamp(r, req.Block.GenStamp, req.NewGenStamp))
	})
}

func wantAllAcked(r replica, length int64) error {
	if r.visible() != r.NumBytes {
		return fmt.Errorf("%w: the replica has %d bytes on disk, but %d acknowledged", ErrLength, r.NumBytes, r.acked)
	}
	return wantLength(r, length)
}

// writeOn opens a finalized or RBW replica for writing from length on, under the request's new generation stamp.
func (p *Pool) writeOn(t transition, r replica, length int64, req WriteRequest) (_ *Writer, err error) {
	if err := p.keepOriginal(r); err != nil {
		return nil, err
	}
	files, tail, err := p.openAt(r, length)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			files.Close()
		}
	}()
	if stored, asked := files.Checksum.BytesPerChecksum, req.Checksum.BytesPerChecksum; stored != asked {
		return nil, fmt.Errorf("%w: the replica has %d, the client %d", ErrChunkSize, stored, asked)
	}
	next := r
	// Nothing records whether a finalized replica was synced, and most have long been on the disk.
	next.state, next.acked, next.synced = hdfs.RBW, length, r.synced || r.state == hdfs.Finalized
	if r, err = p.shorten(t, r, next, files, tail); err != nil {
		return nil, err
	}
	// The new generation stamp comes last, so that a replica which bears it has the right length.
	next = r
	next.GenStamp = req.NewGenStamp
	if _, err := p.relocate(resume, r, next, r.synced); err != nil {
		return nil, err
	}
	held := max(req.Block.NumBytes, length) - length
	r.slice.volume.held.Add(held)
	return p.attach(resume, next, files, held, req.Stop), nil
}
