package kerberos

import (
	"bytes"
	"encoding/binary"
	"errors"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/chksumtype"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/sasl"
)

func TestEveryAESTypeCarriesMessages(t *testing.T) {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{})
	for _, name := range []string{"aes256-cts", "aes128-cts", "aes256-sha2", "aes128-sha2"} {
		expect.OK(t, kdc.AddPrincipal(t.Context(), "dn/"+name, name))
		login := logIn(t, optionsOf(t, kdc, "dn/"+name))
		login.opts.Config.forServices, _ = parseEncryptionTypes(name)
		for _, qop := range allQOPs[:2] {
			client, server := mustShake(t, login, login, qop)
			if got := client.session.key.KeyType; got != login.opts.Config.forServices[0] {
				t.Errorf("%s: the session key has type %d", name, got)
			}
			for size := range 40 { // Across the block boundaries, where ciphertext is stolen.
				message := bytes.Repeat([]byte("secret"), 7)[:size]
				for _, way := range [][2]*Layer{{client, server}, {server, client}} {
					token, err := way[0].Wrap(message)
					expect.OK(t, err)
					if shown := bytes.Contains(token, []byte("secret")); size >= 6 && shown != (qop == sasl.Integrity) {
						t.Fatalf("%s, %v: the message is readable: %t", name, qop, shown)
					}
					if got, err := way[1].Unwrap(token); err != nil || !bytes.Equal(got, message) {
						t.Fatalf("%s, %v: got %q, %v; want %q", name, qop, got, err, message)
					}
				}
			}
		}
	}
}

func TestHandshake(t *testing.T) {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, "ann", "dn/localhost", "other/localhost")
	ann, dn := logIn(t, optionsOf(t, kdc, "ann")), logIn(t, optionsOf(t, kdc, "dn/localhost"))
	granted, err := ann.ticketFor(t.Context(), dn.Principal())
	expect.OK(t, err)

	t.Run("the client's first choice among those offered", func(t *testing.T) {
		client, server, err := shake(t, ann, dn, allQOPs, []sasl.QOP{sasl.Authentication, sasl.Integrity})
		expect.OK(t, err)
		if client.QOP != sasl.Integrity || server.QOP != sasl.Integrity || server.Peer != ann.Principal() || client.Peer != dn.Principal() {
			t.Errorf("the client has %v with %v, the server %v with %v", client.QOP, client.Peer, server.QOP, server.Peer)
		}
	})
	t.Run("no protection in common", func(t *testing.T) {
		if _, _, err := shake(t, ann, dn, allQOPs[:1], allQOPs[1:]); !errors.Is(err, sasl.ErrNoCommonProtection) {
			t.Errorf("got %v", err)
		}
	})
	t.Run("the client's last message", func(t *testing.T) {
		for message, want := range map[string]string{
			"\x01\x00\x00\x00":     "no common protection",
			"\x05\x01\x00\x00":     "more than one",
			"\x04\x01\x00\x00root": "may not act as",
			"\x04":                 "malformed",
		} {
			acceptor := dn.Accept(loopback, allQOPs[:1])
			begun, token, err := initiate(ann.Principal(), granted)
			expect.OK(t, err)
			token, _, err = acceptor.Step(token)
			expect.OK(t, err)
			s, err := begun.finish(token)
			expect.OK(t, err)
			_, _, err = acceptor.Step(nil)
			expect.OK(t, err)
			token, err = s.wrap([]byte(message), false)
			expect.OK(t, err)
			_, _, err = acceptor.Step(token)
			wantError(t, err, want)
		}
	})
	t.Run("a replay", func(t *testing.T) {
		_, token, err := initiate(ann.Principal(), granted)
		expect.OK(t, err)
		_, err = dn.accept(token, loopback)
		expect.OK(t, err)
		_, err = dn.accept(token, loopback)
		wantError(t, err, "replay")
	})
	t.Run("another service's ticket", func(t *testing.T) {
		_, token, err := initiate(ann.Principal(), granted)
		expect.OK(t, err)
		_, err = logIn(t, optionsOf(t, kdc, "other/localhost")).accept(token, loopback)
		wantError(t, err, `cannot read a ticket for "dn/localhost"`)
	})
	t.Run("a server's proof from another connection", func(t *testing.T) {
		_, token, err := initiate(ann.Principal(), granted)
		expect.OK(t, err)
		accepted, err := dn.accept(token, loopback)
		expect.OK(t, err)
		second, _, err := initiate(ann.Principal(), granted)
		expect.OK(t, err)
		_, err = second.finish(accepted.proof)
		wantError(t, err, "another connection")
	})
	t.Run("an authenticator that does not fit", func(t *testing.T) {
		for want, spoil := range map[string]func(*types.Authenticator){
			"another principal's":     func(a *types.Authenticator) { a.CName.NameString = []string{"root"} },
			"ticket is another":       func(a *types.Authenticator) { a.CRealm = "OTHER.TEST" },
			"its clock is":            func(a *types.Authenticator) { a.CTime = a.CTime.Add(-6 * time.Minute) },
			"clockskew allows 5m":     func(a *types.Authenticator) { a.CTime = a.CTime.Add(6 * time.Minute) },
			"malformed":               func(a *types.Authenticator) { a.Cksum.Checksum = []byte{16} },
			"type 23, which is not p": func(a *types.Authenticator) { expect.OK(t, a.GenerateSeqNumberAndSubKey(23, 16)) },
		} {
			a, err := types.NewAuthenticator(kdc.Realm, ann.Principal().components())
			expect.OK(t, err)
			a.Cksum = types.Checksum{CksumType: chksumtype.GSSAPI, Checksum: make([]byte, 24)}
			spoil(&a)
			request, err := messages.NewAPReq(granted.sealed, granted.key, a)
			expect.OK(t, err)
			data, err := request.Marshal()
			expect.OK(t, err)
			_, err = dn.accept(frameToken(kindRequest, data), loopback)
			wantError(t, err, want)
		}
	})
	t.Run("tokens cut short or with short ciphertexts", func(t *testing.T) {
		_, token, err := initiate(ann.Principal(), granted)
		expect.OK(t, err)
		var bad [][]byte
		for size := range token {
			bad = append(bad, token[:size])
		}
		for size := range 40 {
			var request messages.APReq
			expect.OK(t, parseToken(token, kindRequest, &request))
			request.Ticket.EncPart.Cipher = request.Ticket.EncPart.Cipher[:size]
			data, err := request.Marshal()
			expect.OK(t, err)
			bad = append(bad, frameToken(kindRequest, data))
		}
		for _, token := range bad {
			if _, err := dn.accept(token, loopback); err == nil {
				t.Errorf("took %x", token)
			}
		}
	})
	t.Run("who the server may be", func(t *testing.T) {
		perHost := Expected{Principal: Principal{"dn", hostWildcard, kdc.Realm}}
		glob := Expected{Pattern: regexp.MustCompile(`^nn/.*@` + kdc.Realm + `$`)}
		for _, tc := range []struct {
			name, host, dialed string
			want               Expected
			ok                 bool
		}{
			{"dn", "localhost", "127.0.0.1", perHost, true},
			{"dn", "alias", "Alias", perHost, true},
			{"dn", "elsewhere", "localhost", perHost, false},
			{"other", "localhost", "localhost", perHost, false},
			{"dn", "fixed", "localhost", Expected{Principal: Principal{"dn", "fixed", ""}}, true},
			{"dn", "localhost", "localhost", Expected{Principal: Principal{"dn", "fixed", ""}}, false},
			{"nn", "any", "localhost", glob, true},
			{"dn", "localhost", "localhost", glob, false},
		} {
			if _, err := ann.recognize(t.Context(), Target{tc.name, tc.host, tc.dialed, loopback}, tc.want); (err == nil) != tc.ok {
				t.Errorf("%+v: %v", tc, err)
			}
		}
	})
	for _, qop := range allQOPs[:2] {
		t.Run("messages under "+qop.String(), func(t *testing.T) { testOnlyTheNextMessagePasses(t, ann, dn, qop) })
	}
}

