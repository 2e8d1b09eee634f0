package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

// unknownCryptoException is how a NameNode refuses a new file in an encryption zone, before it has changed anything.
const unknownCryptoException = "org.apache.hadoop.hdfs.UnknownCryptoProtocolVersionException"

// CreateFlags say how a file is made.
type CreateFlags uint32

// The flags of Hadoop's clients. The first six are the NameNode's to act on.
const (
	Create          = CreateFlags(pb.CreateFlagProto_CREATE)
	Overwrite       = CreateFlags(pb.CreateFlagProto_OVERWRITE)
	Append          = CreateFlags(pb.CreateFlagProto_APPEND)
	LazyPersist     = CreateFlags(pb.CreateFlagProto_LAZY_PERSIST)
	NewBlock        = CreateFlags(pb.CreateFlagProto_NEW_BLOCK)
	ShouldReplicate = CreateFlags(pb.CreateFlagProto_SHOULD_REPLICATE)

	SyncBlock            CreateFlags = 1 << 16 // Each block is on the disks before it counts as written.
	NoLocalWrite         CreateFlags = 1 << 17
	IgnoreClientLocality CreateFlags = 1 << 18

	nameNodeFlags = SyncBlock - 1
)

// CreateOptions describe a new file.
type CreateOptions struct {
	Replication int         // By default the NameNode's.
	BlockSize   int64       // Likewise.
	Flags       CreateFlags // By default a replicated file that replaces none.
	Parents     bool        // Make the directories above it.

	Permission *uint32 // By default 0644.
	Unmasked   *uint32 // Takes its place under a default ACL, if set.

	DataNode     string // The data address of a node that must head every pipeline, if any.
	FullPipeline bool   // Refuse a block with fewer nodes than Replication.
}

// layout deals a file's bytes into blocks. After an error it is only closed.
type layout interface {
	write(p []byte) (int, error)
	flush() error
	finish() error // Ends the last block.
	close()
}

// Writer writes a file. Its first error is also that of all later calls.
type Writer struct {
	lease  *lease
	layout layout
	err    error
}

// Create makes a file. The Writer fails once ctx has ended.
func (c *Client) Create(ctx context.Context, path string, options CreateOptions) (*Writer, error) {
	options.Replication = cmp.Or(options.Replication, c.defaults.Replication)
	options.BlockSize = cmp.Or(options.BlockSize, c.defaults.BlockSize)
	options.Flags = cmp.Or(options.Flags, Create|ShouldReplicate)
	if chunk := int64(c.defaults.Checksum.BytesPerChecksum); options.BlockSize < chunk || options.BlockSize%chunk != 0 {
		return nil, fmt.Errorf("%w: block size %d is not a multiple of the %d bytes that a checksum covers", fs.ErrInvalid, options.BlockSize, chunk)
	}
	masked := cmp.Or(options.Permission, new(uint32(0o644)))
	var reply pb.CreateResponseProto
	err := c.nameNodes.call(ctx, "create", &pb.CreateRequestProto{
		Src: &path, Masked: permission(*masked), Unmasked: permission(*cmp.Or(options.Unmasked, masked)), ClientName: &c.name,
		CreateParent: &options.Parents, CreateFlag: new(uint32(options.Flags & nameNodeFlags)),
		Replication: new(uint32(options.Replication)), BlockSize: new(uint64(options.BlockSize)),
	}, &reply)
	if rpc.IsClass(err, unknownCryptoException) {
		err = ErrEncryptionZone
	}
	if err != nil {
		return nil, pathError("create", path, err)
	}
	l := c.newLease(ctx, path, reply.GetFs(), options)
	w := &Writer{lease: l, layout: &replicated{lease: l, persisted: true}}
	if reply.GetFs().GetFileEncryptionInfo() != nil {
		err = ErrEncryptionZone
	} else if l.policy != nil {
		w.layout, err = newStriped(l)
	}
	if err != nil {
		w.err = pathError("create", path, err)
		c.writers.Add(-1)
		return nil, errors.Join(w.err, w.Discard())
	}
	return w, nil
}

// Append opens a replicated file at its end. The Writer fails once ctx has ended.
func (c *Client) Append(ctx context.Context, path string) (*Writer, error) {
	var info pb.GetFileInfoResponseProto
	err := c.nameNodes.call(ctx, "getFileInfo", &pb.GetFileInfoRequestProto{Src: &path}, &info)
	if err == nil && info.GetFs().GetFileEncryptionInfo() != nil { // Seen before the file is touched.
		err = ErrEncryptionZone
	}
	var reply pb.AppendResponseProto
	if err == nil {
		err = c.nameNodes.call(ctx, "append", &pb.AppendRequestProto{Src: &path, ClientName: &c.name, Flag: new(uint32(Append))}, &reply)
	}
	if err != nil {
		return nil, pathError("append", path, err)
	}
	status := reply.GetStat()
	l := c.newLease(ctx, path, status, CreateOptions{Replication: int(status.GetBlockReplication()), BlockSize: int64(status.GetBlocksize()), Flags: Append})
	layout := &replicated{lease: l, persisted: true}
	w := &Writer{lease: l, layout: layout}
	if last := reply.GetBlock(); last != nil {
		l.previous, layout.reopened, layout.offset = last.GetB(), last, int64(last.GetB().GetNumBytes())
	}
	switch {
	case status.GetFileEncryptionInfo() != nil: // Another file has taken the name meanwhile.
		err = ErrEncryptionZone
	case layout.offset < 0 || layout.offset >= l.options.BlockSize:
		err = fmt.Errorf("its last block has %d bytes, and its block size is %d", layout.offset, l.options.BlockSize)
	default:
		return w, nil
	}
	return nil, errors.Join(pathError("append", path, err), w.Close())
}

// Write implements [io.Writer]. Whole packets are sent straight from p, and acknowledged later.
func (w *Writer) Write(p []byte) (int, error) {
	if w.err != nil {
		return 0, w.err
	}
	n, err := w.layout.write(p)
	w.fail(err)
	return n, w.err
}

// Flush is Hadoop's hflush: it returns once every DataNode has all that was written, though perhaps not on its disk.
// A striped file cannot do that.
func (w *Writer) Flush() error {
	if w.err == nil {
		w.fail(w.layout.flush())
	}
	return w.err
}

// Close finishes the file. After an error it only frees the Writer, and the file stays open until its lease expires.
func (w *Writer) Close() error {
	if w.err == nil {
		w.fail(w.layout.finish())
	}
	if w.err == nil {
		w.fail(w.lease.complete())
	}
	err := w.err
	w.fail(fs.ErrClosed)
	return err
}

// Discard deletes a file that was not finished. It may follow a failed Close.
func (w *Writer) Discard() error {
	w.fail(fs.ErrClosed)
	return pathError("discard", w.lease.path, w.lease.deleteFile())
}

// Release has the NameNode close a file that was not finished, with whatever its DataNodes hold. It may follow a failed Close.
func (w *Writer) Release() error {
	w.fail(fs.ErrClosed)
	return pathError("release", w.lease.path, w.lease.surrender())
}

// fail ends the Writer's work, if err is its first error.
func (w *Writer) fail(err error) {
	if err == nil || w.err != nil {
		return
	}
	w.err = pathError("write", w.lease.path, cmp.Or(context.Cause(w.lease.ctx), err))
	w.lease.client.writers.Add(-1)
	w.layout.close()
}
