package doctor

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"testing"
	"time"

	"software.sslmate.com/src/go-pkcs12"

	"ringnode/internal/expect"
	"ringnode/internal/keystore"
)

func TestCertificates(t *testing.T) {
	issued := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	expect.OK(t, err)
	template := &x509.Certificate{DNSNames: []string{"dn1"}, NotBefore: issued, NotAfter: issued.AddDate(0, 0, 100)}
	raw, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	expect.OK(t, err)
	store, err := pkcs12.Passwordless.Encode(key, &x509.Certificate{Raw: raw}, nil, "")
	expect.OK(t, err)
	path := filepath.Join(t.TempDir(), "dn.p12")
	expect.OK(t, os.WriteFile(path, store, 0o600))

	for _, tc := range []struct {
		host   string
		day    int
		trust  *keystore.Store
		status Status
		part   string
	}{
		{"dn1", 1, nil, OK, "to 2030-04-11"},
		{"dn1", -1, nil, Warning, "from 2030-01-01"},
		{"dn1", 90, nil, Warning, "to 2030-04-11 only"},
		{"dn2", 1, nil, Warning, "is not for dn2"},
		{"dn1", 1, &keystore.Store{Path: path + ".absent"}, Error, "trust store"},
	} {
		r, server := NewReport(), &keystore.Server{Keys: keystore.Store{Path: path}, Trust: tc.trust, MaxVersion: tls.VersionTLS13}
		r.Check("").Certificates(server, tc.host, issued.AddDate(0, 0, tc.day))
		wantOnly(t, r, tc.status, tc.part)
	}
}
