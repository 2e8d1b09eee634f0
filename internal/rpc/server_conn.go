package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/authorize"
	"ringnode/internal/budget"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	// maxCallsPerConnection bounds the requests and replies held for one client.
	// At the limit its socket is not read.
	maxCallsPerConnection = 64
	// callMemory is what a call holds besides its request: mostly a goroutine's stack.
	callMemory = 8 << 10

	// lingerTime is how long a closing connection discards input. Closing with
	// input unread sends a reset, which can overtake the last reply.
	lingerTime = 100 * time.Millisecond
)

// serverConn is one client's connection. Its goroutine reads, and starts one more
// for each call, which writes the reply.
type serverConn struct {
	server *Server
	socket net.Conn
	frames frameReader
	peer   netip.AddrPort

	// These are settled before the first call.
	openBy    time.Time
	stage     stage
	handshake handshake
	layer     layer // Nil if frames go as they are.
	caller    Caller
	user      authorize.User
	protocol  string // The one that the caller has been admitted to.

	calls     chan struct{} // A semaphore.
	running   sync.WaitGroup
	writing   sync.Mutex
	lastReply atomic.Pointer[time.Time]
}

func newServerConn(s *Server, socket net.Conn) *serverConn {
	return &serverConn{
		server: s,
		socket: socket,
		frames: frameReader{stream: countedReader{socket, &s.tally}, limit: min(s.opts.MaxRequest, maxHandshakeFrame), memory: s.memory},
		peer:   addrOf(socket.RemoteAddr()),
		openBy: time.Now().Add(s.opts.OpenTimeout),
		caller: Caller{Auth: Simple, Addr: socket.RemoteAddr().String()},
		calls:  make(chan struct{}, maxCallsPerConnection),
	}
}

// Errors from deadlines and Close are dropped below: they mean that the socket is
// closed, which the next read or write tells as well.

func (c *serverConn) serve() {
	defer context.AfterFunc(c.server.abandoned, func() { _ = c.socket.Close() })()
	stop := context.AfterFunc(c.server.draining, func() { _ = c.socket.SetReadDeadline(longAgo) })

	err := c.readPreamble()
	for err == nil {
		err = c.readRequest()
	}
	if refusal, ok := errors.AsType[*RemoteError](err); ok {
		c.server.opts.Log.Warn("closing an RPC connection", "client", c.caller.Addr, "cause", refusal.Message)
	}

	stop()
	c.frames.release()
	c.running.Wait()
	if tcp, ok := c.socket.(interface{ CloseWrite() error }); ok && tcp.CloseWrite() == nil {
		_ = c.socket.SetReadDeadline(time.Now().Add(lingerTime))
		_, _ = io.Copy(io.Discard, c.socket)
	}
	_ = c.socket.Close()
}

// await calls read until it has a result, the client has idled too long, or the server drains.
func (c *serverConn) await(read func() ([]byte, error)) ([]byte, error) {
	for busy := time.Now(); ; {
		deadline := busy.Add(c.server.opts.IdleTimeout)
		if c.stage != wantCalls && c.openBy.Before(deadline) {
			deadline = c.openBy
		}
		_ = c.socket.SetReadDeadline(deadline)
		if err := c.server.draining.Err(); err != nil {
			return nil, err
		}
		data, err := read()
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return data, err
		}
		if len(c.calls) > 0 {
			busy = time.Now()
		} else if last := c.lastReply.Load(); last != nil && last.After(busy) {
			busy = *last
		} else {
			return nil, err
		}
	}
}

