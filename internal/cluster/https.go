package cluster

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	jks "github.com/pavlo-v-chernykh/keystore-go/v4"
)

const keyHTTPPolicy, httpsOnly = "dfs.http.policy", "HTTPS_ONLY"

// StorePassword opens the key store.
const StorePassword = "opens-the-key-store"

// KeyStore returns the JKS file with a Kerberized cluster's one certificate, which is for localhost and 127.0.0.1.
func (c *Cluster) KeyStore() string { return filepath.Join(c.Dir, "localhost.jks") }

// HTTPClient returns a client that trusts that certificate.
func (c *Cluster) HTTPClient() *http.Client {
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: c.roots}}
	return &http.Client{Transport: transport, Timeout: time.Minute}
}

// certify makes the key store, and returns the configuration under which daemons show it and Java's clients trust it.
func (c *Cluster) certify() (Conf, error) {
	conf := Conf{
		keyHTTPPolicy:                     "HTTP_AND_HTTPS",
		"ssl.server.keystore.location":    c.KeyStore(),
		"ssl.server.keystore.password":    StorePassword,
		"ssl.server.keystore.keypassword": StorePassword,
		"ssl.client.truststore.location":  c.KeyStore(),
	}
	for _, nn := range c.NameNodes {
		if err := c.ports.reserve(&nn.HTTPSAddr); err != nil {
			return nil, err
		}
		conf[nn.Key("dfs.namenode.https-address")] = nn.HTTPSAddr
	}
	certificate, key, err := selfSigned()
	if err != nil {
		return nil, err
	}
	c.roots = x509.NewCertPool()
	c.roots.AddCert(certificate)

	var file bytes.Buffer
	store, password := jks.New(), []byte(StorePassword)
	entry := jks.PrivateKeyEntry{CreationTime: time.Now(), PrivateKey: key, CertificateChain: []jks.Certificate{{Type: "X.509", Content: certificate.Raw}}}
	err = errors.Join(store.SetPrivateKeyEntry("localhost", entry, password), store.Store(&file, password))
	return conf, errors.Join(err, os.WriteFile(c.KeyStore(), file.Bytes(), 0o600))
}

func selfSigned() (_ *x509.Certificate, pkcs8 []byte, _ error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(0, 1, 0),
	}
	raw, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, nil, err
	}
	certificate, parseErr := x509.ParseCertificate(raw)
	pkcs8, err = x509.MarshalPKCS8PrivateKey(key)
	return certificate, pkcs8, errors.Join(parseErr, err)
}
