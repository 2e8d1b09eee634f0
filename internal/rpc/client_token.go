package rpc

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"

	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// ClientToken makes a Client authenticate as the bearer of a delegation token or a block token. It then never falls
// back to simple authentication.
type ClientToken struct {
	Token token.Token
	QOPs  []sasl.QOP // In order of preference.
}

// showToken is the handshake under a token. A refusal keeps its class, by which a standby and a bad token are known.
func (c *clientConn) showToken(context.Context) error {
	offer, err := c.exchangeSASL(appendPreamble(nil, authSASL), &pb.RpcSaslProto{State: new(pb.RpcSaslProto_NEGOTIATE)})
	if err != nil {
		return err
	}
	chosen := offered(offer, Token)
	if chosen == nil {
		return errors.New("the server takes no tokens")
	}
	t, encode := c.opts.Token, base64.StdEncoding.EncodeToString
	digest := sasl.Client{
		Protocol: chosen.GetProtocol(), ServerName: chosen.GetServerId(), QOPs: t.QOPs,
		User: encode(t.Token.Identifier), Password: encode(t.Token.Password),
	}
	response, err := digest.Respond(chosen.GetChallenge())
	if err != nil {
		return err
	}
	chosen.Challenge = nil
	last, err := c.exchangeSASL(nil, &pb.RpcSaslProto{State: new(pb.RpcSaslProto_INITIATE), Token: response, Auths: []*pb.RpcSaslProto_SaslAuth{chosen}})
	if err != nil {
		return err
	}
	if last.GetState() != pb.RpcSaslProto_SUCCESS {
		return fmt.Errorf("the server says %v after the handshake", last.GetState())
	}
	session, err := digest.Finish(last.GetToken())
	if err == nil && session.QOP > sasl.Authentication {
		c.layer, c.wrapSize = digestLayer{session}, sasl.MaxMessage
	}
	return err
}
