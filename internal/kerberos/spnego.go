package kerberos

import (
	"bytes"
	"cmp"
	"encoding/asn1"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/jcmturner/gokrb5/v8/messages"
)

const spnegoOID = "\x06\x06\x2b\x06\x01\x05\x05\x02"

// The two messages of SPNEGO (RFC 4178), as far as one round of Kerberos needs them.
type (
	negotiationOffer struct {
		Mechanisms []asn1.ObjectIdentifier `asn1:"explicit,tag:0"`
		Flags      asn1.BitString          `asn1:"explicit,optional,tag:1"`
		Token      []byte                  `asn1:"explicit,optional,tag:2"`
	}
	negotiationAnswer struct {
		State     asn1.Enumerated       `asn1:"explicit,tag:0"` // 0 is complete.
		Mechanism asn1.ObjectIdentifier `asn1:"explicit,tag:1"`
		Token     []byte                `asn1:"explicit,optional,tag:2"`
	}
)

// Negotiator checks the tokens of HTTP's Negotiate scheme. It needs a keytab, and no KDC.
type Negotiator struct {
	services []*Login
	replays  replayCache // Across services: they may share a key, and nothing protects the name on a ticket.
}

// NewNegotiator answers for a principal or, if that is zero, for every HTTP principal in the keytab.
func NewNegotiator(opts Options) (_ *Negotiator, err error) {
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	principals := []Principal{opts.Config.Qualify(opts.Principal)}
	if opts.Principal == (Principal{}) {
		if principals, err = webPrincipals(opts.Keytab); err != nil {
			return nil, err
		}
	}
	n := new(Negotiator)
	for _, opts.Principal = range principals {
		service := &Login{opts: opts}
		if _, err := service.keys(); err != nil {
			return nil, err
		}
		n.services = append(n.services, service)
	}
	return n, nil
}

func webPrincipals(path string) (found []Principal, _ error) {
	table, err := readKeytab(path)
	if err != nil {
		return nil, err
	}
	for _, entry := range table.Entries {
		if p, err := ParsePrincipal(entry.Principal.String()); err == nil && p.Name == "HTTP" && !slices.Contains(found, p) {
			found = append(found, p)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%s is no keytab with an HTTP principal", path)
	}
	return found, nil
}

// Accept takes a SPNEGO token, or a bare Kerberos one. The answer, if there is one, proves the server to the client.
func (n *Negotiator) Accept(token []byte, from netip.Addr) (client Principal, answer []byte, _ error) {
	offer, err := parseOffer(token)
	if err != nil {
		return client, nil, err
	}
	var request messages.APReq
	if err := parseToken(offer.Token, kindRequest, &request); err != nil {
		return client, nil, errors.New("the client offers no Kerberos ticket")
	}
	// A ticket may name an alias. The first service then tries its keys on it.
	named := slices.IndexFunc(n.services, func(service *Login) bool {
		return service.Principal().String() == request.Ticket.SName.PrincipalNameString()+"@"+request.Ticket.Realm
	})
	service := n.services[max(named, 0)]
	accepted, err := service.accept(offer.Token, from)
	if err != nil {
		return client, nil, err
	}
	if len(n.services) > 1 && !n.replays.admit(request.EncryptedAuthenticator.Cipher, time.Now(), 2*service.opts.Config.clockSkew) {
		return client, nil, fmt.Errorf("%v: the request is a replay", accepted.client)
	}
	if len(offer.Mechanisms) == 0 {
		return accepted.client, accepted.proof, nil
	}
	answer, err = asn1.MarshalWithParams(negotiationAnswer{Mechanism: offer.Mechanisms[0], Token: accepted.proof}, "explicit,tag:1")
	return accepted.client, answer, err
}

func parseOffer(token []byte) (offer negotiationOffer, _ error) {
	var outer asn1.RawValue
	if _, err := asn1.Unmarshal(token, &outer); err != nil {
		return offer, errMalformed
	}
	body, ok := bytes.CutPrefix(outer.Bytes, []byte(spnegoOID))
	if !ok {
		return negotiationOffer{Token: token}, nil
	}
	if _, err := asn1.UnmarshalWithParams(body, &offer, "explicit,tag:0"); err != nil {
		return offer, errMalformed
	}
	return offer, nil
}
