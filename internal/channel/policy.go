package channel

import (
	"net/netip"
	"slices"

	"ringnode/internal/iplist"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
)

// Policy says which of a node's connections are protected, and how. The zero value protects none.
type Policy struct {
	// Encrypt asks privacy of every connection, under a data encryption key.
	Encrypt bool
	// Protection applies otherwise, under the block's token, but not on a privileged port. Nil is none.
	Protection *sasl.Resolver
	Trust      *Trust // Nil trusts nobody.

	Cipher  sasl.Cipher // This node's choice as a client, and the weakest that it takes. Empty takes any.
	Suite   Suite       // Takes the place of Cipher, where the peer has a suite too.
	KeyBits int         // For AES.

	// OverwriteDownstream has a pipeline's next hop protected as Downstream says, or if that is nil as
	// Protection does, whatever handshake secret the client's token has.
	OverwriteDownstream bool
	Downstream          []sasl.QOP
}

// Trust exempts peers from the handshake, as Hadoop's stock TrustedChannelResolvers do.
type Trust struct {
	Server, Client *iplist.List
	Blacklist      bool       // The lists name those who are not trusted.
	Self           netip.Addr // Of this host's name. It is looked for in Client.
}

func (t *Trust) inbound(peer netip.Addr) bool {
	return t != nil && t.Server.Contains(peer) != t.Blacklist
}

func (t *Trust) outbound(peer netip.Addr) bool {
	return t.inbound(peer) && t.Client.Contains(t.Self) != t.Blacklist
}

// protects reports whether connections to a data port have a handshake, trust aside.
// That only root can listen on a privileged port is taken as proof enough of who does.
func (p *Policy) protects(port uint16) bool { return p.Encrypt || p.Protection != nil && port >= 1024 }

var privacyOnly = []sasl.QOP{sasl.Privacy}

// Accept gives the handshake that a peer must make on the given port, or nil if none.
func (p *Policy) Accept(keys *token.Keyring, peer netip.Addr, port uint16) *Server {
	if !p.protects(port) || p.Trust.inbound(peer) {
		return nil
	}
	s := &Server{policy: p, keys: keys, digest: sasl.Server{Protocol: protocol, ServerName: serverName, QOPs: privacyOnly}}
	if p.Cipher != "" {
		s.digest.Ciphers = sasl.AtLeast(p.Cipher)
	}
	if s.digest.Password = s.keyPassword; !p.Encrypt {
		s.digest.Password, s.digest.QOPs = s.tokenPassword, p.Protection.Offer(peer, port)
	}
	return s
}

// Dial gives the handshake that this node must make with another for a block of pool, or nil if none.
// If the peer has just refused a handshake, the next draws on another block key, and so does its [Client.Token].
func (p *Policy) Dial(keys *token.Keyring, peer netip.AddrPort, pool string, t token.Token, refused *Client) (_ *Client, err error) {
	switch {
	case !p.protects(peer.Port()) || p.Trust.outbound(peer.Addr()):
		return nil, nil
	case p.Encrypt:
		return p.dialWithKey(keys, pool, t, refused)
	case refused != nil:
		if t, err = keys.WithOtherKey(t); err != nil {
			return nil, err
		}
	}
	return ClientWithToken(t, pool, p.qopsFor(t, peer.Port()), p.Cipher, p.Suite), nil
}

func (p *Policy) dialWithKey(keys *token.Keyring, pool string, t token.Token, refused *Client) (*Client, error) {
	var stale *token.EncryptionKey
	if refused != nil {
		stale = refused.key
	}
	key, err := keys.NewEncryptionKey(pool, stale)
	if err != nil {
		return nil, err
	}
	if refused != nil {
		if t, err = keys.WithKey(t, key.KeyID); err != nil {
			return nil, err
		}
	}
	c := ClientWithKey(key, p.Cipher, p.Suite)
	c.Token = t
	return c, nil
}

// qopsFor is what this node asks of a peer's port. A handshake secret leaves the peer nothing else to offer.
func (p *Policy) qopsFor(t token.Token, port uint16) []sasl.QOP {
	if named, err := sasl.ParseQOPs(string(t.HandshakeSecret())); err == nil {
		return named
	}
	return slices.Concat(p.Protection.ByPort[port], p.Protection.Default) // Hadoop's data port offers only the latter.
}

// ForMirror gives the token with which a client's write goes on to the next node.
func (p *Policy) ForMirror(keys *token.Keyring, t token.Token) (token.Token, error) {
	if !p.OverwriteDownstream || p.Encrypt || p.Protection == nil {
		return t, nil
	}
	qops := p.Downstream
	if qops == nil {
		qops = p.Protection.Default
	}
	return keys.WithHandshakeSecret(t, sasl.FormatQOPs(qops))
}
