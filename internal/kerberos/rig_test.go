package kerberos

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/sasl"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	allQOPs  = []sasl.QOP{sasl.Privacy, sasl.Integrity, sasl.Authentication}
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func writeFile(t *testing.T, path, text string) string {
	t.Helper()
	expect.OK(t, os.MkdirAll(filepath.Dir(path), 0o755))
	expect.OK(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func optionsOf(t *testing.T, kdc *cluster.KDC, name string) Options {
	t.Helper()
	config, err := LoadConfig(kdc.ConfPath)
	expect.OK(t, err)
	principal, err := ParsePrincipal(name)
	expect.OK(t, err)
	return Options{Config: config, Principal: principal, Keytab: kdc.Keytab(name)}
}

func logIn(t *testing.T, opts Options) *Login {
	t.Helper()
	login, err := LogIn(t.Context(), opts)
	expect.OK(t, err)
	t.Cleanup(login.Close)
	return login
}

// shake runs a handshake in which the server is who the client expects.
func shake(t *testing.T, client, server *Login, clientQOPs, serverQOPs []sasl.QOP) (clientEnd, serverEnd *Layer, err error) {
	self, acceptor := server.Principal(), server.Accept(loopback, serverQOPs)
	target := Target{Name: self.Name, Host: self.Host, Dialed: self.Host, Addr: loopback}
	clientEnd, err = client.Connect(t.Context(), target, Expected{Principal: self}, clientQOPs, func(token []byte) (reply []byte, err error) {
		reply, serverEnd, err = acceptor.Step(token)
		return reply, err
	})
	if err == nil && serverEnd == nil {
		err = errors.New("the client is done, and the server is not")
	}
	return clientEnd, serverEnd, err
}

func mustShake(t *testing.T, client, server *Login, qop sasl.QOP) (clientEnd, serverEnd *Layer) {
	t.Helper()
	clientEnd, serverEnd, err := shake(t, client, server, []sasl.QOP{qop}, allQOPs)
	expect.OK(t, err)
	return clientEnd, serverEnd
}