func testOnlyTheNextMessagePasses(t *testing.T, ann, dn *Login, qop sasl.QOP) {
	client, server := mustShake(t, ann, dn, qop)
	stranger, _ := mustShake(t, ann, dn, qop)
	wrap := func(s session, sealed bool) []byte { // On a copy, which leaves the sequence number.
		token, err := s.wrap([]byte("a message of some length"), sealed)
		expect.OK(t, err)
		return token
	}
	sealed := qop == sasl.Privacy
	good, ahead := wrap(*client.session, sealed), *client.session
	ahead.out.next++
	stranger.session.out.next = client.session.out.next
	bad := [][]byte{wrap(ahead, sealed), wrap(*client.session, !sealed), wrap(*server.session, sealed), wrap(*stranger.session, sealed)}
	for i := range good {
		bad = append(bad, good[:i])
		if uncovered := !sealed && (i == 4 || i == 5); !uncovered { // The checksum's length, which the key's type settles.
			flipped := slices.Clone(good)
			flipped[i] ^= 1
			bad = append(bad, flipped)
		}
	}
	for _, token := range bad {
		if _, err := server.Unwrap(token); !errors.Is(err, errAltered) {
			t.Fatalf("%x: got %v", token, err)
		}
	}

	const rotation = 28 // As Windows sends.
	rotated := slices.Concat(good[:wrapHeaderLen], good[len(good)-rotation:], good[wrapHeaderLen:len(good)-rotation])
	binary.BigEndian.PutUint16(rotated[6:], rotation)
	_, err := server.Unwrap(rotated)
	expect.OK(t, err)
	if _, err := server.Unwrap(good); !errors.Is(err, errAltered) {
		t.Errorf("a repeated message: got %v", err)
	}
}

func TestReplayCacheKeepsEntriesForItsSpanAndNotForEver(t *testing.T) {
	var cache replayCache
	start := time.Now()
	for _, step := range []struct {
		second int
		entry  string
		fresh  bool
	}{{0, "a", true}, {59, "b", true}, {61, "b", false}, {119, "b", false}, {122, "a", true}} {
		if got := cache.admit([]byte(step.entry), start.Add(time.Duration(step.second)*time.Second), time.Minute); got != step.fresh {
			t.Errorf("%+v: got %t", step, got)
		}
	}
}
