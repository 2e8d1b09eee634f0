package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ringnode/internal/kerberos"
	"ringnode/internal/keystore"
	"ringnode/internal/sasl"
)

// Security is how the node proves who it is, and whom it lets in.
type Security struct {
	Kerberos *Kerberos // Nil is simple authentication.
	Realms   Realms
	RPC      *SASLResolver
	Access   Access
	HTTPS    *keystore.Server // Set if Addresses.HTTPS is.
	Transfer TransferSecurity
}

// Kerberos names the node's keys, and the principals that it expects.
type Kerberos struct {
	Keytab    string
	DataNodes kerberos.Expected // Its Principal is this node's too.
	NameNodes kerberos.Expected
}

// Realms says where krb5.conf is, and what Java's system properties put in its place.
type Realms struct {
	Files   []string
	Default string   // If set, so are
	KDCs    []string // its KDCs.
}

// Open reads krb5.conf.
func (r *Realms) Open() (*kerberos.Config, error) {
	if r.Default == "" {
		return kerberos.LoadConfig(r.Files...)
	}
	config, err := kerberos.LoadConfig(append([]string{os.DevNull}, r.Files...)...) // It can do without any.
	if err == nil {
		config.SetRealm(r.Default, r.KDCs)
	}
	return config, err
}

const (
	keyAuthentication = "hadoop.security.authentication"
	keyHTTPPolicy     = "dfs.http.policy"
	keyPrincipal      = "dfs.datanode.kerberos.principal"
	keyKeytab         = "dfs.datanode.keytab.file"
	keyTokens         = "dfs.block.access.token.enable"
)

func (r *reader) usesKerberos() bool {
	return r.choice(keyAuthentication, "simple", "kerberos") == "kerberos"
}

// clientSecurity reads none of the files and keys that only a DataNode's host has.
func (r *reader) clientSecurity() Security {
	s := Security{Transfer: r.transferSecurity(r.usesKerberos())}
	if r.usesKerberos() {
		s.Kerberos = new(Kerberos)
	}
	return s
}

func (r *reader) security(addresses *Addresses) Security {
	const keyProtection = "hadoop.rpc.protection"
	s := r.clientSecurity()
	s.Realms, s.Access = r.realms(), r.access()
	qops := parsedOr(r, keyProtection, []sasl.QOP{sasl.Authentication}, parseQOPs)
	s.RPC = r.saslResolver(qops, keySASLResolver)
	if addresses.HTTPS != "" {
		s.HTTPS = r.https()
	}
	if s.Kerberos != nil {
		s.Kerberos = r.kerberos()
		r.checkSecureStart(&s.Transfer, addresses)
	} else if slices.Min(qops) > sasl.Authentication {
		r.warn(keyProtection, "has no effect on calls under simple authentication, in Hadoop too: they are not protected")
	}
	return s
}

// RealmFiles splits a list of krb5.conf files. With none it gives the host's.
func RealmFiles(list string) []string {
	return filepath.SplitList(cmp.Or(list, os.Getenv("KRB5_CONFIG"), "/etc/krb5.conf"))
}

func (r *reader) realms() Realms {
	system := r.props.system
	realms := Realms{
		Files:   RealmFiles(system["java.security.krb5.conf"]),
		Default: system["java.security.krb5.realm"],
	}
	// Colons part the KDCs, and also a KDC from its port.
	for part := range strings.FieldsFuncSeq(system["java.security.krb5.kdc"], func(r rune) bool { return r == ':' }) {
		if _, err := strconv.Atoi(part); err == nil && len(realms.KDCs) > 0 {
			realms.KDCs[len(realms.KDCs)-1] += ":" + part
		} else {
			realms.KDCs = append(realms.KDCs, part)
		}
	}
	if r.usesKerberos() && (realms.Default == "") != (realms.KDCs == nil) {
		r.found.fail("set both or neither of -Djava.security.krb5.realm and -Djava.security.krb5.kdc")
	}
	return realms
}

func (r *reader) kerberos() *Kerberos {
	r.require(keyKeytab, "the file with the DataNode's keys")
	r.require(keyPrincipal, "the DataNode's principal, such as dn/_HOST@EXAMPLE.COM")
	return &Kerberos{
		Keytab: r.path(keyKeytab),
		DataNodes: kerberos.Expected{
			Principal: parsedOr(r, keyPrincipal, kerberos.Principal{}, parseServicePrincipal),
			Pattern:   parsedOr(r, keyPrincipal+".pattern", nil, parseGlob),
		},
		NameNodes: kerberos.Expected{Pattern: r.nameNodePattern()},
	}
}

