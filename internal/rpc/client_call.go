package rpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire/pb"
)

// call is one request and its reply, on the goroutine of its caller.
//
// A context that ends interrupts the socket for everybody, by way of its deadlines.
// So reads and writes first set their deadline, then look at their context, and
// take a timeout as a cue to do both again.
type call struct {
	conn *clientConn
	id   int32
	sent bool

	done chan struct{} // Closed once body and err are final.
	body []byte
	err  error
}

// exchange sends the request and returns the reply's body.
func (c *call) exchange(ctx context.Context, method string, request proto.Message) ([]byte, error) {
	defer context.AfterFunc(ctx, c.conn.interrupt)()
	if err := c.send(ctx, method, request); err != nil {
		return nil, err
	}
	select {
	case c.conn.reading <- struct{}{}:
		c.readUntilDone(ctx)
		c.conn.reading.give()
	case <-c.done:
	case <-ctx.Done():
	}
	if !c.isDone() {
		return nil, context.Cause(ctx)
	}
	return c.body, c.err
}

func (c *call) end() { c.conn.abandon(c) }

func (c *call) isDone() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// send writes the request. What the connection suffers meanwhile goes to c.err.
func (c *call) send(ctx context.Context, method string, request proto.Message) (err error) {
	conn := c.conn
	if err := conn.writing.take(ctx); err != nil {
		return err
	}
	defer conn.writing.give()

	out := conn.out
	if !conn.greeted {
		if out, err = conn.appendGreeting(out); err != nil {
			return err
		}
	}
	out, err = appendFrame(out, conn.header(c.id), &pb.RequestHeaderProto{
		MethodName:                 &method,
		DeclaringClassProtocolName: &conn.opts.Protocol,
		ClientProtocolVersion:      new(uint64(protocolVersion)),
	}, request)
	if err != nil {
		return err
	}
	c.sent = conn.write(ctx, out)
	conn.greeted, conn.out = conn.greeted || c.sent, reusable(out)
	if !c.sent {
		return context.Cause(ctx)
	}
	return nil
}

// readUntilDone reads replies, its own and others', until c is done or ctx ends.
func (c *call) readUntilDone(ctx context.Context) {
	conn := c.conn
	pingAt := conn.nextPing()
	for !c.isDone() {
		_ = conn.socket.SetReadDeadline(pingAt) // On a closed socket the read fails too.
		if ctx.Err() != nil {
			return
		}
		switch err := conn.readReply(); {
		case errors.Is(err, os.ErrDeadlineExceeded):
			if !pingAt.IsZero() && !time.Now().Before(pingAt) {
				conn.ping(ctx)
				pingAt = conn.nextPing()
			}
		case errors.Is(err, io.EOF):
			conn.fail(errHungUp)
		case err != nil:
			conn.fail(err)
		}
	}
}

// readReply settles one call. An error, a deadline aside, is the end of the connection.
func (c *clientConn) readReply() error {
	frame, err := c.frames.next()
	if err != nil {
		return err
	}
	var header pb.RpcResponseHeaderProto
	body, err := cutMessage(frame, &header)
	if err != nil {
		return err
	}
	id := int32(header.GetCallId())
	if header.GetStatus() == pb.RpcResponseHeaderProto_SUCCESS {
		c.settle(id, bytes.Clone(body), nil)
		return nil
	}
	remote := remoteError(&header)
	if header.GetStatus() != pb.RpcResponseHeaderProto_ERROR {
		return remote
	}
	c.settle(id, nil, remote)
	return nil
}

func (c *clientConn) nextPing() time.Time {
	if c.opts.PingInterval <= 0 {
		return time.Time{}
	}
	return time.Now().Add(c.opts.PingInterval)
}

func (c *clientConn) ping(ctx context.Context) {
	select {
	case c.writing <- struct{}{}:
		defer c.writing.give()
	default:
		return // A request is going out, which shows as well that we are here.
	}
	frame, err := appendFrame(nil, c.header(pingCallID))
	if err != nil {
		c.fail(err)
		return
	}
	c.write(ctx, frame)
}

// write reports whether all of out was sent. If not, either ctx ended before the
// first byte or the connection has failed.
func (c *clientConn) write(ctx context.Context, out []byte) bool {
	if c.layer != nil {
		if ctx.Err() != nil {
			return false
		}
		var err error
		if out, err = wrapFrames(nil, c.layer, c.header(saslCallID), out, c.wrapSize); err != nil {
			c.fail(err)
			return false
		}
	}
	for written := 0; written < len(out); {
		_ = c.socket.SetWriteDeadline(time.Time{}) // On a closed socket the write fails too.
		if ctx.Err() != nil {
			if written > 0 || c.layer != nil { // The server would miss a sequence number.
				c.fail(errCutShort)
			}
			return false
		}
		n, err := c.socket.Write(out[written:])
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			c.fail(fmt.Errorf("send: %w", err))
			return false
		}
		written += n
	}
	return true
}

var errCutShort = errors.New("connection closed, since another call gave up halfway through its request")

func appendPreamble(dst []byte, auth byte) []byte {
	const serviceClass = 0
	return append(append(dst, magic...), rpcVersion, serviceClass, auth)
}

func (c *clientConn) appendGreeting(dst []byte) ([]byte, error) {
	user := new(pb.UserInformationProto)
	switch { // With a handshake, the preamble went before that.
	case c.opts.Token != nil: // It names the user.
	case c.opts.Kerberos != nil:
		user.EffectiveUser = new(c.opts.Kerberos.Login.Principal().String())
	default:
		dst, user.EffectiveUser = appendPreamble(dst, authNone), &c.opts.User
		if c.opts.RealUser != "" {
			user.RealUser = &c.opts.RealUser
		}
	}
	return appendFrame(dst, c.header(contextCallID), &pb.IpcConnectionContextProto{
		UserInfo: user,
		Protocol: &c.opts.Protocol,
	})
}

func (c *clientConn) header(id int32) *pb.RpcRequestHeaderProto {
	header := &pb.RpcRequestHeaderProto{
		RpcKind:  new(pb.RpcKindProto_RPC_PROTOCOL_BUFFER),
		RpcOp:    new(pb.RpcRequestHeaderProto_RPC_FINAL_PACKET),
		CallId:   &id,
		ClientId: c.clientID[:],
	}
	if id >= 0 {
		header.RetryCount = new(int32(0))
	}
	return header
}
