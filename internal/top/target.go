package top

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"os/user"
	"strings"

	"ringnode/internal/config"
)

// Hadoop's ports.
var defaultPorts = map[string]string{"http": "9864", "https": "9865"}

// Target is a node's HTTP port, and the way in.
type Target struct {
	URL    *url.URL
	Name   string // The host in its certificate and its principal, if that is not the URL's.
	TLS    *tls.Config
	User   string // For a node that takes a caller's word.
	Realms config.Realms
}

func newTarget(scheme, address string, realms config.Realms) Target {
	t := Target{URL: &url.URL{Scheme: scheme, Host: address}, TLS: new(tls.Config), User: os.Getenv("HADOOP_USER_NAME"), Realms: realms}
	if u, err := user.Current(); err == nil {
		t.User = cmp.Or(t.User, u.Username)
	}
	return t
}

// TargetAt reads HOST, HOST:PORT or a URL.
func TargetAt(address string) (Target, error) {
	text := address
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" || u.User != nil {
		return Target{}, errors.New("want HOST, HOST:PORT, http://HOST:PORT or https://HOST:PORT")
	}
	return newTarget(u.Scheme, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPorts[u.Scheme])), config.Realms{Files: config.RealmFiles("")}), nil
}

// TargetOf finds this host's node. It trusts the certificate in the node's own key store, if the user may read that.
func TargetOf(cfg *config.DataNode) (Target, error) {
	scheme, address := "http", cfg.Addresses.HTTP
	if address == "" {
		scheme, address = "https", cfg.Addresses.HTTPS
	}
	host, port, _ := net.SplitHostPort(address) // The configuration has checked it.
	if port == "0" {
		return Target{}, fmt.Errorf("the node's %s address is %s, which is any port: give the ADDRESS that it has logged", scheme, address)
	}
	t := newTarget(scheme, address, cfg.Security.Realms)
	if ip, err := netip.ParseAddr(host); err == nil {
		ownName, _ := os.Hostname() // Without one the URL's serves.
		t.Name = cmp.Or(cfg.Addresses.HostName, ownName)
		if t.TLS.ServerName = t.Name; ip.IsUnspecified() {
			t.URL.Host = net.JoinHostPort("localhost", port)
		}
	}
	if scheme == "https" && cfg.Security.HTTPS != nil {
		if own, err := cfg.Security.HTTPS.Keys.Certificates(); err == nil {
			t.pin(own)
		}
	}
	return t, nil
}

// pin takes these certificates and no other, whatever their names and issuers.
func (t *Target) pin(certificates []*x509.Certificate) {
	t.TLS.InsecureSkipVerify = true
	t.TLS.VerifyConnection = func(state tls.ConnectionState) error {
		for _, certificate := range certificates {
			if certificate.Equal(state.PeerCertificates[0]) {
				return nil
			}
		}
		return errors.New("its certificate is not the one in the node's key store; give its issuer with --cacert")
	}
}

// TLSFiles are PEM files, each of which may be left out.
type TLSFiles struct {
	Issuers, Certificate, Key string
	Insecure                  bool // Take any certificate.
}

// Use reads the files into the target's TLS settings.
func (t *Target) Use(files TLSFiles) error {
	if files.Issuers != "" || files.Insecure {
		t.TLS.InsecureSkipVerify, t.TLS.VerifyConnection = files.Insecure, nil
	}
	if files.Issuers != "" {
		pem, err := os.ReadFile(files.Issuers)
		if err != nil {
			return err
		}
		if t.TLS.RootCAs = x509.NewCertPool(); !t.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("%s holds no certificate in PEM; keytool -exportcert -rfc makes one of a Java store", files.Issuers)
		}
	}
	if files.Certificate != "" || files.Key != "" {
		identity, err := tls.LoadX509KeyPair(cmp.Or(files.Certificate, files.Key), cmp.Or(files.Key, files.Certificate))
		if err != nil {
			return fmt.Errorf("the client certificate: %w", err)
		}
		t.TLS.Certificates = []tls.Certificate{identity}
	}
	return nil
}
