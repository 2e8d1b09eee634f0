package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"ringnode/internal/authorize"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/kerberos"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire/pb"
)

var everyQOP = []sasl.QOP{sasl.Authentication, sasl.Integrity, sasl.Privacy}

// realm has a user and a service, both logged in.
type realm struct{ ann, service *kerberos.Login }

func newRealm(t *testing.T) realm {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, "ann", "dn/localhost")
	config, err := kerberos.LoadConfig(kdc.ConfPath)
	expect.OK(t, err)
	logIn := func(p kerberos.Principal) *kerberos.Login {
		login, err := kerberos.LogIn(t.Context(), kerberos.Options{Config: config, Principal: p, Keytab: kdc.Keytab(p.String())})
		expect.OK(t, err)
		t.Cleanup(login.Close)
		return login
	}
	return realm{logIn(kerberos.Principal{Name: "ann"}), logIn(kerberos.Principal{Name: "dn", Host: "localhost"})}
}

func (k realm) server(qops ...sasl.QOP) ServerOptions {
	return ServerOptions{Kerberos: k.service, Protection: &sasl.Resolver{Default: qops}}
}

func (k realm) client(qops ...sasl.QOP) ClientOptions {
	return ClientOptions{Kerberos: &ClientKerberos{Login: k.ann, Server: kerberos.Expected{Principal: k.service.Principal()}, QOPs: qops}}
}

// tap is a listener whose connections keep all that they read and write.
type tap struct {
	net.Listener
	mu   sync.Mutex
	seen []byte
}

func (l *tap) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return tapped{conn, l}, err
}

func (l *tap) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seen = append(l.seen, p...)
	return len(p), nil
}

func (l *tap) saw(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return bytes.Contains(l.seen, []byte(text))
}

type tapped struct {
	net.Conn
	tap *tap
}

func (c tapped) Read(p []byte) (int, error)  { return io.TeeReader(c.Conn, c.tap).Read(p) }
func (c tapped) Write(p []byte) (int, error) { return io.MultiWriter(c.tap, c.Conn).Write(p) }

func wantFailure(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Errorf("got %v, want an error with %q", err, says)
	}
}

func (c *rawConn) expectRefusal(class, says string) {
	c.t.Helper()
	var reply pb.RpcResponseHeaderProto
	c.receive(&reply)
	if reply.GetStatus() != pb.RpcResponseHeaderProto_FATAL || reply.GetExceptionClassName() != class || !strings.Contains(reply.GetErrorMsg(), says) {
		c.t.Errorf("got {%v}, want a fatal %s with %q", &reply, class, says)
	}
	c.expectEnd()
}

func TestKerberos(t *testing.T) {
	k := newRealm(t)
	for _, qop := range everyQOP {
		t.Run("calls under "+qop.String(), func(t *testing.T) { k.testCalls(t, qop) })
	}
	t.Run("no client settles for less", func(t *testing.T) {
		_, err := ask(t.Context(), clientOf(t, newRig(t, k.server(everyQOP[:2]...)), k.client(sasl.Privacy)), "echo", "")
		wantFailure(t, err, "no common protection")
		_, err = ask(t.Context(), clientOf(t, newRig(t, ServerOptions{}), k.client(everyQOP...)), "echo", "")
		wantFailure(t, err, "must be kerberos there too")
	})
	t.Run("no call before the handshake ends", func(t *testing.T) {
		r := newRig(t, k.server(everyQOP...))
		rest := contextFrame + callFrame(1, "echo", 1)
		r.open(t, plainPreamble+rest).expectRefusal(AccessControlException, "SIMPLE authentication is not enabled")
		r.open(t, saslPreamble+saslFrame(pb.RpcSaslProto_INITIATE, "SIMPLE")+rest).expectRefusal(AccessControlException, "not enabled")
		r.open(t, saslPreamble+saslFrame(pb.RpcSaslProto_INITIATE, "KERBEROS")+rest).expectRefusal(saslException, "malformed")
		r.open(t, saslPreamble+saslFrame(pb.RpcSaslProto_SUCCESS)+rest).expectRefusal(AccessControlException, "out of place")
		r.open(t, saslPreamble+rest).expectRefusal(serverException, "expected a SASL negotiation")
		r.open(t, saslPreamble+"\x00\x02\x00\x01").expectRefusal(serverException, "the limit is 131072")
		if s := r.Stats(); s.Processed.Count != 0 || s.AuthenticationFailures != 3 {
			t.Errorf("%+v", s)
		}
	})
	t.Run("a handshake has only so long", func(t *testing.T) {
		opts := k.server(everyQOP...)
		opts.OpenTimeout = 50 * time.Millisecond
		conn := newRig(t, opts).open(t, saslPreamble)
		for ping := []byte(frame(header(pingCallID))); ; { // Which buy no more time.
			if _, err := conn.Write(ping); err != nil {
				if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
					t.Error(err)
				}
				break
			}
		}
		patient := k.client(everyQOP...)
		patient.CallTimeout = 50 * time.Millisecond
		if _, err := ask(t.Context(), clientOf(t, listen(t, "127.0.0.1:0"), patient), "echo", ""); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a silent server: got %v", err)
		}
	})
	t.Run("a frame that is not wrapped", func(t *testing.T) {
		r := newRig(t, k.server(sasl.Integrity))
		c := clientOf(t, r, k.client(sasl.Integrity))
		conn, err := c.dial(t.Context())
		expect.OK(t, err)
		_, err = conn.socket.Write([]byte(contextFrame + callFrame(1, "echo", 1)))
		expect.OK(t, err)
		(&rawConn{t, conn.socket, conn.frames}).expectRefusal(serverException, "not wrapped")
	})
	t.Run("the ACLs hold for each call's protocol", func(t *testing.T) {
		opts, everywhere := k.server(sasl.Privacy), hosts(t, "*")
		opts.Policy = authorize.Open()
		opts.Policy.Services = map[string]authorize.Service{
			"open":       {Allowed: authorize.ParseACL("ann"), AllowedHosts: everywhere},
			testProtocol: {Allowed: authorize.ParseACL("bob"), AllowedHosts: everywhere},
		}
		r := newRig(t, opts)
		if _, err := ask(t.Context(), clientOf(t, r, k.client(sasl.Privacy)), "echo", ""); !IsClass(err, AuthorizationException) {
			t.Errorf("got %v", err)
		}
		client := k.client(sasl.Privacy)
		client.Protocol = "open"
		c := clientOf(t, r, client)
		if _, err := ask(t.Context(), c, "echo", ""); !IsClass(err, noSuchProtocolException) {
			t.Fatalf("got %v", err)
		}
		c.opts.Protocol = testProtocol
		_, err := ask(t.Context(), c, "echo", "")
		wantFailure(t, err, "denied by configured ACL")
		if s := r.Stats(); s.AuthorizationSuccesses != 1 || s.AuthorizationFailures != 2 {
			t.Errorf("%+v", s)
		}
	})
}

