package channel

import (
	"encoding/base64"
	"errors"
	"fmt"

	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

var errOtherSuite = errors.New("the peer chose a cipher suite that was not on offer")

// Client is the side that calls.
type Client struct {
	// Token is for the request that follows a handshake from [Policy.Dial].
	Token token.Token

	digest sasl.Client
	suite  Suite
	key    *token.EncryptionKey

	opening   *message // Nil once it is sent.
	responded bool
}

// ClientWithKey asks for privacy, under a data encryption key. An empty cipher is any.
func ClientWithKey(key *token.EncryptionKey, cipher sasl.Cipher, suite Suite) *Client {
	user := fmt.Sprintf("%d %s %s", key.KeyID, key.Pool, base64.StdEncoding.EncodeToString(key.Nonce))
	c := newClient(user, key.Secret, privacyOnly, cipher, suite)
	c.key = key
	return c
}

// ClientWithToken asks for the first of qops that the server has, under the token of a block of pool.
func ClientWithToken(t token.Token, pool string, qops []sasl.QOP, cipher sasl.Cipher, suite Suite) *Client {
	c := newClient(base64.StdEncoding.EncodeToString(t.Identifier), t.Password, qops, cipher, suite)
	c.Token = t
	if secret := t.HandshakeSecret(); len(secret) > 0 {
		c.opening.HandshakeSecret = &pb.HandshakeSecretProto{Secret: secret, Bpid: &pool}
	}
	return c
}

func newClient(user string, password []byte, qops []sasl.QOP, cipher sasl.Cipher, suite Suite) *Client {
	c := &Client{suite: suite, opening: &message{Payload: []byte{}}, digest: sasl.Client{
		Protocol: protocol, ServerName: serverName, QOPs: qops, User: user, Password: base64.StdEncoding.EncodeToString(password),
	}}
	if cipher != "" {
		c.digest.Ciphers = []sasl.Cipher{cipher}
	}
	return c
}

// Step implements [Handshake]. An error of class [token.ErrUnknownKey] calls for another key, and [token.ErrInvalid] for another token.
func (c *Client) Step(received []byte) (Progress, error) {
	if opening := c.opening; opening != nil {
		c.opening = nil
		return Progress{Send: appendSuccess([]byte(magic), opening)}, nil
	}
	m, size, err := cutMessage(received)
	if m == nil {
		return Progress{}, err
	}
	if c.responded {
		transform, err := c.conclude(m)
		return Progress{Used: size, Transform: transform}, err
	}
	response, err := c.digest.Respond(m.Payload)
	if err != nil {
		return Progress{Send: refusal(err)}, err
	}
	reply := &message{Payload: response}
	if c.suite != NoSuite {
		reply.CipherOption = []*pb.CipherOptionProto{{Suite: new(pb.CipherSuiteProto(c.suite))}}
	}
	c.responded = true
	return Progress{Used: size, Send: appendSuccess(nil, reply)}, nil
}

func (c *Client) conclude(m *message) (*Transform, error) {
	session, err := c.digest.Finish(m.Payload)
	if err != nil {
		return nil, err
	}
	if session.QOP != sasl.Privacy || len(m.CipherOption) == 0 {
		return wrapping(session), nil
	}
	option := m.CipherOption[0]
	if c.suite == NoSuite || Suite(option.GetSuite()) != c.suite {
		return nil, errOtherSuite
	}
	inKey, inErr := session.Unwrap(option.InKey)
	outKey, outErr := session.Unwrap(option.OutKey)
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	return c.suite.transform(outKey, option.OutIv, inKey, option.InIv)
}
