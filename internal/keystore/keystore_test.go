package keystore

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

func wantError(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Errorf("got %v, want an error with %q", err, says)
	}
}

// stores is a folder that Stores.java has filled. Identity "rsa" is signed by "issuer", and "ec" by itself.
type stores struct {
	dir        string
	identities map[string]tls.Certificate
}

func newStores(t *testing.T) stores {
	s := stores{t.TempDir(), map[string]tls.Certificate{}}
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	expect.OK(t, err)
	ecKey := func() crypto.Signer {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		expect.OK(t, err)
		return key
	}
	s.certify(t, "issuer", ecKey(), "")
	s.certify(t, "rsa", rsaKey, "issuer")
	s.certify(t, "ec", ecKey(), "")
	cmd, err := hadoop.JVM{}.Program(t.Context(), os.DirFS("testdata"), "Stores", s.dir)
	expect.OK(t, err)
	cmd.Stderr = t.Output()
	expect.OK(t, cmd.Run())
	return s
}

func (s stores) certify(t *testing.T, name string, key crypto.Signer, issuer string) {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour),
		IsCA: name == "issuer", BasicConstraintsValid: true,
	}
	parent, signer := template, crypto.PrivateKey(key)
	if issuer != "" {
		parent, signer = s.identities[issuer].Leaf, s.identities[issuer].PrivateKey
	}
	raw, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	expect.OK(t, err)
	leaf, parseErr := x509.ParseCertificate(raw)
	pkcs8, err := x509.MarshalPKCS8PrivateKey(key)
	expect.OK(t, errors.Join(parseErr, err, os.WriteFile(s.path(name+".crt"), raw, 0o600), os.WriteFile(s.path(name+".key"), pkcs8, 0o600)))
	s.identities[name] = tls.Certificate{Certificate: [][]byte{raw}, PrivateKey: key, Leaf: leaf}
}

func (s stores) path(name string) string { return filepath.Join(s.dir, name) }

func (s stores) store(name string) Store {
	if strings.HasSuffix(name, ".jks") {
		return Store{Path: s.path(name), Password: "pässword"}
	}
	return Store{Path: s.path(name), Password: "password"}
}

func open(t *testing.T, server Server) *tls.Config {
	t.Helper()
	if server.MinVersion == 0 {
		server.MinVersion, server.MaxVersion = tls.VersionTLS12, tls.VersionTLS13
	}
	config, err := server.Open(slog.New(slog.DiscardHandler))
	expect.OK(t, err)
	return config
}

// shake connects as a client that trusts both roots, and has the named identities.
func (s stores) shake(t *testing.T, server *tls.Config, identities ...string) (tls.ConnectionState, error) {
	t.Helper()
	client := &tls.Config{ServerName: "localhost", RootCAs: x509.NewCertPool()}
	client.RootCAs.AddCert(s.identities["issuer"].Leaf)
	client.RootCAs.AddCert(s.identities["ec"].Leaf)
	for _, name := range identities {
		client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return new(s.identities[name]), nil }
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	expect.OK(t, err)
	defer func() { expect.OK(t, listener.Close()) }()
	verdict := make(chan error, 1)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			err = conn.(*tls.Conn).Handshake()
			_ = conn.Close()
		}
		verdict <- err
	}()
	socket, err := net.Dial("tcp", listener.Addr().String())
	expect.OK(t, err)
	conn := tls.Client(socket, client)
	defer func() { _ = conn.Close() }()
	err = conn.Handshake()
	return conn.ConnectionState(), errors.Join(err, <-verdict)
}

func (s stores) wantChain(t *testing.T, server *tls.Config, want string) {
	t.Helper()
	state, err := s.shake(t, server)
	var names []string
	for _, certificate := range state.PeerCertificates {
		names = append(names, certificate.Subject.CommonName)
	}
	if got := strings.Join(names, " "); err != nil || got != want {
		t.Errorf("the server shows %q, %v; want %q", got, err, want)
	}
}

func TestStoresOfTheJDK(t *testing.T) {
	s := newStores(t)
	for _, kind := range []string{".jks", ".pkcs12"} {
		t.Run("keys"+kind, func(t *testing.T) {
			s.wantChain(t, open(t, Server{Keys: s.store("rsa" + kind)}), "rsa issuer")
			s.wantChain(t, open(t, Server{Keys: s.store("ec" + kind)}), "ec")
		})
		t.Run("trust"+kind, func(t *testing.T) { s.testTrust(t, kind) })
		t.Run("faults"+kind, func(t *testing.T) { s.testFaults(t, kind) })
	}
	t.Run("a key with its own password", func(t *testing.T) {
		keys := Store{Path: s.path("two-passwords.jks"), Password: "password"}
		_, err := keys.read(true)
		wantError(t, err, "the key's password is wrong")
		keys.KeyPassword = "key password"
		s.wantChain(t, open(t, Server{Keys: keys}), "ec")
	})
	t.Run("a trust store without its password", func(t *testing.T) {
		_, err := s.shake(t, open(t, Server{Keys: s.store("ec.jks"), Trust: &Store{Path: s.path("trust.jks")}}), "rsa")
		expect.OK(t, err)
	})
	t.Run("reloading", s.testReloading)
	t.Run("versions and ciphers", s.testCiphers)
	t.Run("credentials", s.testCredentials)
}