func hosts(t *testing.T, text string) authorize.Hosts {
	h, err := authorize.ParseHosts(text)
	expect.OK(t, err)
	return h
}

func (k realm) testCalls(t *testing.T, qop sasl.QOP) {
	wire, opts := &tap{Listener: listen(t, "127.0.0.1:0")}, k.server(everyQOP...)
	r := serveRig(t, wire, opts)
	c := clientOf(t, r, k.client(qop))
	if got, err := ask(t.Context(), c, "caller", ""); err != nil || got != "KERBEROS ann by " {
		t.Errorf("got %q, %v", got, err)
	}
	var calls []<-chan error
	for i := range 8 { // The longer ones take several WRAP frames.
		calls = append(calls, askLater(t.Context(), c, "echo", strings.Repeat("a secret", 1+i*5000)))
	}
	for _, done := range calls {
		expect.OK(t, <-done)
	}
	if shown := wire.saw("a secret"); shown != (qop != sasl.Privacy) {
		t.Errorf("the calls can be read on the wire: %t", shown)
	}
	if s := r.Stats(); s.AuthenticationSuccesses != 1 {
		t.Errorf("%+v", s)
	}
}

func TestTokens(t *testing.T) {
	sign := func(pool string, options token.Options) token.Token {
		options.User = "ann"
		return tokentest.Keyring(t, options, pool, 1).Sign(&token.Access{Block: hdfs.ExtendedBlock{Pool: pool}, Mode: token.Read})
	}
	good := sign("BP-1", token.Options{})
	r := newRig(t, ServerOptions{Tokens: tokentest.Keyring(t, token.Options{}, "BP-1", 1), Protection: &sasl.Resolver{Default: everyQOP}})

	bearer := func(held token.Token, qop sasl.QOP) *Client {
		return clientOf(t, r, ClientOptions{Token: &ClientToken{Token: held, QOPs: []sasl.QOP{qop}}})
	}
	for _, qop := range everyQOP {
		c := bearer(good, qop)
		if got, err := ask(t.Context(), c, "caller", ""); err != nil || got != "TOKEN ann by " {
			t.Errorf("%v: got %q, %v", qop, got, err)
		}
		expect.OK(t, <-askLater(t.Context(), c, "echo", strings.Repeat("long", 50_000)))
	}

	for class, bad := range map[string]token.Token{
		saslException:      {Identifier: good.Identifier, Password: []byte("a guess")},
		InvalidToken:       sign("BP-1", token.Options{Now: tokentest.Ago(2 * tokentest.Lifetime)}),
		RetriableException: sign("BP-2", token.Options{}),
	} {
		if _, err := ask(t.Context(), bearer(bad, sasl.Authentication), "echo", ""); !IsClass(err, class) {
			t.Errorf("got %v, want %s", err, class)
		}
	}

	conn, err := bearer(good, sasl.Authentication).dial(t.Context())
	expect.OK(t, err)
	raw := newRawConn(t, conn.socket)
	raw.send(contextFrame)
	raw.expectRefusal(AccessControlException, `claims to be "bob"`)

	_, err = ask(t.Context(), clientOf(t, newRig(t, ServerOptions{}), ClientOptions{Token: &ClientToken{Token: good, QOPs: everyQOP}}), "echo", "")
	wantFailure(t, err, "takes no tokens")
}

func TestProxyUsers(t *testing.T) {
	policy := authorize.Open()
	policy.Proxies = map[string]authorize.Proxy{"gateway": {For: authorize.ParseACL("ann"), From: hosts(t, "127.0.0.1")}}
	r := newRig(t, ServerOptions{Policy: policy})
	actFor := func(user string) *rawConn {
		stated := &pb.IpcConnectionContextProto{UserInfo: &pb.UserInformationProto{EffectiveUser: &user, RealUser: new("gateway")}}
		return r.open(t, plainPreamble+frame(header(contextCallID), stated)+callFrame(1, "caller", 1))
	}
	actFor("ann").expectReply(1, "SIMPLE ann by gateway")
	actFor("bob").expectRefusal(AuthorizationException, "not allowed to impersonate bob")
}
