package dataplane

import (
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/internal/channel"
	"ringnode/internal/expect"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const saslMagic = "\xde\xad\xbe\xef"

type saslMessage = pb.DataTransferEncryptorMessageProto

var underAES = channel.Policy{Encrypt: true, Suite: channel.AES}

func underToken(qops ...sasl.QOP) channel.Policy {
	return channel.Policy{Protection: &sasl.Resolver{Default: qops}}
}

func protected(policy channel.Policy, keys *token.Keyring) func(*settings) {
	return func(s *settings) { s.Channels, s.Keys = policy, keys }
}

// clientSide is the handshake of a client that shares the node's settings, and has the given keys.
func (n *node) clientSide(keys *token.Keyring) *channel.Client {
	side, err := n.Channels.Dial(keys, n.Addr(), testPool, keys.Sign(accessTo(block(0), token.Read)), nil)
	expect.OK(n.t, err)
	return side
}

func (c *client) shakeHands(side *channel.Client) (*client, error) {
	conn, err := channel.Open(c.Conn, side)
	if err != nil {
		return c, err
	}
	return newClient(c.t, conn), nil
}

// greeted connects, and makes the handshake that the node requires, if any.
func (n *node) greeted() *client {
	n.t.Helper()
	c, side := dial(n.t, n.id), n.clientSide(n.Keys)
	if side == nil {
		return c
	}
	c, err := c.shakeHands(side)
	expect.OK(n.t, err)
	return c
}

func saslBytes(payload []byte) []byte {
	return wire.AppendDelimited(nil, &saslMessage{Status: pb.DataTransferEncryptorMessageProto_SUCCESS.Enum(), Payload: payload})
}

func (c *client) wantSASL(status pb.DataTransferEncryptorMessageProto_DataTransferEncryptorStatus) []byte {
	c.t.Helper()
	var m saslMessage
	if c.receive(&m); m.GetStatus() != status {
		c.t.Fatalf("got {%v}, want %v", &m, status)
	}
	return m.Payload
}

func TestNoOpBeforeTheHandshakeEnds(t *testing.T) {
	for _, policy := range []channel.Policy{underAES, underToken(sasl.Authentication)} {
		n := startNode(t, protected(policy, blockKeys(t, 1)))
		before, request := n.fingerprint(), createRequest(block(1), crc32c)
		authorize(n.Keys, request.Header.BaseHeader)

		c := dial(t, n.id)
		c.request(wire.OpWriteBlock, request)
		c.wantClosed()

		for _, opening := range [][]byte{nil, saslBytes(nil)} {
			c = dial(t, n.id)
			c.sendBytes(wire.AppendRequest(append([]byte(saslMagic), opening...), wire.OpWriteBlock, request))
			if opening != nil {
				c.wantSASL(pb.DataTransferEncryptorMessageProto_SUCCESS)
			}
			c.wantSASL(pb.DataTransferEncryptorMessageProto_ERROR)
			c.wantClosed()
		}
		if n.fingerprint() != before {
			t.Errorf("the node has %s", n.fingerprint())
		}
	}
}

func TestHandshakeDoesNotStandInForAToken(t *testing.T) {
	for _, policy := range []channel.Policy{underAES, underToken(sasl.Integrity)} {
		c := startNode(t, protected(policy, blockKeys(t, 1))).greeted()
		c.request(wire.OpWriteBlock, createRequest(block(1), crc32c))
		c.wantReply(pb.Status_ERROR_ACCESS_TOKEN)
	}
}

func TestDomainSocketNeedsATokenAndNoHandshake(t *testing.T) {
	n := startLocalNode(t, protected(underAES, blockKeys(t, 1)))
	n.put(block(1), randomBytes(10))
	request := filesRequest(block(1), nil)
	authorize(n.Keys, request.Header)
	closeAll(t, n.dialLocally().borrow(request)...)
}

func TestRefusedHandshakeSaysWhatToFetch(t *testing.T) {
	keys, strangers := blockKeys(t, 1), blockKeys(t, 2)
	logging, logged := loggingAll(t)
	impatient := func(s *settings) { s.PoolReadyTimeout = 0 }
	private := startNode(t, protected(underToken(sasl.Privacy), keys), logging, impatient)
	encrypting := startNode(t, protected(channel.Policy{Encrypt: true, Cipher: sasl.TripleDES}, keys), logging, impatient)
	later := tokentest.Keyring(t, token.Options{Now: tokentest.Ago(-3 * tokentest.Lifetime)}, testPool, 1)
	outlived := startNode(t, protected(underAES, later), logging)

	good := keys.Sign(accessTo(block(1), token.Read))
	key, err := keys.NewEncryptionKey(testPool, nil)
	expect.OK(t, err)
	otherPool, guessed := *key, *key
	otherPool.Pool, guessed.Secret = tokentest.OtherPool, []byte("a guess")
	withToken := func(t token.Token, qop sasl.QOP) *channel.Client {
		return channel.ClientWithToken(t, testPool, []sasl.QOP{qop}, "", channel.NoSuite)
	}
	spoiled := tokentest.Spoiled(t, tokentest.Export(1), false, *accessTo(block(1), token.Read))
	refusals := []struct {
		name string
		node *node
		side *channel.Client
		want error // Nil is an error on which a client fetches nothing.
	}{
		{"an unknown key", encrypting, encrypting.clientSide(strangers), token.ErrUnknownKey},
		{"an expired key", outlived, outlived.clientSide(keys), token.ErrUnknownKey},
		{"another pool's key", encrypting, channel.ClientWithKey(&otherPool, "", channel.NoSuite), token.ErrUnknownKey},
		{"a guessed key", encrypting, channel.ClientWithKey(&guessed, "", channel.NoSuite), nil},
		{"a token in place of a key", encrypting, withToken(good, sasl.Privacy), nil},
		{"a weaker cipher", encrypting, channel.ClientWithKey(key, sasl.RC4With40, channel.NoSuite), sasl.ErrNoCommonProtection},
		{"a weaker quality", private, withToken(good, sasl.Integrity), sasl.ErrNoCommonProtection},
		{"an expired token", private, withToken(spoiled["expired"], sasl.Privacy), token.ErrInvalid},
		{"a forged token", private, withToken(spoiled["forged"], sasl.Privacy), token.ErrInvalid},
		{"a token under an unknown key", private, withToken(spoiled["under an unknown key"], sasl.Privacy), token.ErrInvalid},
	}
	for _, r := range refusals {
		c, err := dial(t, r.node.id).shakeHands(r.side)
		fetches := errors.Is(err, token.ErrUnknownKey) || errors.Is(err, token.ErrInvalid)
		if err == nil || r.want == nil && fetches || r.want != nil && !errors.Is(err, r.want) {
			t.Fatalf("%s: got %v, want %v", r.name, err, r.want)
		}
		c.hangUp()
	}
	expect.Eventually(t, "a line for each refusal", func() bool { return strings.Count(logged(), "SASL handshake:") == len(refusals) })
	wantNoSecrets(t, logged(), key.Secret, good.Identifier, good.Password, spoiled["expired"].Identifier, spoiled["expired"].Password)
}

func TestHandshakeWaitsForTheNodesFirstKeys(t *testing.T) {
	var lookups atomic.Int64
	keys := token.NewKeyring(token.Options{Now: func() time.Time { lookups.Add(1); return time.Now() }})
	n, outcome := startNode(t, protected(underAES, keys)), make(chan error, 1)
	c, side := dial(t, n.id), n.clientSide(blockKeys(t, 1))
	go func() {
		_, err := channel.Open(c.Conn, side)
		outcome <- err
	}()
	expect.Eventually(t, "a second look for the key", func() bool { return lookups.Load() >= 2 })
	expect.OK(t, keys.Merge(testPool, tokentest.Export(1), true))
	expect.OK(t, <-outcome)
}

func TestHandshakeIsBounded(t *testing.T) {
	t.Run("in size", func(t *testing.T) {
		c := dial(t, startNode(t, protected(underAES, blockKeys(t, 1))).id)
		c.sendBytes(append([]byte(saslMagic), saslBytes(make([]byte, 17<<10))[:3]...))
		c.wantSASL(pb.DataTransferEncryptorMessageProto_ERROR)
		c.wantClosed()
	})
	n := startNode(t, protected(underAES, blockKeys(t, 1)), func(s *settings) { s.ReadTimeout = 200 * time.Millisecond })
	t.Run("in silence", func(t *testing.T) { dial(t, n.id).wantClosed() })
	t.Run("in time, however steadily bytes come", func(t *testing.T) {
		c, pace := dial(t, n.id), time.NewTicker(10*time.Millisecond)
		defer pace.Stop()
		for _, b := range append([]byte(saslMagic), saslBytes(make([]byte, 2000))...) {
			<-pace.C
			if _, err := c.Write([]byte{b}); err != nil {
				var failure net.Error
				if errors.As(err, &failure) && !failure.Timeout() {
					return
				}
			}
		}
		t.Error("the node took the whole message")
	})
}
