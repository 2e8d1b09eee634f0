package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	// firstBufferSize holds the whole answer to a 4 KiB read. Ten thousand connections then take 60 MB.
	firstBufferSize = 6 << 10
	// streamBufferSize is what a buffer grows to at least, so that one system call brings several packets.
	streamBufferSize = 256 << 10

	maxMessageSize = 1 << 20
	maxPacketSize  = 16 << 20 // As in Hadoop's client.
)

var errHungUp = fmt.Errorf("the DataNode closed the connection: %w", io.ErrUnexpectedEOF)

// conn is a connection to a DataNode's data port. What it returns is valid until it is asked for more.
type conn struct {
	socket  net.Conn
	timeout time.Duration
	unwatch func() bool

	buffer []byte
	spare  [2 * wire.PacketHeaderLen]byte
	unread []byte // Within buffer or spare.
}

// dialPlain returns a connection that closes when ctx ends.
func (c *Client) dialPlain(ctx context.Context, address string) (*conn, error) {
	dialer := net.Dialer{Timeout: c.options.Timeout, KeepAlive: -1}
	socket, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c.dials.Add(1)
	buffer := make([]byte, firstBufferSize)
	return &conn{
		socket: socket, timeout: c.options.Timeout, buffer: buffer, unread: buffer[:0],
		unwatch: context.AfterFunc(ctx, func() { _ = socket.Close() }),
	}, nil
}

func (c *conn) close() {
	c.unwatch()
	_ = c.socket.Close() // Whatever mattered has been acknowledged, or has failed.
}

func (c *conn) send(message []byte) error {
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.timeout)) // On a closed socket the write fails too.
	_, err := c.socket.Write(message)
	return err
}

// sendAll sends parts with one system call, and uses them up.
func (c *conn) sendAll(parts *net.Buffers) error {
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.timeout))
	_, err := parts.WriteTo(c.socket)
	return err
}

func (c *conn) message() ([]byte, error) {
	for {
		message, size, err := wire.SplitDelimited(c.unread, maxMessageSize)
		if err == nil {
			c.unread = c.unread[size:]
			return message, nil
		}
		if err := c.fill(size, err); err != nil {
			return nil, err
		}
	}
}

func (c *conn) packet() (wire.Packet, error) {
	for {
		packet, size, err := wire.ParsePacket(c.unread, maxPacketSize)
		if err == nil {
			c.unread = c.unread[size:]
			return packet, nil
		}
		if err := c.fill(size, err); err != nil {
			return wire.Packet{}, err
		}
	}
}

// trailer is packet for the empty one that ends a read. It leaves the packet before it valid.
func (c *conn) trailer() (wire.Packet, error) {
	buffer := c.buffer
	defer func() { c.buffer = buffer }()
	c.buffer, c.unread = c.spare[:], append(c.spare[:0], c.unread...)
	return c.packet()
}

// fill reads more for a parser that lacks it, with room for size bytes in all.
func (c *conn) fill(size int, parseErr error) error {
	if !errors.Is(parseErr, wire.ErrNeedMore) {
		return parseErr
	}
	if size > len(c.buffer) {
		c.buffer = make([]byte, max(2*size, min(4*size, streamBufferSize)))
	}
	if len(c.unread) == 0 || cap(c.unread) < max(size, len(c.unread)+1) {
		c.unread = append(c.buffer[:0], c.unread...)
	}
	_ = c.socket.SetReadDeadline(time.Now().Add(c.timeout)) // On a closed socket the read fails too.
	n, err := c.socket.Read(c.unread[len(c.unread):cap(c.unread)])
	c.unread = c.unread[:len(c.unread)+n]
	if errors.Is(err, io.EOF) {
		return errHungUp
	}
	return err
}

// unanswered explains the failure of a new connection's first request: a DataNode that is full just hangs up.
func unanswered(err error) error {
	if errors.Is(err, errHungUp) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) {
		return fmt.Errorf("%w (it may have reached dfs.datanode.max.transfer.threads)", err)
	}
	return err
}

// ask sends a new connection's request. With a refusal it returns both the reply and an error.
func (c *conn) ask(op wire.Op, request proto.Message) (*pb.BlockOpResponseProto, error) {
	if err := c.send(wire.AppendRequest(nil, op, request)); err != nil {
		return nil, unanswered(err)
	}
	message, err := c.message()
	if err != nil {
		return nil, unanswered(err)
	}
	return parseReply(message)
}

func parseReply(message []byte) (*pb.BlockOpResponseProto, error) {
	reply := new(pb.BlockOpResponseProto)
	if err := proto.Unmarshal(message, reply); err != nil {
		return nil, fmt.Errorf("%w: %w", wire.ErrMalformed, err)
	}
	if reply.GetStatus() == pb.Status_SUCCESS {
		return reply, nil
	}
	why := reply.GetStatus().String()
	if link := reply.GetFirstBadLink(); link != "" {
		why += " at " + link
	}
	if text, _, _ := strings.Cut(reply.GetMessage(), "\n"); text != "" {
		why += ": " + text
	}
	return reply, errors.New("refused with " + why)
}
