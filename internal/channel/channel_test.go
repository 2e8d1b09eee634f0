package channel

import (
	"bytes"
	"encoding/base64"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/iplist"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const pool = "BP-1"

// peer is only ever looked up in lists.
var peer = netip.MustParseAddrPort("127.0.0.2:9866")

func protecting(qops ...sasl.QOP) Policy { return Policy{Protection: &sasl.Resolver{Default: qops}} }

func sign(keys *token.Keyring) token.Token {
	return keys.Sign(&token.Access{Block: hdfs.ExtendedBlock{Pool: pool}, Mode: token.Read})
}

func accept(p *Policy, keys *token.Keyring) *Server { return p.Accept(keys, peer.Addr(), peer.Port()) }

func dial(t testing.TB, p *Policy, keys *token.Keyring, signed token.Token) *Client {
	c, err := p.Dial(keys, peer, pool, signed, nil)
	expect.OK(t, err)
	return c
}

func describe(t *Transform) string {
	switch {
	case t.Plain():
		return "plain"
	case t.Framed():
		return t.session.QOP.String()
	}
	return "suite"
}

// meet runs a handshake in memory, a byte at a time. edit may change each of the four messages on its way.
func meet(c *Client, s *Server, edit func(turn int, m *message)) (client, server *Transform, _ error) {
	opening, _ := c.Step(nil)
	sent := opening.Send
	for turn, side := range []Handshake{s, c, s, c} {
		if edit != nil {
			body, isFirst := bytes.CutPrefix(sent, []byte(magic))
			m, _, _ := cutMessage(body)
			edit(turn, m)
			if sent = appendSuccess(nil, m); isFirst {
				sent = append([]byte(magic), sent...)
			}
		}
		var progress Progress
		for n := 0; progress.Idle(); n++ {
			var err error
			if progress, err = side.Step(sent[:n]); err != nil {
				return nil, nil, err
			}
		}
		server, client, sent = client, progress.Transform, progress.Send
	}
	return client, server, nil
}

func TestNoDowngrade(t *testing.T) {
	keys, private := tokentest.Keyring(t, token.Options{}, pool, 1), protecting(sasl.Privacy)
	withSecret := func(secret string) token.Token {
		signed, err := keys.WithHandshakeSecret(sign(keys), secret)
		expect.OK(t, err)
		return signed
	}
	lenient := func(signed token.Token) *Client {
		return ClientWithToken(signed, pool, []sasl.QOP{sasl.Authentication, sasl.Privacy}, "", NoSuite)
	}
	claim := func(turn int, m *message) {
		if turn == 0 {
			m.HandshakeSecret = &pb.HandshakeSecretProto{Secret: []byte("auth"), Bpid: new(pool)}
		}
	}
	replace := func(when int, old, with string) func(int, *message) {
		return func(turn int, m *message) {
			if turn == when {
				m.Payload = bytes.Replace(m.Payload, []byte(old), []byte(with), 1)
			}
		}
	}
	withAES, strong := Policy{Encrypt: true, Suite: AES}, Policy{Encrypt: true, Cipher: sasl.RC4}
	forged := token.Token{Identifier: sign(keys).Identifier, Password: []byte("guess")}
	for _, c := range []struct {
		name   string
		client *Client
		server *Policy
		edit   func(int, *message)
		want   error
	}{
		{"a secret that the token lacks", lenient(sign(keys)), &private, claim, errOtherSecret},
		{"another secret than the token's", lenient(withSecret("auth-conf")), &private, claim, errOtherSecret},
		{"a quality that was not on offer", lenient(sign(keys)), &private, replace(1, "auth-conf", "auth"), sasl.ErrNoCommonProtection},
		{"a weaker cipher", dial(t, &withAES, keys, forged), &strong, replace(1, "3des,rc4", "rc4-40"), sasl.ErrNoCommonProtection},
		{"a wrong password", lenient(forged), &private, nil, token.ErrInvalid},
		{"a token for a key", lenient(sign(keys)), &strong, nil, sasl.ErrMalformed},
		{"a server that lacks the password", lenient(sign(keys)), &private, replace(3, "rspauth=", "rspauth=0"), sasl.ErrAuthentication},
		{"another's nonce", lenient(sign(keys)), &private, replace(1, `nonce="`, `nonce="A`), sasl.ErrMalformed},
		{"a suite's key in the clear", dial(t, &withAES, keys, forged), &withAES, func(turn int, m *message) {
			if turn == 3 {
				m.CipherOption[0].InKey = make([]byte, 16)
			}
		}, sasl.ErrTampered},
		{"a suite without its IV", dial(t, &withAES, keys, forged), &withAES, func(turn int, m *message) {
			if turn == 3 {
				m.CipherOption[0].OutIv = nil
			}
		}, wire.ErrMalformed},
		{"a message without end", lenient(sign(keys)), &private, func(_ int, m *message) { m.Payload = make([]byte, maxMessage) }, wire.ErrTooLarge},
	} {
		_, _, err := meet(c.client, accept(c.server, keys), c.edit)
		if !errors.Is(err, c.want) || strings.Contains(err.Error(), base64.StdEncoding.EncodeToString(forged.Identifier)[:12]) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}

	if _, server, err := meet(dial(t, &strong, keys, forged), accept(&strong, keys), claim); err != nil || describe(server) != "auth-conf" {
		t.Errorf("a handshake secret under encryption: %v", err)
	}
	if progress, err := accept(&private, keys).Step([]byte{0}); !errors.Is(err, errNoMagic) || progress.Send != nil {
		t.Errorf("a plain request: %v", err)
	}
}

func TestMirrorGetsTheDownstreamQuality(t *testing.T) {
	keys, p := tokentest.Keyring(t, token.Options{}, pool, 1), protecting(sasl.Privacy)
	clients, err := keys.WithHandshakeSecret(sign(keys), "auth-int")
	expect.OK(t, err)
	p.OverwriteDownstream = true
	for want, downstream := range map[string][]sasl.QOP{"plain": {sasl.Authentication}, "auth-conf": nil} {
		p.Downstream = downstream
		signed, err := p.ForMirror(keys, clients)
		expect.OK(t, err)
		if _, server, err := meet(dial(t, &p, keys, signed), accept(&p, keys), nil); err != nil || describe(server) != want {
			t.Errorf("want %s: %v", want, err)
		}
	}
	clients.Password[0]++
	if _, err := p.ForMirror(keys, clients); !errors.Is(err, token.ErrInvalid) {
		t.Errorf("a forged token was signed anew: %v", err)
	}
}

func TestNodeAsksForWhatItsPeerOffers(t *testing.T) {
	keys, plain := tokentest.Keyring(t, token.Options{}, pool, 1), protecting(sasl.Authentication)
	byPort := protecting(sasl.Authentication)
	byPort.Protection.ByPort = map[uint16][]sasl.QOP{peer.Port(): {sasl.Privacy}}
	withSecret, err := keys.WithHandshakeSecret(sign(keys), "auth-int")
	expect.OK(t, err)
	for want, c := range map[string]struct {
		ours, theirs *Policy
		token        token.Token
	}{
		"auth-conf": {&byPort, &byPort, sign(keys)},
		"plain":     {&byPort, &plain, sign(keys)},
		"auth-int":  {&plain, &plain, withSecret},
	} {
		if _, server, err := meet(dial(t, c.ours, keys, c.token), accept(c.theirs, keys), nil); err != nil || describe(server) != want {
			t.Errorf("want %s: %v", want, err)
		}
	}
}

func TestWhoMakesAHandshake(t *testing.T) {
	list := func(text string) *iplist.List {
		path := filepath.Join(t.TempDir(), "list")
		expect.OK(t, os.WriteFile(path, []byte(text), 0o600))
		l, err := iplist.Open(t.Context(), iplist.Files{Fixed: path}, slog.Default())
		expect.OK(t, err)
		return l
	}
	keys, both, onlyPeer, none := tokentest.Keyring(t, token.Options{}, pool, 1), list("127.0.0.0/8"), list("127.0.0.2"), list("")
	trusting := func(server, client *iplist.List, blacklist bool) Policy {
		return Policy{Encrypt: true, Trust: &Trust{server, client, blacklist, netip.MustParseAddr("127.0.0.3")}}
	}
	for _, c := range []struct {
		name              string
		policy            Policy
		port              uint16
		inbound, outbound bool
	}{
		{"nothing set", Policy{}, 9866, false, false},
		{"protection", protecting(sasl.Privacy), 1024, true, true},
		{"protection on a privileged port", protecting(sasl.Privacy), 1023, false, false},
		{"encryption on a privileged port", Policy{Encrypt: true}, 1004, true, true},
		{"both whitelisted", trusting(both, both, false), 9866, false, false},
		{"only the peer whitelisted", trusting(onlyPeer, onlyPeer, false), 9866, false, true},
		{"only this node whitelisted", trusting(none, both, false), 9866, true, true},
		{"neither blacklisted", trusting(none, none, true), 9866, false, false},
		{"the peer blacklisted", trusting(onlyPeer, none, true), 9866, true, true},
		{"this node blacklisted", trusting(none, both, true), 9866, false, true},
	} {
		client, err := c.policy.Dial(keys, netip.AddrPortFrom(peer.Addr(), c.port), pool, sign(keys), nil)
		if server := c.policy.Accept(keys, peer.Addr(), c.port); err != nil || (server != nil) != c.inbound || (client != nil) != c.outbound {
			t.Errorf("%s: inbound %t, outbound %t, %v", c.name, server != nil, client != nil, err)
		}
	}

	weak, strong := []sasl.QOP{sasl.Authentication}, []sasl.QOP{sasl.Privacy}
	for i, c := range []struct {
		resolver sasl.Resolver
		want     []sasl.QOP
	}{
		{sasl.Resolver{Default: weak, Whitelist: onlyPeer, Outside: strong}, weak},
		{sasl.Resolver{Default: weak, Whitelist: none, Outside: strong}, strong},
		{sasl.Resolver{Default: weak, ByPort: map[uint16][]sasl.QOP{peer.Port(): strong}}, strong},
		{sasl.Resolver{Default: weak, ByPort: map[uint16][]sasl.QOP{1: strong}}, weak},
	} {
		if got := accept(&Policy{Protection: &c.resolver}, keys).digest.QOPs; !slices.Equal(got, c.want) {
			t.Errorf("resolver %d offers %v, want %v", i, got, c.want)
		}
	}
}

// feed gives a framed transform some bytes off the wire, and returns all that comes out.
func feed(t *Transform, raw []byte) (plain []byte, _ error) {
	for into := make([]byte, 1000); ; {
		n, err := t.Read(into, 1<<20)
		if plain = append(plain, into[:n]...); err != nil || n == 0 && len(raw) == 0 {
			return plain, err
		}
		if n == 0 {
			n = copy(t.Room(), raw)
			t.Received(n)
			raw = raw[n:]
		}
	}
}

func TestNoChangedOrRepeatedFrameIsRead(t *testing.T) {
	keys := tokentest.Keyring(t, token.Options{}, pool, 1)
	for _, p := range []Policy{protecting(sasl.Integrity), {Encrypt: true}, {Encrypt: true, Cipher: sasl.RC4}} {
		start := func() (first, second []byte, reader *Transform) {
			writer, reader, err := meet(dial(t, &p, keys, sign(keys)), accept(&p, keys), nil)
			expect.OK(t, err)
			first, _ = writer.Seal(make([]byte, 100), []byte("first"))
			second, _ = writer.Seal(make([]byte, 100), []byte("second"))
			return first, second, reader
		}
		_, sample, _ := start()
		for i := lengthLen; i < len(sample); i++ {
			first, second, reader := start()
			second[i] ^= 0x10
			if got, err := feed(reader, slices.Concat(first, second)); string(got) != "first" || !errors.Is(err, sasl.ErrTampered) {
				t.Fatalf("byte %d changed: read %q, %v", i, got, err)
			}
		}
		first, second, reader := start()
		if got, err := feed(reader, slices.Concat(first, first, second)); string(got) != "first" || !errors.Is(err, sasl.ErrTampered) {
			t.Errorf("a repeated frame: read %q, %v", got, err)
		}
		for size := 1; size < 40; size++ {
			_, _, reader = start()
			if got, err := feed(reader, append([]byte{0, 0, 0, byte(size)}, make([]byte, size)...)); len(got) > 0 || !errors.Is(err, sasl.ErrTampered) {
				t.Errorf("%d zeros: read %q, %v", size, got, err)
			}
		}
		_, _, reader = start()
		if _, err := feed(reader, []byte{0xff, 0, 0, 0}); !errors.Is(err, wire.ErrTooLarge) {
			t.Errorf("a frame of 4 GiB: %v", err)
		}
	}
}

func FuzzServer(f *testing.F) {
	keys, p := tokentest.Keyring(f, token.Options{}, pool, 1), Policy{Encrypt: true}
	_, _, err := meet(dial(f, &p, keys, token.Token{}), accept(&p, keys), func(_ int, m *message) { f.Add(m.Payload) })
	expect.OK(f, err)
	f.Fuzz(func(t *testing.T, response []byte) {
		_, _, err := meet(dial(t, &p, keys, token.Token{}), accept(&p, keys), func(turn int, m *message) {
			if turn == 2 {
				m.Payload = response
			}
		})
		if err == nil {
			t.Errorf("%q passed for the answer to a challenge that it never saw", response)
		}
	})
}

func BenchmarkSeal(b *testing.B) {
	keys := tokentest.Keyring(b, token.Options{}, pool, 1)
	for name, p := range map[string]Policy{
		"integrity": protecting(sasl.Integrity), "3des": {Encrypt: true}, "rc4": {Encrypt: true, Cipher: sasl.RC4},
		"aes128": {Encrypt: true, Suite: AES}, "aes256": {Encrypt: true, Suite: AES, KeyBits: 256}, "sm4": {Encrypt: true, Suite: SM4},
	} {
		b.Run(name, func(b *testing.B) {
			t, _, err := meet(dial(b, &p, keys, sign(keys)), accept(&p, keys), nil)
			expect.OK(b, err)
			plain, scratch := make([]byte, Piece), make([]byte, Piece+MaxOverhead)
			b.SetBytes(Piece)
			b.ReportAllocs()
			for b.Loop() {
				t.Seal(scratch, plain)
			}
		})
	}
}
