package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// ErrBlockMissing is the error for a block of which too few replicas can be read.
var ErrBlockMissing = errors.New("could not obtain block")

// relocatePauses come before each new look for a block whose replicas have all failed. The first is none, since the
// usual cause is a token that has expired, or a DataNode that gave up on a slow consumer.
var relocatePauses = []time.Duration{0, time.Second, 3 * time.Second}

// Reader reads one range of a file after another, each block from its first location that has not failed.
type Reader struct {
	client  *Client
	ctx     context.Context
	replica replicaReader
	stripes *stripeReader // Nil until a group is read.

	file        *File
	offset, end int64     // In the file: what has yet to be received.
	data        []byte    // Verified, and not yet handed out.
	block       *Block    // The one last read, at its latest locations.
	source      *Location // Of the replica that is being read.

	failed      map[string]error // By address: the DataNodes to pass over.
	reported    map[corruption]bool
	relocations int // Since the last data came.
}

type corruption struct {
	address string
	blockID int64
}

// NewReader returns a Reader with an empty range. It fails once ctx has ended.
func (c *Client) NewReader(ctx context.Context) *Reader {
	return &Reader{client: c, ctx: ctx, replica: c.newReplicaReader(ctx), failed: map[string]error{}, reported: map[corruption]bool{}}
}

// Reset turns to a located range of a file, cut to the file's bounds. Leaving a block half read costs its connection.
func (r *Reader) Reset(file *File, offset, length int64) {
	r.replica.stop()
	r.stripes.close()
	offset = min(max(offset, 0), file.Size)
	r.file, r.offset, r.end = file, offset, offset+min(max(length, 0), file.Size-offset)
	r.data, r.block, r.relocations = nil, nil, 0
}

// Close closes the connections.
func (r *Reader) Close() {
	r.replica.close()
	r.stripes.close()
}

// Read implements [io.Reader].
func (r *Reader) Read(p []byte) (int, error) {
	data, err := r.Next(len(p))
	return copy(p, data), err
}

// Next returns up to limit bytes without copying them, or [io.EOF] after the range. They are valid until the next call.
func (r *Reader) Next(limit int) ([]byte, error) {
	for len(r.data) == 0 {
		if r.offset == r.end {
			return nil, io.EOF
		}
		if err := r.receive(); err != nil {
			return nil, pathError("read", r.file.Path, cmp.Or(context.Cause(r.ctx), err))
		}
	}
	data := r.data[:min(limit, len(r.data))]
	r.data = r.data[len(data):]
	return data, nil
}

// receive gets some data, or else takes a step around a failure.
func (r *Reader) receive() (err error) {
	if r.block == nil || r.offset == r.block.end() {
		if err := r.nextBlock(); err != nil {
			return err
		}
	}
	offset, end := r.offset-r.block.Offset, min(r.end-r.block.Offset, r.block.NumBytes)
	if r.block.policy == nil {
		r.data, err = r.receiveReplicated(offset, end)
	} else {
		r.data, err = r.receiveStriped(offset, end)
	}
	if len(r.data) > 0 {
		r.offset, r.relocations = r.offset+int64(len(r.data)), 0
	}
	return err
}

// nextBlock turns to the block at the offset, and locates more if it must.
func (r *Reader) nextBlock() error {
	r.stripes.close()
	block := r.file.blockAt(r.offset)
	for r.offset >= block.end() {
		file, err := r.client.locateAfter(r.ctx, r.file.Path, block, r.end)
		if err != nil {
			return err
		}
		r.file, block = file, file.blockAt(r.offset)
	}
	r.block = block
	return nil
}

func (r *Reader) receiveReplicated(offset, end int64) (data []byte, err error) {
	if !r.replica.reading() {
		if r.source = r.choose(0); r.source == nil {
			return nil, r.relocate()
		}
		err = r.replica.start(r.block.ExtendedBlock, r.source, offset, end)
	}
	if err == nil {
		data, err = r.replica.receive()
	}
	if err != nil {
		r.replica.stop()
		return nil, r.passOver(r.source, err)
	}
	return data, nil
}

// choose finds a unit of the current block on a node that has not failed. A replicated block has only unit 0.
func (r *Reader) choose(unit int) *Location {
	for i := range r.block.Locations {
		if at := &r.block.Locations[i]; at.unit == unit && r.failed[at.address] == nil {
			return at
		}
	}
	return nil
}

// passOver notes a replica's failure. It returns an error if the read is not to go on.
func (r *Reader) passOver(at *Location, err error) error {
	replica := r.block.replicaAt(at)
	err = fmt.Errorf("%v from %s: %w", replica.Block, at.address, err)
	if r.client.options.Recovery == nil || r.ctx.Err() != nil {
		return err
	}
	r.failed[at.address] = err
	if found := (corruption{at.address, replica.ID}); errors.Is(err, ErrChecksum) && !r.reported[found] {
		r.reported[found] = true
		bad := &pb.LocatedBlockProto{
			B: wire.ExtendedBlockProto(replica), Offset: new(uint64), Corrupt: new(false), BlockToken: noToken,
			Locs: []*pb.DatanodeInfoProto{at.info}, StorageTypes: []pb.StorageTypeProto{at.storageType}, StorageIDs: []string{at.StorageID},
		}
		// Once, so that the read does not wait for a NameNode. The DataNode's scanner finds the damage too.
		_, _ = r.client.nameNodes.callEach(r.ctx, "reportBadBlocks",
			&pb.ReportBadBlocksRequestProto{Blocks: []*pb.LocatedBlockProto{bad}}, &pb.ReportBadBlocksResponseProto{})
	}
	return nil
}

// relocate starts the current block afresh, when too few of its locations are left.
func (r *Reader) relocate() error {
	if r.client.options.Recovery == nil || r.relocations == len(relocatePauses) {
		missing := fmt.Errorf("%w %v, which has %d locations", ErrBlockMissing, r.block.ExtendedBlock, len(r.block.Locations))
		for _, at := range r.block.Locations {
			if err := r.failed[at.address]; err != nil {
				missing = fmt.Errorf("%w; %w", missing, err)
			}
		}
		return missing
	}
	if err := sleep(r.ctx, relocatePauses[r.relocations]); err != nil {
		return err
	}
	block, err := r.client.relocate(r.ctx, r.file.Path, r.block)
	if err != nil {
		return err
	}
	r.block = block
	r.relocations++
	clear(r.failed)
	return nil
}