// nameNodePattern narrows Hadoop's default, *, under which any service of the realm can pass for
// a NameNode and have blocks deleted. Hosts stay open: clusters have never had to get those right.
func (r *reader) nameNodePattern() *regexp.Regexp {
	const stem = "dfs.namenode.kerberos.principal"
	if pattern := parsedOr(r, stem+".pattern", nil, parseGlob); pattern != nil {
		return pattern
	}
	var names []string
	for _, key := range r.props.keys() {
		if (key == stem || strings.HasPrefix(key, stem+".")) && r.isSet(key) { // A NameNode may have a key of its own.
			names = append(names, regexp.QuoteMeta(parsed(r, key, parseServicePrincipal).Name))
		}
	}
	if names == nil {
		r.warn(keyAuthentication, "%s is not set, so any service of the realm can pass for a NameNode", stem)
		names = []string{".*"}
	}
	return regexp.MustCompile("^(" + strings.Join(names, "|") + ")/")
}

func (r *reader) require(key, what string) {
	if !r.isSet(key) {
		r.lacks("set %s to %s", key, what)
	}
}

// lacks notes what Kerberos needs and has not.
func (r *reader) lacks(format string, args ...any) {
	s, _ := r.lookup(keyAuthentication)
	r.reject(s, fmt.Errorf(format, args...))
}

// checkSecureStart refuses a node that anyone on its host could stand in for, while it is down,
// and be handed clients' tokens. Each port must prove itself, or be one that only root can open.
func (r *reader) checkSecureStart(transfer *TransferSecurity, addresses *Addresses) {
	if !transfer.Tokens {
		r.lacks("set %s to true, here and on the NameNodes: without tokens anyone can read and write any block", keyTokens)
	}
	const keyWaiver = "ignore.secure.ports.for.testing"
	if r.flag(keyWaiver) {
		r.warn(keyWaiver, "clients cannot tell this node from an impostor on its host")
		return
	}
	if transfer.Protection == nil && !IsPrivileged(addresses.Data) {
		r.lacks("set dfs.data.transfer.protection to authentication, integrity or privacy; "+
			"or move dfs.datanode.address (%s) to a port below 1024", addresses.Data)
	}
	if addresses.HTTP != "" && !IsPrivileged(addresses.HTTP) {
		r.lacks("set %s to HTTPS_ONLY; or move dfs.datanode.http.address (%s) to a port below 1024", keyHTTPPolicy, addresses.HTTP)
	}
}

// IsPrivileged reports whether the port of host:port is one that Hadoop takes only root to be able to open.
func IsPrivileged(address string) bool {
	_, text, _ := net.SplitHostPort(address)
	port, _ := strconv.Atoi(text)
	return 0 < port && port < 1024
}

func parseServicePrincipal(text string) (kerberos.Principal, error) {
	p, err := kerberos.ParsePrincipal(text)
	if err != nil || p.Host == "" {
		return p, errors.New("want a principal with a host, such as dn/_HOST@EXAMPLE.COM")
	}
	return p, nil
}

var globToken = regexp.MustCompile(`\\.|\[[^\]]+\]|.`)

// parseGlob reads a pattern with *, ?, [a-z], [!a-z] and {one,other}.
func parseGlob(text string) (*regexp.Regexp, error) {
	depth := 0
	expression := globToken.ReplaceAllStringFunc(text, func(token string) string {
		switch {
		case token == "*":
			return ".*"
		case token == "?":
			return "."
		case token == "{":
			depth++
			return "(?:"
		case token == "," && depth > 0:
			return "|"
		case token == "}" && depth > 0:
			depth--
			return ")"
		case token[0] == '[':
			return strings.Replace(strings.Replace(token, "[^", `[\^`, 1), "[!", "[^", 1)
		}
		return regexp.QuoteMeta(strings.TrimPrefix(token, `\`))
	})
	pattern, err := regexp.Compile("^" + expression + "$")
	if err != nil {
		return nil, errors.New("want a pattern such as nn/*@EXAMPLE.COM, with its brackets and braces closed")
	}
	return pattern, nil
}
