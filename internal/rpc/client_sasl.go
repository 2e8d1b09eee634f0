package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"ringnode/internal/kerberos"
	"ringnode/internal/sasl"
	"ringnode/internal/wire/pb"
)

// maxHandshakeTime allows for a slow name service and several dead KDCs.
const maxHandshakeTime = time.Minute

var errHandshakeTimeout = fmt.Errorf("the handshake did not end in time: %w", context.DeadlineExceeded)

// ClientKerberos makes a Client authenticate. It then never falls back to simple authentication.
type ClientKerberos struct {
	Login  *kerberos.Login
	Server kerberos.Expected
	QOPs   []sasl.QOP // In order of preference.
}

// authenticate does the handshake, before any call knows of the connection.
func (c *clientConn) authenticate(ctx context.Context) error {
	limit := maxHandshakeTime
	if c.opts.CallTimeout > 0 {
		limit = min(limit, c.opts.CallTimeout)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, limit, errHandshakeTimeout)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = c.socket.Close() })

	c.frames.limit = maxHandshakeFrame
	method, handshake := "Kerberos", c.showTicket
	if c.opts.Token != nil {
		method, handshake = "a token", c.showToken
	}
	err := handshake(ctx)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		return fmt.Errorf("authenticate with %s: %w", method, err)
	}
	c.frames.limit = c.opts.MaxReply
	if c.layer != nil {
		c.frames.unwrapWith(c.layer, new(pb.RpcResponseHeaderProto), c.opts.MaxReply)
	}
	return nil
}

// showTicket is the handshake under Kerberos.
func (c *clientConn) showTicket(ctx context.Context) error {
	offer, err := c.step(appendPreamble(nil, authSASL), &pb.RpcSaslProto{State: new(pb.RpcSaslProto_NEGOTIATE)})
	if err != nil {
		return err
	}
	chosen := offered(offer, Kerberos)
	if chosen == nil {
		return errors.New("the server does not offer it; hadoop.security.authentication must be kerberos there too")
	}
	dialed, _, _ := net.SplitHostPort(c.opts.Address) // It has just been dialed.
	target := kerberos.Target{Name: chosen.GetProtocol(), Host: chosen.GetServerId(), Dialed: dialed, Addr: addrOf(c.socket.RemoteAddr()).Addr()}

	last, k := offer, c.opts.Kerberos
	layer, err := k.Login.Connect(ctx, target, k.Server, k.QOPs, func(token []byte) (_ []byte, err error) {
		next := &pb.RpcSaslProto{State: new(pb.RpcSaslProto_RESPONSE), Token: token}
		if last == offer {
			next.State, next.Auths = new(pb.RpcSaslProto_INITIATE), []*pb.RpcSaslProto_SaslAuth{chosen}
		} else if last.GetState() != pb.RpcSaslProto_CHALLENGE {
			return nil, fmt.Errorf("the server says %v in mid-handshake", last.GetState())
		}
		last, err = c.step(nil, next)
		return last.GetToken(), err
	})
	if err == nil && last.GetState() != pb.RpcSaslProto_SUCCESS {
		err = fmt.Errorf("the server says %v after the handshake", last.GetState())
	}
	if err == nil && layer.QOP > sasl.Authentication {
		c.layer, c.wrapSize = layer, layer.MaxMessage
	}
	return err
}

// offered finds a method in the server's first message, or gives nil.
func offered(offer *pb.RpcSaslProto, method Auth) *pb.RpcSaslProto_SaslAuth {
	i := slices.IndexFunc(offer.GetAuths(), func(a *pb.RpcSaslProto_SaslAuth) bool {
		return a.GetMethod() == string(method) && a.GetMechanism() == mechanisms[method]
	})
	if offer.GetState() != pb.RpcSaslProto_NEGOTIATE || i < 0 {
		return nil
	}
	return offer.GetAuths()[i]
}

// step keeps only the text of a refusal: a DataNode acts on a RemoteError's class, and anyone may have sent this one.
func (c *clientConn) step(out []byte, message *pb.RpcSaslProto) (*pb.RpcSaslProto, error) {
	reply, err := c.exchangeSASL(out, message)
	if refusal, ok := errors.AsType[*RemoteError](err); ok {
		return nil, errors.New("the server refuses: " + refusal.Error())
	}
	return reply, err
}

// exchangeSASL sends a message of the handshake after out, and reads the server's.
func (c *clientConn) exchangeSASL(out []byte, message *pb.RpcSaslProto) (*pb.RpcSaslProto, error) {
	out, err := appendFrame(out, c.header(saslCallID), message)
	if err != nil {
		return nil, err
	}
	if _, err := c.socket.Write(out); err != nil {
		return nil, err
	}
	frame, err := c.frames.next()
	if err != nil {
		return nil, err
	}
	var header pb.RpcResponseHeaderProto
	body, err := cutMessage(frame, &header)
	if err != nil {
		return nil, err
	}
	if header.GetStatus() != pb.RpcResponseHeaderProto_SUCCESS {
		return nil, remoteError(&header)
	}
	reply := new(pb.RpcSaslProto)
	_, err = cutMessage(body, reply)
	return reply, err
}
