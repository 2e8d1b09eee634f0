package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"ringnode/checksum"
	"ringnode/internal/wire"
)

// ErrChecksum is the error for data that does not match its checksum.
var ErrChecksum = errors.New("checksum mismatch")

// Reader reads one range of a file after another, each block from its first location, and verifies every checksum. It
// keeps a connection to each DataNode that it has used.
type Reader struct {
	client  *Client
	ctx     context.Context
	idle    map[string]*conn // By address.
	request *readRequest

	file        *File
	offset, end int64  // In the file: what has yet to be received.
	data        []byte // Verified, and not yet handed out.

	// The block read in progress, if conn is not nil.
	conn     *conn
	block    *Block
	scheme   checksum.Scheme
	blockEnd int64 // In the file.
}

// NewReader returns a Reader with an empty range. It fails once ctx has ended.
func (c *Client) NewReader(ctx context.Context) *Reader {
	return &Reader{client: c, ctx: ctx, idle: map[string]*conn{}, request: newReadRequest(c.name)}
}

// Reset turns to a range of a file, cut to the file's bounds. Leaving a block half read costs its connection.
func (r *Reader) Reset(file *File, offset, length int64) {
	r.dropConn()
	offset = min(max(offset, 0), file.Size)
	r.file, r.offset, r.end, r.data = file, offset, offset+min(max(length, 0), file.Size-offset), nil
}

// Close closes the connections.
func (r *Reader) Close() {
	r.dropConn()
	for _, conn := range r.idle {
		conn.close()
	}
	clear(r.idle)
}

// Read implements [io.Reader].
func (r *Reader) Read(p []byte) (int, error) {
	data, err := r.Next(len(p))
	return copy(p, data), err
}

// Next returns up to limit bytes without copying them, or [io.EOF] after the range. They are valid until the next call.
func (r *Reader) Next(limit int) ([]byte, error) {
	if len(r.data) == 0 {
		if r.offset == r.end {
			return nil, io.EOF
		}
		from := r.offset
		if err := r.receive(); err != nil {
			r.Reset(r.file, from, r.end-from)
			return nil, pathError("read", r.file.Path, cmp.Or(context.Cause(r.ctx), err))
		}
	}
	data := r.data[:min(limit, len(r.data))]
	r.data = r.data[len(data):]
	return data, nil
}

func (r *Reader) dropConn() {
	if r.conn != nil {
		r.conn.close()
		r.conn = nil
	}
}

// receive gets a packet's data. A block's read is ended at once, so that a caller who stops there keeps the connection.
func (r *Reader) receive() (err error) {
	if r.conn == nil {
		if r.block = r.file.blockAt(r.offset); len(r.block.Locations) == 0 {
			return fmt.Errorf("%v has no replica", r.block.Block)
		}
		err = r.startBlock()
	}
	if err == nil {
		err = r.receivePacket()
	}
	if err == nil && r.offset == r.blockEnd {
		err = r.finishBlock()
	}
	if err != nil {
		return fmt.Errorf("%v from %s: %w", r.block.Block, r.address(), err)
	}
	return nil
}

func (r *Reader) address() string { return r.block.Locations[0].address }

func (r *Reader) startBlock() (err error) {
	r.blockEnd = min(r.end, r.block.Offset+r.block.NumBytes)
	request := r.request.encode(r.block.ExtendedBlock, r.offset-r.block.Offset, r.blockEnd-r.offset)
	var reply []byte
	if r.conn = r.idle[r.address()]; r.conn != nil {
		delete(r.idle, r.address())
		if reply, err = r.ask(request); errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		} else if err != nil {
			r.dropConn() // DataNodes close connections that have been idle for a few seconds.
		}
	}
	if r.conn == nil {
		if r.conn, err = r.client.dial(r.ctx, r.address()); err != nil {
			return err
		}
		if reply, err = r.ask(request); err != nil {
			return unanswered(err)
		}
	}
	r.scheme, err = parseReadReply(reply)
	return err
}

func (r *Reader) ask(request []byte) ([]byte, error) {
	if err := r.conn.send(request); err != nil {
		return nil, err
	}
	return r.conn.message()
}

// receivePacket trims what it gets, since packets hold whole chunks and so may reach beyond the range at both ends.
func (r *Reader) receivePacket() error {
	packet, err := r.conn.packet()
	if err != nil {
		return err
	}
	wanted := r.offset - r.block.Offset
	skip := wanted - packet.Offset
	if skip < 0 || skip >= int64(len(packet.Data)) {
		return fmt.Errorf("%w: got %d bytes at offset %d, and offset %d was due", wire.ErrMalformed, len(packet.Data), packet.Offset, wanted)
	}
	if bad, ok := r.scheme.Verify(packet.Sums, packet.Data); !ok {
		return fmt.Errorf("%w at offset %d", ErrChecksum, packet.Offset+int64(bad))
	}
	data := packet.Data[skip:]
	r.data = data[:min(int64(len(data)), r.blockEnd-r.offset)]
	r.offset += int64(len(r.data))
	return nil
}

// finishBlock takes the empty packet that ends a read, and makes the connection ready for another.
func (r *Reader) finishBlock() error {
	packet, err := r.conn.trailer()
	if err != nil {
		return err
	}
	if !packet.Last || len(packet.Data) > 0 {
		return fmt.Errorf("%w: the read does not end where it should", wire.ErrMalformed)
	}
	status := statusVerified
	if r.scheme.Type == checksum.Null {
		status = statusUnverified
	}
	if err := r.conn.send(status); err != nil {
		return err
	}
	r.idle[r.address()], r.conn = r.conn, nil
	return nil
}
