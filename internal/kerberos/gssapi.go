package kerberos

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"ringnode/internal/sasl"
)

// Once the context stands, server and client each send one signed message (RFC 4752):
//
//	u8 protections, offered or chosen | u24 the longest token that the sender takes | whom to act as
const (
	layerMessageLen = 4
	// maxToken is what we announce, as the JDK does. Hadoop keeps to no such limit, so neither end checks it.
	maxToken = 64 << 10
	// minMessage keeps a peer that announces next to nothing from multiplying our work.
	minMessage = 1 << 10
)

func protectionBit(q sasl.QOP) byte { return 1 << (q - sasl.Authentication) }

func layerMessage(qops ...sasl.QOP) []byte {
	message := make([]byte, layerMessageLen)
	if slices.ContainsFunc(qops, func(q sasl.QOP) bool { return q > sasl.Authentication }) {
		binary.BigEndian.PutUint32(message, maxToken)
	}
	for _, q := range qops {
		message[0] |= protectionBit(q)
	}
	return message
}

// Layer is a finished handshake. One goroutine may wrap while another unwraps. Under
// [sasl.Authentication] neither is called.
type Layer struct {
	QOP        sasl.QOP
	Peer       Principal
	MaxMessage int // The longest that the peer wishes wrapped at once.

	session *session
}

// agree reads the peer's layer message, and picks the first of qops that is in it.
func agree(s *session, peer Principal, token []byte, qops []sasl.QOP) (_ *Layer, message []byte, _ error) {
	message, err := s.unwrap(token, false)
	if err != nil {
		return nil, nil, err
	}
	if len(message) < layerMessageLen {
		return nil, nil, errMalformed
	}
	i := slices.IndexFunc(qops, func(q sasl.QOP) bool { return message[0]&protectionBit(q) != 0 })
	if i < 0 {
		return nil, nil, fmt.Errorf("%w: this end takes %s (hadoop.rpc.protection)", sasl.ErrNoCommonProtection, sasl.FormatQOPs(qops))
	}
	longest := int(binary.BigEndian.Uint32(message) & 0xffffff)
	return &Layer{qops[i], peer, max(longest-maxWrapOverhead, minMessage), s}, message, nil
}

// Wrap signs a message, and under privacy encrypts it.
func (l *Layer) Wrap(message []byte) ([]byte, error) {
	return l.session.wrap(message, l.QOP == sasl.Privacy)
}

// Unwrap checks the peer's next token, and gives its message.
func (l *Layer) Unwrap(token []byte) ([]byte, error) {
	return l.session.unwrap(token, l.QOP == sasl.Privacy)
}

// Exchange sends the server a token, and returns the server's next.
type Exchange func(token []byte) ([]byte, error)

// Target is a server, as it introduces itself and as we have reached it.
type Target struct {
	Name, Host string // The first two parts of its principal, by its own word.
	Dialed     string // The host in the address that we were given.
	Addr       netip.Addr
}

// Connect is the client's side of the handshake. The server must be who is expected, and
// prove it. Of qops, which are in order of preference, it must offer one.
func (l *Login) Connect(ctx context.Context, target Target, want Expected, qops []sasl.QOP, exchange Exchange) (*Layer, error) {
	server, err := l.recognize(ctx, target, want)
	if err != nil {
		return nil, err
	}
	t, err := l.ticketFor(ctx, server)
	if err != nil {
		return nil, err
	}
	begun, token, err := initiate(l.Principal(), t)
	if err != nil {
		return nil, err
	}
	if token, err = exchange(token); err != nil {
		l.forget(server) // It may have a new key.
		return nil, err
	}
	s, err := begun.finish(token)
	if err != nil {
		return nil, fmt.Errorf("the server does not prove that it is %v: %w", server, err)
	}
	if token, err = exchange([]byte{}); err != nil {
		return nil, err
	}
	layer, _, err := agree(s, server, token, qops)
	if err != nil {
		return nil, err
	}
	if token, err = s.wrap(layerMessage(layer.QOP), false); err != nil {
		return nil, err
	}
	_, err = exchange(token)
	return layer, err
}

func (l *Login) recognize(ctx context.Context, target Target, want Expected) (Principal, error) {
	config := l.opts.Config
	if want.Pattern != nil {
		server := Principal{target.Name, target.Host, config.realmOf(target.Host)}
		if server.Host == "" || !want.Pattern.MatchString(server.String()) {
			return server, fmt.Errorf("the server calls itself %q, which does not match %v; see its kerberos.principal and kerberos.principal.pattern keys", server, want.Pattern)
		}
		return server, nil
	}
	configured := config.Qualify(want.Principal)
	server := Principal{target.Name, target.Host, configured.Realm}
	if !configured.IsAt(ctx, server, target.Addr, target.Dialed) {
		return server, fmt.Errorf("the server calls itself %q, and %v is configured for %s", server, configured, target.Dialed)
	}
	return server, nil
}

// Acceptor is the server's side of one handshake.
type Acceptor struct {
	login *Login
	from  netip.Addr
	qops  []sasl.QOP

	accepted *acceptance
	offered  bool
}

// Accept begins a handshake with the client at an address, which must choose one of qops.
func (l *Login) Accept(from netip.Addr, qops []sasl.QOP) *Acceptor {
	return &Acceptor{login: l, from: from, qops: qops}
}

// Step takes the client's next token. It gives a challenge, or at the end the layer.
func (a *Acceptor) Step(token []byte) (challenge []byte, _ *Layer, err error) {
	if a.accepted == nil {
		if a.accepted, err = a.login.accept(token, a.from); err != nil {
			return nil, nil, err
		}
		if a.accepted.proof != nil {
			return a.accepted.proof, nil, nil
		}
	}
	if !a.offered {
		a.offered = true
		challenge, err = a.accepted.wrap(layerMessage(a.qops...), false)
		return challenge, nil, err
	}
	layer, message, err := agree(a.accepted.session, a.accepted.client, token, a.qops)
	if err != nil {
		return nil, nil, err
	}
	if message[0] != protectionBit(layer.QOP) {
		return nil, nil, errors.New("the client chose more than one protection")
	}
	if actAs := string(message[layerMessageLen:]); actAs != "" && actAs != layer.Peer.String() {
		return nil, nil, fmt.Errorf("%v may not act as %.100q", layer.Peer, actAs)
	}
	return nil, layer, nil
}
