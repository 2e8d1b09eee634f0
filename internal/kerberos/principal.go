// Package kerberos logs a service in from its keytab, keeps its tickets fresh, and speaks
// SASL's GSSAPI mechanism (RFC 4752 over RFC 4121) as client and as server.
//
// Messages, keytabs and ciphers are gokrb5's. Its client, service and krb5.conf reader are
// not used: they cannot be cancelled, follow no includes, and have no security layer.
package kerberos

import (
	"fmt"
	"strings"

	"github.com/jcmturner/gokrb5/v8/iana/nametype"
	"github.com/jcmturner/gokrb5/v8/types"
)

// hostWildcard stands for a host's name in a configured principal.
const hostWildcard = "_HOST"

// Principal is name/host@realm. Host and Realm may be empty.
type Principal struct{ Name, Host, Realm string }

// ParsePrincipal takes the forms that Hadoop does, which have at most two components.
func ParsePrincipal(text string) (Principal, error) {
	var p Principal
	rest, realm, hasRealm := strings.Cut(text, "@")
	name, host, hasHost := strings.Cut(rest, "/")
	if name == "" || hasHost && host == "" || hasRealm && realm == "" || strings.ContainsAny(host+realm, "/@") {
		return p, fmt.Errorf("%q is no Kerberos principal of the form name/host@REALM", text)
	}
	return Principal{name, host, realm}, nil
}

func (p Principal) String() string {
	text := p.Name
	if p.Host != "" {
		text += "/" + p.Host
	}
	if p.Realm != "" {
		text += "@" + p.Realm
	}
	return text
}

// PerHost reports whether the host is _HOST.
func (p Principal) PerHost() bool { return p.Host == hostWildcard }

// On puts a host's name in place of _HOST.
func (p Principal) On(host string) Principal {
	if p.PerHost() {
		p.Host = strings.ToLower(host)
	}
	return p
}

func (p Principal) components() types.PrincipalName {
	if p.Host == "" {
		return types.PrincipalName{NameType: nametype.KRB_NT_PRINCIPAL, NameString: []string{p.Name}}
	}
	return types.PrincipalName{NameType: nametype.KRB_NT_PRINCIPAL, NameString: []string{p.Name, p.Host}}
}

// principalOf refuses a name that would read as another once it is text, such as one
// component that holds a slash.
func principalOf(name types.PrincipalName, realm string) (Principal, error) {
	p, err := ParsePrincipal(name.PrincipalNameString() + "@" + realm)
	if err == nil && !p.components().Equal(name) {
		err = fmt.Errorf("a component of principal %q holds a separator", p)
	}
	return p, err
}

// ticketGranter is the service that the KDC of realm from has for tickets of realm to.
func ticketGranter(from, to string) Principal { return Principal{"krbtgt", to, from} }