func (s stores) testTrust(t *testing.T, kind string) {
	for trust, admitted := range map[string]string{"trust": "rsa", "ec": "ec"} { // The second is a key store.
		server := open(t, Server{Keys: s.store("rsa" + kind), Trust: new(s.store(trust + kind))})
		for _, client := range [][]string{nil, {"rsa"}, {"ec"}} {
			if _, err := s.shake(t, server, client...); (err == nil) != (strings.Join(client, "") == admitted) {
				t.Errorf("trusting %s, client %v: got %v", trust, client, err)
			}
		}
	}
}

func (s stores) testFaults(t *testing.T, kind string) {
	good := s.store("ec" + kind)
	_, err := Store{Path: good.Path, Password: "a guess"}.read(true)
	wantError(t, err, "password")
	_, err = s.store("trust" + kind).read(true)
	wantError(t, err, "private key")
	_, err = s.store("credentials.jceks").read(true)
	wantError(t, err, "convert it with keytool")

	whole, err := os.ReadFile(good.Path)
	expect.OK(t, err)
	good.Path = filepath.Join(t.TempDir(), "cut")
	for size := 0; size < len(whole); size += 7 {
		expect.OK(t, os.WriteFile(good.Path, whole[:size], 0o600))
		_, err := good.read(true)
		wantError(t, err, good.Path)
	}
}

func (s stores) testReloading(t *testing.T) {
	keys := Store{Path: filepath.Join(t.TempDir(), "keys"), Password: "pässword"}
	replace := func(name string) {
		data, err := os.ReadFile(s.path(name))
		expect.OK(t, errors.Join(err, os.WriteFile(keys.Path, data, 0o600)))
	}
	replace("ec.jks")
	following, fixed := open(t, Server{Keys: keys, ReloadEvery: time.Nanosecond}), open(t, Server{Keys: keys})
	replace("ec.crt")
	s.wantChain(t, following, "ec")
	replace("rsa.jks")
	s.wantChain(t, following, "rsa issuer")
	s.wantChain(t, fixed, "ec")
}

func (s stores) testCiphers(t *testing.T) {
	const gcm128, gcm256 = "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384"
	for _, tc := range []struct {
		server Server
		want   string
	}{
		{Server{}, "TLS 1.3"},
		{Server{MinVersion: tls.VersionTLS12, MaxVersion: tls.VersionTLS12}, "TLS 1.2"},
		{Server{OnlyCiphers: []string{gcm256}}, "TLS 1.2 " + gcm256},
		{Server{OnlyCiphers: []string{gcm128, gcm256}, ExcludedCiphers: []string{gcm128}}, "TLS 1.2 " + gcm256},
		{Server{ExcludedCiphers: []string{"TLS_AES_128_GCM_SHA256"}}, "TLS 1.2"},
	} {
		tc.server.Keys = s.store("ec.jks")
		state, err := s.shake(t, open(t, tc.server))
		if got := tls.VersionName(state.Version) + " " + tls.CipherSuiteName(state.CipherSuite); err != nil || !strings.HasPrefix(got, tc.want) {
			t.Errorf("%+v: got %s, %v; want %s", tc.server, got, err, tc.want)
		}
	}
	_, err := Server{Keys: s.store("ec.jks"), OnlyCiphers: []string{"TLS_RSA_WITH_RC4_128_SHA"}}.load()
	wantError(t, err, "leave none that is safe")
}

func (s stores) testCredentials(t *testing.T) {
	store := Store{Path: s.path("credentials.jceks"), Password: "none"}
	for alias, want := range map[string]string{"first": "one", "Second.Alias": " zwei ü ", "absent": "", "key": ""} {
		if got, found, err := store.Credential(alias); err != nil || string(got) != want || found != (want != "") {
			t.Errorf("%s: got %q, %t, %v; want %q", alias, string(got), found, err, want)
		}
	}
	_, _, err := Store{Path: store.Path, Password: "a guess"}.Credential("first")
	wantError(t, err, "the password is wrong")
	_, _, err = s.store("ec.jks").Credential("first")
	wantError(t, err, "not a JCEKS store")
}

func FuzzSerializedObject(f *testing.F) {
	const class = "\x72\x00\x01A12345678\x02\x00\x01[\x00\x03key\x74\x00\x02[B\x78\x70"
	f.Add([]byte(streamOpening + "\x73" + class + "\x75\x71\x00\x7e\x00\x01\x00\x00\x00\x01x"))
	f.Add([]byte(streamOpening + "\x73" + class + "\x75\x70\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := &javaStream{rest: data}
		if in.object(); in.bad {
			return
		}
		cut := &javaStream{rest: data[:len(data)-len(in.rest)-1]}
		if cut.object(); !cut.bad {
			t.Error("an object without its last byte passes")
		}
	})
}

func TestPasswordsAreNeverPrinted(t *testing.T) {
	server := Server{Keys: Store{Password: "sesame", KeyPassword: "sesame"}}
	encoded, err := json.Marshal(server)
	expect.OK(t, err)
	var shown strings.Builder
	fmt.Fprintf(&shown, "%s %v %#v %q", encoded, server, server, server.Keys.Password)
	slog.New(slog.NewTextHandler(&shown, nil)).Info("", "server", server, "password", server.Keys.Password)
	if strings.Contains(shown.String(), "sesame") {
		t.Error(shown.String())
	}
}
