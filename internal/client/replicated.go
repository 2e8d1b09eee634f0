package client

import (
	"errors"
	"fmt"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// replicated is the layout that sends each block down one pipeline.
type replicated struct {
	*lease
	pipeline  *pipeline             // Nil between blocks.
	reopened  *pb.LocatedBlockProto // The block that an append goes on with, until it has a pipeline.
	persisted bool                  // The NameNode's log holds the newest block.
	backlog   *backlog              // Shared by the pipelines. Nil unless they are recovered.

	// pending is the next packet so far, which starts at offset in the block. After a flush it holds the last partial
	// chunk, which must be sent again with its new checksum.
	pending []byte
	offset  int64
}

func (w *replicated) write(p []byte) (int, error) {
	rest := p
	for len(rest) > 0 {
		size := w.packetSize()
		packet := rest[:min(len(rest), size-len(w.pending))]
		rest = rest[len(packet):]
		if len(packet) < size {
			w.pending = append(w.pending, packet...)
			packet = w.pending
		}
		if len(packet) == size {
			if err := w.sendWhole(packet); err != nil {
				return len(p) - len(rest), err
			}
		}
	}
	return len(p), nil
}

// packetSize is that of a full packet at offset. One that starts an append in mid-chunk only fills that chunk.
func (w *replicated) packetSize() int {
	chunk := w.client.defaults.Checksum.BytesPerChecksum
	size := packetDataSize(chunk)
	if used := int(w.offset % int64(chunk)); used > 0 {
		size = chunk - used
	}
	return int(min(int64(size), w.options.BlockSize-w.offset))
}

func (w *replicated) send(packet []byte) error {
	if w.pipeline == nil {
		if err := w.startBlock(); err != nil {
			return err
		}
		w.persisted = false
	}
	return w.mend(w.pipeline.send(w.offset, packet))
}

func (w *replicated) startBlock() error {
	if w.client.options.Recovery != nil && w.backlog == nil {
		w.backlog = new(backlog)
	}
	if w.reopened != nil {
		return w.reopenBlock()
	}
	var setbacks error
	for tries := 1; ; tries++ {
		block, err := w.addBlock()
		if err != nil {
			return errors.Join(err, setbacks)
		}
		w.pipeline = w.newPipeline(block.ExtendedBlock, block.Locations, w.backlog)
		err = w.pipeline.connect(pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE, 0)
		fault := w.recoverable(err)
		if fault == nil || tries == maxPlacementTries {
			return err
		}
		setbacks = errors.Join(setbacks, err)
		w.exclude(block.Locations[fault.node])
		if err := w.abandon(&block); err != nil {
			return err
		}
	}
}

func (w *replicated) reopenBlock() error {
	block, err := w.pipelineOf(w.reopened)
	if err != nil {
		return err
	}
	w.pipeline, w.reopened = w.newPipeline(block.ExtendedBlock, block.Locations, w.backlog), nil
	w.pipeline.recoveryStage = pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND_RECOVERY
	if lack := w.replaceNode(); lack != nil { // No replica has been touched, so the file can be closed as it was.
		return errors.Join(fmt.Errorf("the last block is on %d of %d nodes, and got no other (see %s): %w",
			len(block.Locations), w.options.Replication, replacePolicyKey, lack), w.complete())
	}
	if err := w.mend(w.resume(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND)); err != nil {
		return fmt.Errorf("reopen the last block: %w", err)
	}
	return nil
}

func (w *replicated) sendWhole(packet []byte) error {
	if err := w.send(packet); err != nil {
		return err
	}
	w.pending, w.offset = w.pending[:0], w.offset+int64(len(packet))
	if w.offset == w.options.BlockSize {
		return w.finishBlock()
	}
	return nil
}

func (w *replicated) sendPending() error {
	if len(w.pending) == 0 || w.pipeline != nil && w.pipeline.block.NumBytes == w.offset+int64(len(w.pending)) {
		return nil
	}
	if err := w.send(w.pending); err != nil {
		return err
	}
	whole := len(w.pending) - len(w.pending)%w.client.defaults.Checksum.BytesPerChecksum
	w.pending, w.offset = append(w.pending[:0], w.pending[whole:]...), w.offset+int64(whole)
	return nil
}

// drain returns once every packet is acknowledged.
func (w *replicated) drain() error {
	for w.pipeline.sent > w.pipeline.acked {
		if err := w.mend(w.pipeline.await(0)); err != nil {
			return err
		}
	}
	return nil
}

func (w *replicated) flush() error {
	if err := w.sendPending(); err != nil {
		return err
	}
	if w.pipeline != nil {
		if err := w.drain(); err != nil {
			return err
		}
	}
	if w.persisted {
		return nil
	}
	w.persisted = true
	return w.persist(w.path)
}

func (w *replicated) finishBlock() error {
	if err := w.drain(); err != nil {
		return err
	}
	if err := w.mend(w.pipeline.finish()); err != nil {
		return err
	}
	w.pipeline.close()
	w.previous, w.pipeline, w.offset = wire.ExtendedBlockProto(w.pipeline.block), nil, 0
	return nil
}

func (w *replicated) finish() error {
	if err := w.sendPending(); err != nil || w.pipeline == nil {
		return err
	}
	return w.finishBlock()
}

func (w *replicated) close() {
	if w.pipeline != nil {
		w.pipeline.close()
	}
}
