package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"time"

	"ringnode/internal/keystore"
)

// webAddresses gives "" for a port that dfs.http.policy keeps closed.
func (r *reader) webAddresses() (http, https string) {
	policy := r.choice(keyHTTPPolicy, "HTTP_ONLY", "HTTPS_ONLY", "HTTP_AND_HTTPS")
	if policy != "HTTPS_ONLY" {
		http = parsed(r, "dfs.datanode.http.address", parseAddress)
	}
	if strings.Contains(policy, "HTTPS") {
		https = parsed(r, "dfs.datanode.https.address", parseAddress)
	}
	return http, https
}

func (r *reader) https() *keystore.Server {
	const keyClientCertificates = "hadoop.ssl.require.client.cert"
	r.stockClass("hadoop.ssl.keystores.factory.class", "org.apache.hadoop.security.ssl", "FileBasedKeyStoresFactory")
	ssl, name := r.sslFile()
	require := func(key string, found bool) {
		if !found {
			s, _ := r.lookup(keyHTTPPolicy)
			r.found.fail("%v: set %s in %s", s, key, name)
		}
	}

	versions := parsedOr(r, "hadoop.ssl.enabled.protocols", []uint16{tls.VersionTLS12, tls.VersionTLS13}, parseTLSVersions)
	server := &keystore.Server{
		Keys:            ssl.store("ssl.server.keystore"),
		ReloadEvery:     parsedOr(ssl, "ssl.server.stores.reload.interval", 10*time.Second, parseMillis),
		MinVersion:      slices.Min(versions),
		MaxVersion:      slices.Max(versions),
		OnlyCiphers:     ssl.list("ssl.server.include.cipher.list"),
		ExcludedCiphers: ssl.list("ssl.server.exclude.cipher.list"),
	}
	require("ssl.server.keystore.location", server.Keys.Path != "")
	require("ssl.server.keystore.password", server.Keys.Password != "")
	if r.protection(keyClientCertificates) || ssl.protection(keyClientCertificates) || r.protection("dfs.client.https.need-auth") {
		server.Trust = new(ssl.store("ssl.server.truststore"))
		require("ssl.server.truststore.location", server.Trust.Path != "")
	}
	return server
}

// sslFile reads ssl-server.xml, which stands alone. If there is none, its keys may be in the other files.
func (r *reader) sslFile() (_ *reader, name string) {
	name = cmp.Or(r.text("hadoop.ssl.server.conf"), "ssl-server.xml")
	for _, candidate := range []string{name, cmp.Or(r.text("dfs.https.server.keystore.resource"), name)} {
		if ssl, found := r.withFile(candidate, map[string]setting{}); found {
			return ssl, candidate
		}
	}
	return r, name + ", which " + r.props.dir + " lacks"
}

func (r *reader) store(stem string) keystore.Store {
	r.choice(stem+".type", "jks", "pkcs12")
	return keystore.Store{
		Path:        r.path(stem + ".location"),
		Password:    r.password(stem + ".password"),
		KeyPassword: r.password(stem + ".keypassword"),
	}
}

// parseTLSVersions passes over the versions before 1.2, which Java no longer speaks either.
func parseTLSVersions(text string) (versions []uint16, _ error) {
	for _, name := range splitList(text) {
		if version, ok := map[string]uint16{"TLSv1.2": tls.VersionTLS12, "TLSv1.3": tls.VersionTLS13}[name]; ok {
			versions = append(versions, version)
		}
	}
	if versions == nil {
		return nil, errors.New("want TLSv1.2 or TLSv1.3 in the list")
	}
	return versions, nil
}
