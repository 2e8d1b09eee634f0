package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// packetDataSize is the most data in a packet, before rounding to whole chunks.
const packetDataSize = 64 << 10

var errNotReported = errors.New("too few DataNodes have reported its last block to the NameNode")

// CreateOptions describe a new file.
type CreateOptions struct {
	Replication int   // By default the NameNode's.
	BlockSize   int64 // Likewise.

	DataNode     string // The data address of a node that must head every pipeline, if any.
	FullPipeline bool   // Refuse a block with fewer nodes than Replication.
}

// Writer writes a new file. Its first error is also that of all later calls.
type Writer struct {
	client  *Client
	ctx     context.Context
	path    string
	fileID  uint64
	options CreateOptions
	err     error

	previous  *pb.ExtendedBlockProto // The last finished block.
	pipeline  *pipeline              // Nil between blocks.
	persisted bool                   // The NameNode's log holds the newest block.

	// pending is the next packet so far, which starts at offset in the block. After a flush it holds the last partial
	// chunk, which must be sent again with its new checksum.
	pending []byte
	offset  int64
}

// Create makes a file in an existing directory, and never replaces one. The Writer fails once ctx has ended.
func (c *Client) Create(ctx context.Context, path string, options CreateOptions) (*Writer, error) {
	options.Replication = cmp.Or(options.Replication, c.defaults.Replication)
	options.BlockSize = cmp.Or(options.BlockSize, c.defaults.BlockSize)
	if chunk := int64(c.defaults.Checksum.BytesPerChecksum); options.BlockSize < chunk || options.BlockSize%chunk != 0 {
		return nil, fmt.Errorf("block size %d is not a multiple of the %d bytes that a checksum covers", options.BlockSize, chunk)
	}
	var reply pb.CreateResponseProto
	if err := c.nameNodes.call(ctx, "create", &pb.CreateRequestProto{
		Src: &path, Masked: permission(0o644), ClientName: &c.name, CreateParent: new(false),
		CreateFlag:  new(uint32(pb.CreateFlagProto_CREATE | pb.CreateFlagProto_SHOULD_REPLICATE)),
		Replication: new(uint32(options.Replication)), BlockSize: new(uint64(options.BlockSize)),
	}, &reply); err != nil {
		return nil, pathError("create", path, err)
	}
	c.writers.Add(1)
	return &Writer{client: c, ctx: ctx, path: path, fileID: reply.GetFs().GetFileId(), options: options, persisted: true}, nil
}

// Write implements [io.Writer]. Whole packets are sent straight from p, and acknowledged later.
func (w *Writer) Write(p []byte) (int, error) {
	chunk := w.client.defaults.Checksum.BytesPerChecksum
	rest := p
	for len(rest) > 0 && w.err == nil {
		size := int(min(int64(max(packetDataSize/chunk, 1)*chunk), w.options.BlockSize-w.offset))
		packet := rest[:min(len(rest), size-len(w.pending))]
		rest = rest[len(packet):]
		if len(packet) < size {
			w.pending = append(w.pending, packet...)
			packet = w.pending
		}
		if len(packet) == size {
			w.fail(w.sendWhole(packet))
		}
	}
	return len(p) - len(rest), w.err
}

// Flush is Hadoop's hflush: it returns once every DataNode has all that was written, though perhaps not on its disk.
func (w *Writer) Flush() error {
	if w.err == nil {
		w.fail(w.flush())
	}
	return w.err
}

// Close finishes the file. After an error it only frees the Writer, and the file stays open until its lease expires.
func (w *Writer) Close() error {
	if w.err == nil {
		w.fail(w.complete())
	}
	err := w.err
	w.fail(fs.ErrClosed)
	return err
}

// fail ends the Writer's work, if err is its first error.
func (w *Writer) fail(err error) {
	if err == nil || w.err != nil {
		return
	}
	w.err = pathError("write", w.path, cmp.Or(context.Cause(w.ctx), err))
	w.client.writers.Add(-1)
	if w.pipeline != nil {
		w.pipeline.close()
	}
}

func (w *Writer) send(packet []byte) error {
	if w.pipeline == nil {
		block, targets, err := w.addBlock()
		if err != nil {
			return err
		}
		if w.pipeline, err = w.client.openPipeline(w.ctx, block.ExtendedBlock, w.options.BlockSize, targets); err != nil {
			return err
		}
		w.persisted = false
	}
	return w.pipeline.send(w.offset, packet)
}

func (w *Writer) sendWhole(packet []byte) error {
	if err := w.send(packet); err != nil {
		return err
	}
	w.pending, w.offset = w.pending[:0], w.offset+int64(len(packet))
	if w.offset == w.options.BlockSize {
		return w.finishBlock()
	}
	return nil
}

func (w *Writer) sendPending() error {
	if len(w.pending) == 0 || w.pipeline != nil && w.pipeline.block.NumBytes == w.offset+int64(len(w.pending)) {
		return nil
	}
	if err := w.send(w.pending); err != nil {
		return err
	}
	whole := len(w.pending) - len(w.pending)%w.pipeline.scheme.BytesPerChecksum
	w.pending, w.offset = append(w.pending[:0], w.pending[whole:]...), w.offset+int64(whole)
	return nil
}

func (w *Writer) flush() error {
	if err := w.sendPending(); err != nil {
		return err
	}
	if w.pipeline != nil {
		if err := w.pipeline.await(0); err != nil {
			return err
		}
	}
	if w.persisted {
		return nil
	}
	w.persisted = true
	request := &pb.FsyncRequestProto{Src: &w.path, Client: &w.client.name, FileId: &w.fileID}
	return w.client.nameNodes.call(w.ctx, "fsync", request, &pb.FsyncResponseProto{})
}

func (w *Writer) finishBlock() error {
	if err := w.pipeline.finish(); err != nil {
		return err
	}
	w.pipeline.close()
	w.previous, w.pipeline, w.offset = wire.ExtendedBlockProto(w.pipeline.block), nil, 0
	return nil
}

func (w *Writer) complete() error {
	if err := w.sendPending(); err != nil {
		return err
	}
	if w.pipeline != nil {
		if err := w.finishBlock(); err != nil {
			return err
		}
	}
	request := &pb.CompleteRequestProto{Src: &w.path, ClientName: &w.client.name, Last: w.previous, FileId: &w.fileID}
	return retry(w.ctx, w.client.options.Timeout, func() (bool, error) {
		var reply pb.CompleteResponseProto
		if err := w.client.nameNodes.call(w.ctx, "complete", request, &reply); err != nil || reply.GetResult() {
			return false, err
		}
		return true, errNotReported
	})
}