// readRequest acts on one frame. An error ends the connection.
func (c *serverConn) readRequest() error {
	frame, err := c.await(c.frames.next)
	if errors.Is(err, wire.ErrTooLarge) || errors.Is(err, errUnprotected) || errors.Is(err, errNoMemory) {
		return c.refuse(nil, badHeader("%v", err))
	}
	if err != nil {
		return err
	}
	header := new(pb.RpcRequestHeaderProto)
	body, err := cutMessage(frame, header)
	if err != nil {
		return c.refuse(nil, badHeader("%v", err))
	}

	var refusal *RemoteError
	switch id := header.GetCallId(); {
	case header.GetRpcOp() != pb.RpcRequestHeaderProto_RPC_FINAL_PACKET:
		refusal = badHeader("operation %v is not supported", header.GetRpcOp())
	case id == pingCallID:
	case id == saslCallID && c.stage == wantSASL:
		if refusal = c.negotiate(header, body); refusal != nil {
			c.server.tally.note(func(s *Stats) { s.AuthenticationFailures++ })
		}
	case id == contextCallID && c.stage == wantContext:
		refusal = c.readContext(body)
	case id >= 0 && c.stage == wantCalls:
		refusal = c.startCall(header, body, len(frame))
	default:
		refusal = badHeader("got call id %d, expected %s", id, c.stage)
	}
	if refusal != nil {
		return c.refuse(header, refusal)
	}
	return nil
}

func (c *serverConn) startCall(header *pb.RpcRequestHeaderProto, body []byte, size int) *RemoteError {
	if kind := header.GetRpcKind(); kind != pb.RpcKindProto_RPC_PROTOCOL_BUFFER {
		return badHeader("RPC kind %v is not supported", kind)
	}
	name := new(pb.RequestHeaderProto)
	body, err := cutMessage(body, name)
	if err != nil {
		return undecodable(err)
	}
	var share budget.Share
	if !share.Resize(c.server.memory, size+callMemory) { // Then the connection has one call at a time, and that a small one.
		if c.running.Wait(); size > maxKeptBuffer {
			return badHeader("%v", errNoMemory)
		}
	}
	body = bytes.Clone(body)
	c.calls <- struct{}{}
	c.running.Go(func() {
		response, err := c.invoke(name, body)
		c.reply(header, response, err)
		share.Resize(c.server.memory, 0)
		<-c.calls
	})
	return nil
}

// invoke holds a handler's place only while the method runs, so that a client
// that takes no replies costs the others nothing.
func (c *serverConn) invoke(name *pb.RequestHeaderProto, body []byte) (proto.Message, error) {
	s := c.server
	method, err := findMethod(s.opts.Protocols, name)
	if err != nil {
		return nil, err
	}
	// Each call names its protocol anew. Hadoop checks only the one that the connection opened with.
	if protocol := name.GetDeclaringClassProtocolName(); protocol != c.protocol {
		if err := s.opts.Policy.Admit(s.abandoned, c.user, protocol, c.peer.Addr()); err != nil {
			s.tally.note(func(stats *Stats) { stats.AuthorizationFailures++ })
			return nil, Errorf(AuthorizationException, "%v", err)
		}
	}
	if err := s.takeHandler(); err != nil {
		return nil, err
	}
	defer func(started time.Time) {
		<-s.handlers
		took, key := time.Since(started), name.GetMethodName()
		s.tally.note(func(stats *Stats) {
			stats.Processed, stats.Methods[key] = stats.Processed.plus(took), stats.Methods[key].plus(took)
		})
	}(time.Now())
	return method(s.abandoned, c.caller, body)
}

func (s *Server) takeHandler() error {
	arrived := time.Now()
	s.tally.note(func(stats *Stats) { stats.Waiting++ })
	defer s.tally.note(func(stats *Stats) {
		stats.Waiting, stats.Queued = stats.Waiting-1, stats.Queued.plus(time.Since(arrived))
	})
	select {
	case s.handlers <- struct{}{}:
		return nil
	case <-s.abandoned.Done():
		return s.abandoned.Err()
	}
}

func (c *serverConn) write(data []byte) {
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.server.opts.IdleTimeout))
	var err error
	if c.layer != nil { // Whole, as Hadoop's server does, and some clients count on.
		header := replyHeader(&pb.RpcRequestHeaderProto{CallId: new(int32(saslCallID))}, pb.RpcResponseHeaderProto_SUCCESS)
		data, err = wrapFrames(nil, c.layer, header, data, len(data))
	}
	if err == nil {
		c.server.tally.note(func(s *Stats) { s.SentBytes += int64(len(data)) })
		_, err = c.socket.Write(data)
	}
	if err != nil {
		_ = c.socket.Close() // Nothing may follow part of a frame.
	}
	c.lastReply.Store(new(time.Now()))
}
