package rpc

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"ringnode/internal/kerberos"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// digestRealm is the server's name and realm in a token's handshake.
const digestRealm = "default"

// handshake is the state of a connection's SASL exchange, until that ends.
type handshake struct {
	offered  bool               // The client has been told the methods.
	digest   *sasl.Server       // Its challenge went out with that offer.
	acceptor *kerberos.Acceptor // Set once the client has chosen Kerberos.
}

// methods are those that a client may use, the preferred first. Even without Kerberos,
// a reader shows its block token if it has one.
func (s *Server) methods() (methods []Auth) {
	if s.opts.Tokens != nil && !s.opts.Tokens.Off() {
		methods = append(methods, Token)
	}
	if s.opts.Kerberos != nil {
		return append(methods, Kerberos)
	}
	return append(methods, Simple)
}

func (s *Server) notEnabled(method Auth) *RemoteError {
	return unauthorized(fmt.Sprintf("%.20s authentication is not enabled.  Available:%v", method, s.methods()))
}

// negotiate takes one step of the handshake. No path through it is longer than five.
func (c *serverConn) negotiate(header *pb.RpcRequestHeaderProto, body []byte) *RemoteError {
	var step pb.RpcSaslProto
	if _, err := cutMessage(body, &step); err != nil {
		return undecodable(err)
	}
	switch h, state := &c.handshake, step.GetState(); {
	case state == pb.RpcSaslProto_NEGOTIATE && !h.offered && h.acceptor == nil:
		c.offer(header)
		return nil
	case state == pb.RpcSaslProto_INITIATE && h.acceptor == nil && len(step.GetAuths()) == 1:
		return c.initiate(header, Auth(step.GetAuths()[0].GetMethod()), step.GetToken())
	case state == pb.RpcSaslProto_RESPONSE && h.acceptor != nil:
		return c.stepKerberos(header, step.GetToken())
	default:
		return unauthorized(fmt.Sprintf("a SASL message in state %v is out of place", state))
	}
}

func (c *serverConn) offer(header *pb.RpcRequestHeaderProto) {
	methods := c.server.methods()
	if methods[0] == Simple { // Success at once is how a server says that it has nothing else.
		c.reply(header, &pb.RpcSaslProto{State: new(pb.RpcSaslProto_SUCCESS)}, nil)
		c.stage = wantContext
		return
	}
	offer := &pb.RpcSaslProto{State: new(pb.RpcSaslProto_NEGOTIATE)}
	for _, method := range methods {
		auth := &pb.RpcSaslProto_SaslAuth{Method: new(string(method)), Mechanism: new(mechanisms[method])}
		switch method {
		case Token:
			c.handshake.digest = &sasl.Server{ServerName: digestRealm, QOPs: c.qops()}
			auth.Protocol, auth.ServerId, auth.Challenge = new(""), new(digestRealm), c.handshake.digest.Challenge()
		case Kerberos:
			self := c.server.opts.Kerberos.Principal()
			auth.Protocol, auth.ServerId = &self.Name, &self.Host
		}
		offer.Auths = append(offer.Auths, auth)
	}
	c.handshake.offered = true
	c.reply(header, offer, nil)
}

func (c *serverConn) qops() []sasl.QOP {
	return c.server.opts.Protection.Offer(c.peer.Addr(), addrOf(c.socket.LocalAddr()).Port())
}

func (c *serverConn) initiate(header *pb.RpcRequestHeaderProto, method Auth, first []byte) *RemoteError {
	switch {
	case method == Token && c.handshake.digest != nil:
		return c.verifyToken(header, first)
	case !slices.Contains(c.server.methods(), method):
		return c.server.notEnabled(method)
	case method == Kerberos:
		c.handshake.acceptor = c.server.opts.Kerberos.Accept(c.peer.Addr(), c.qops())
		return c.stepKerberos(header, first)
	case method == Simple: // Takes no reply.
		c.stage = wantContext
	case c.handshake.offered: // Tokens have come on since.
		return c.server.notEnabled(method)
	default: // A token is of no use without a challenge.
		c.offer(header)
	}
	return nil
}

func (c *serverConn) stepKerberos(header *pb.RpcRequestHeaderProto, response []byte) *RemoteError {
	challenge, done, err := c.handshake.acceptor.Step(response)
	switch {
	case err != nil:
		return Errorf(saslException, "GSS initiate failed: %v", err).with(pb.RpcResponseHeaderProto_FATAL_UNAUTHORIZED)
	case done == nil:
		c.reply(header, &pb.RpcSaslProto{State: new(pb.RpcSaslProto_CHALLENGE), Token: challenge}, nil)
	default:
		c.caller.Auth, c.caller.User = Kerberos, done.Peer.String()
		c.succeed(header, nil, done.QOP, done)
	}
	return nil
}

func (c *serverConn) verifyToken(header *pb.RpcRequestHeaderProto, response []byte) *RemoteError {
	var claimed Caller
	c.handshake.digest.Password = func(name string) (string, error) {
		identifier, err := base64.StdEncoding.DecodeString(name)
		if err != nil {
			return "", token.ErrInvalid
		}
		claimed.Token, claimed.User, err = c.server.opts.Tokens.Complete(identifier)
		return base64.StdEncoding.EncodeToString(claimed.Token.Password), err
	}
	last, session, err := c.handshake.digest.Verify(response)
	if err != nil {
		class := saslException
		if errors.Is(err, token.ErrUnknownPool) { // The node has yet to register.
			class = RetriableException
		} else if errors.Is(err, token.ErrInvalid) {
			class = InvalidToken
		}
		return Errorf(class, "%v", err).with(pb.RpcResponseHeaderProto_FATAL_UNAUTHORIZED)
	}
	c.caller.Auth, c.caller.User, c.caller.Token = Token, claimed.User, claimed.Token
	c.succeed(header, last, session.QOP, digestLayer{session})
	return nil
}

// succeed ends the handshake. All that follows its last message is protected.
func (c *serverConn) succeed(header *pb.RpcRequestHeaderProto, last []byte, qop sasl.QOP, l layer) {
	c.server.tally.note(func(s *Stats) { s.AuthenticationSuccesses++ })
	c.reply(header, &pb.RpcSaslProto{State: new(pb.RpcSaslProto_SUCCESS), Token: last}, nil)
	c.stage, c.handshake = wantContext, handshake{}
	if qop > sasl.Authentication {
		c.layer = l
		c.frames.unwrapWith(l, new(pb.RpcRequestHeaderProto), c.server.opts.MaxRequest)
	}
}
