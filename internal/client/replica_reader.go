package client

import (
	"context"
	"errors"
	"fmt"
	"os"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
)

// ErrChecksum is the error for data that does not match its checksum.
var ErrChecksum = errors.New("checksum mismatch")

// replicaReader reads one range of a replica after another, and verifies every checksum. It keeps a connection to
// each DataNode that it has used.
type replicaReader struct {
	client  *Client
	ctx     context.Context
	idle    map[string]*conn // By address.
	request *readRequest

	// The read in progress, if conn is not nil.
	conn        *conn
	address     string
	scheme      checksum.Scheme
	offset, end int64 // In the replica: what has yet to be received.
}

func (c *Client) newReplicaReader(ctx context.Context) replicaReader {
	return replicaReader{client: c, ctx: ctx, idle: map[string]*conn{}, request: newReadRequest(c.name)}
}

func (r *replicaReader) reading() bool { return r.conn != nil }

// stop gives up the read in progress, at the cost of its connection.
func (r *replicaReader) stop() {
	if r.conn != nil {
		r.conn.close()
		r.conn = nil
	}
}

func (r *replicaReader) close() {
	r.stop()
	for _, conn := range r.idle {
		conn.close()
	}
	clear(r.idle)
}

// start asks for a range that is not empty. After an error, of this or of receive, the caller stops the read.
func (r *replicaReader) start(replica hdfs.ExtendedBlock, at *Location, offset, end int64) (err error) {
	r.address, r.offset, r.end = at.address, offset, end
	request := r.request.encode(replica, at.token, offset, end-offset)
	var reply []byte
	if r.conn = r.idle[r.address]; r.conn != nil {
		delete(r.idle, r.address)
		if reply, err = r.ask(request); errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		} else if err != nil {
			r.stop() // DataNodes close connections that have been idle for a few seconds.
		}
	}
	if r.conn == nil {
		if r.conn, err = r.client.dial(r.ctx, replica.Pool, at); err != nil {
			return err
		}
		if reply, err = r.ask(request); err != nil {
			return unanswered(err)
		}
	}
	r.scheme, err = parseReadReply(reply)
	return err
}

func (r *replicaReader) ask(request []byte) ([]byte, error) {
	if err := r.conn.send(request); err != nil {
		return nil, err
	}
	return r.conn.message()
}

// receive returns a packet's data, which is valid until the next call. Packets hold whole chunks, and so may need
// trimming at both ends. A read is ended at once, so that a caller who stops there keeps the connection.
func (r *replicaReader) receive() ([]byte, error) {
	packet, err := r.conn.packet()
	if err != nil {
		return nil, err
	}
	skip := r.offset - packet.Offset
	if skip < 0 || skip >= int64(len(packet.Data)) {
		return nil, fmt.Errorf("%w: got %d bytes at offset %d, and offset %d was due", wire.ErrMalformed, len(packet.Data), packet.Offset, r.offset)
	}
	if bad, ok := r.scheme.Verify(packet.Sums, packet.Data); !ok {
		return nil, fmt.Errorf("%w at offset %d", ErrChecksum, packet.Offset+int64(bad))
	}
	data := packet.Data[skip:]
	data = data[:min(int64(len(data)), r.end-r.offset)]
	if r.offset += int64(len(data)); r.offset == r.end {
		if err := r.finish(); err != nil {
			return nil, err
		}
	}
	return data, nil
}

// finish takes the empty packet that ends a read, and makes the connection ready for another.
func (r *replicaReader) finish() error {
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
	r.idle[r.address], r.conn = r.conn, nil
	return nil
}
