package kerberos

import (
	"bytes"
	"encoding/asn1"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/etypeID"
	"github.com/jcmturner/gokrb5/v8/keytab"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"

	"ringnode/internal/expect"
)

var fuzzedService, fuzzedClient = Principal{"HTTP", "localhost", "EXAMPLE.COM"}, Principal{Name: "ann", Realm: "EXAMPLE.COM"}

func keytabOf(t testing.TB, password string) (*keytab.Keytab, []byte) {
	table := keytab.New()
	expect.OK(t, table.AddEntry("HTTP/localhost", fuzzedService.Realm, password, time.Unix(1, 0), 1, etypeID.AES128_CTS_HMAC_SHA1_96))
	raw, err := table.Marshal()
	expect.OK(t, err)
	return table, raw
}

// tokenUnder is a client's first token, with a ticket that a keytab's key has sealed, bare and within SPNEGO.
func tokenUnder(t testing.TB, table *keytab.Keytab) (bare, offered []byte) {
	now := time.Now().UTC()
	sealed, key, err := messages.NewTicket(fuzzedClient.components(), fuzzedClient.Realm, fuzzedService.components(), fuzzedService.Realm,
		types.NewKrbFlags(), table, etypeID.AES128_CTS_HMAC_SHA1_96, 1, now, now, now.Add(time.Hour), now.Add(time.Hour))
	expect.OK(t, err)
	_, bare, err = initiate(fuzzedClient, &ticket{sealed: sealed, key: key})
	expect.OK(t, err)
	offer, err := asn1.MarshalWithParams(struct {
		Mechanisms []asn1.ObjectIdentifier `asn1:"explicit,tag:0"`
		Token      []byte                  `asn1:"explicit,tag:2"`
	}{[]asn1.ObjectIdentifier{{1, 2, 840, 113554, 1, 2, 2}}, bare}, "explicit,tag:0")
	expect.OK(t, err)
	offered, err = asn1.Marshal(asn1.RawValue{Class: asn1.ClassApplication, IsCompound: true, Bytes: append([]byte(spnegoOID), offer...)})
	expect.OK(t, err)
	return bare, offered
}

// No token but one under the service's key names a client, over HTTP or over RPC.
func FuzzToken(f *testing.F) {
	own, raw := keytabOf(f, "the service's")
	path := filepath.Join(f.TempDir(), "keytab")
	expect.OK(f, os.WriteFile(path, raw, 0o600))
	n, err := NewNegotiator(Options{Config: &Config{permitted: aesTypes, clockSkew: time.Hour}, Keytab: path, Log: slog.New(slog.DiscardHandler)})
	expect.OK(f, err)
	_, genuine := tokenUnder(f, own)
	if client, _, err := n.Accept(genuine, loopback); client != fuzzedClient {
		f.Fatalf("a genuine token gives %v, %v", client, err)
	}
	other, _ := keytabOf(f, "a forger's")
	bare, offered := tokenUnder(f, other)
	f.Add(bare)
	f.Add(offered)
	f.Fuzz(func(t *testing.T, token []byte) {
		if client, _, err := n.Accept(token, loopback); err == nil {
			t.Errorf("SPNEGO took it for %v", client)
		}
		if _, _, err := n.services[0].Accept(loopback, allQOPs).Step(token); err == nil {
			t.Error("GSSAPI took it")
		}
	})
}

// A changed token opens to the message that was sent, or to none.
func FuzzUnwrap(f *testing.F) {
	f.Add(true, []byte("a message"), []byte{}, uint8(0))
	f.Add(false, []byte("a message"), []byte{0, 0, 0, 0, 0xff, 0xff, 0, 3}, uint8(1))
	key := types.EncryptionKey{KeyType: etypeID.AES128_CTS_HMAC_SHA1_96, KeyValue: make([]byte, 16)}
	f.Fuzz(func(t *testing.T, sealed bool, message, flips []byte, cut uint8) {
		sender, err := newSession(key, false, false, 1, 2)
		expect.OK(t, err)
		receiver, err := newSession(key, true, false, 1, 2)
		expect.OK(t, err)
		token, err := sender.wrap(message, sealed)
		expect.OK(t, err)
		changed := bytes.Clone(token[:max(len(token)-int(cut), 0)])
		for i := range min(len(flips), len(changed)) {
			changed[i] ^= flips[i]
		}
		if got, err := receiver.unwrap(changed, sealed); err == nil && !bytes.Equal(got, message) || err != nil && bytes.Equal(changed, token) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func FuzzKeytab(f *testing.F) {
	_, raw := keytabOf(f, "password")
	f.Add(raw)
	f.Fuzz(func(t *testing.T, content []byte) {
		path := writeFile(t, filepath.Join(t.TempDir(), "keytab"), string(content))
		found, err := readKeys(path, fuzzedService, aesTypes)
		if (err == nil) == (len(found) == 0) || slices.ContainsFunc(found, func(key types.EncryptionKey) bool {
			return !slices.Contains(aesTypes, key.KeyType) || !bytes.Contains(content, key.KeyValue)
		}) {
			t.Errorf("got %v, %v", found, err)
		}
		if principals, err := webPrincipals(path); (err == nil) == (len(principals) == 0) {
			t.Errorf("got %v, %v", principals, err)
		}
	})
}

func FuzzConfig(f *testing.F) {
	f.Add("[libdefaults]\ndefault_realm = A\nclockskew = 1h 5m\npermitted_enctypes = aes -des\n[realms]\nA = {\nkdc = [::1] b:1\n}\n[domain_realm]\n.a = A\n")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "include") { // It could name any file of this machine.
			return
		}
		path := writeFile(t, filepath.Join(t.TempDir(), "krb5.conf"), text)
		if c, err := LoadConfig(path); err != nil && !strings.Contains(err.Error(), path+":") {
			t.Errorf("the error names no line: %v", err)
		} else if err == nil && !strings.Contains(text, c.realmOf("host.a")) {
			t.Errorf("the realm %q is from nowhere", c.realmOf("host.a"))
		}
	})
}

func FuzzPrincipal(f *testing.F) {
	f.Add("dn/host@REALM")
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := ParsePrincipal(text); err == nil && p.String() != text {
			t.Errorf("got %#v", p)
		}
	})
}
