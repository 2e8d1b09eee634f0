package kerberos

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/types"

	"ringnode/internal/expect"
)

func TestConfigAsSitesWriteIt(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir+"/d/crypto-policies", "[libdefaults]\npermitted_enctypes = aes256-cts-hmac-sha1-96,camellia256-cts-cmac, aes128-cts rc4\n")
	writeFile(t, dir+"/d/old.conf.rpmsave", "[libdefaults]\ndefault_realm = WRONG\n")
	writeFile(t, dir+"/more realms", "[realms]\nB.TEST =\n{\nkdc = [::1]\n}\n")
	main := writeFile(t, dir+"/krb5.conf", strings.ReplaceAll("\ufeff"+`# Managed by hand
includedir `+dir+`/d/
[logging]
 default = FILE:/var/log/krb5libs.log
[libdefaults]
	default_realm = A.TEST
	dns_lookup_kdc = off # No SRV records here.
	ticket_lifetime = 1d 2h
	clockskew = 0:02
	default_tgs_enctypes = DEFAULT -aes128-cts -aes128-sha2
	B.TEST = {
		clockskew = 1
	}
	; fcc-mit-ticketflags = true
include `+dir+`/more realms
[realms]
 A.TEST = {
  kdc = one.a.test
  auth_to_local_names = {
   kdc = not-a-kdc
  }
  auth_to_local = RULE:[1:$1](a{2})s/=//
  kdc = two.a.test:750
 }*
[domain_realm]
 .b.test = B.TEST
 Odd.B.test = C.TEST
`, "\n", "\r\n"))
	second := writeFile(t, dir+"/second.conf", "[libdefaults]\ndefault_realm = WRONG\nudp_preference_limit = 1\n")

	got, err := LoadConfig(dir+"/absent", main, second)
	expect.OK(t, err)
	want := &Config{
		DefaultRealm: "A.TEST",
		kdcs:         map[string][]string{"A.TEST": {"one.a.test:88", "two.a.test:750"}, "B.TEST": {"[::1]:88"}},
		domainRealms: map[string]string{".b.test": "B.TEST", "odd.b.test": "C.TEST"},
		tcpOnly:      true, clockSkew: 2 * time.Minute, ticketLifetime: 26 * time.Hour,
		permitted: []int32{18, 17, 23}, forLogin: []int32{18, 17, 23}, forServices: []int32{18, 20},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	for host, realm := range map[string]string{"x.y.B.test": "B.TEST", "odd.b.test": "C.TEST", "b.test": "A.TEST", "": "A.TEST"} {
		if found := got.realmOf(host); found != realm {
			t.Errorf("%q is in %s, want %s", host, found, realm)
		}
	}
}

func TestBadConfigIsNamedByLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "krb5.conf")
	for line, want := range map[string]string{
		"default_realm":                "want tag = value",
		"}":                            "want tag = value",
		"clockskew = soon":             "want a time",
		"dns_lookup_kdc = maybe":       "want true or false",
		"permitted_enctypes = rc4 des": "needs an AES type",
		"include " + path:              "cycle",
		"includedir " + path + ".d":    "no such file",
	} {
		_, err := LoadConfig(writeFile(t, path, "[libdefaults]\n"+line))
		wantError(t, err, path+":2")
		wantError(t, err, want)
	}
}

func TestPrincipals(t *testing.T) {
	for _, text := range []string{"", "@R", "a@", "a/@R", "a/b/c@R", "a@R@S", "a@R/S"} {
		if p, err := ParsePrincipal(text); err == nil {
			t.Errorf("%q parses as %#v", text, p)
		}
	}
	for _, components := range [][]string{{"dn/host"}, {"dn", "host", "more"}, {}, {"dn@A.TEST"}} {
		if p, err := principalOf(types.PrincipalName{NameString: components}, "A.TEST"); err == nil {
			t.Errorf("%q passes for %v", components, p)
		}
	}
	p, err := ParsePrincipal("dn/_HOST@A.TEST")
	if got := p.On("Node1.A.test").String(); err != nil || got != "dn/node1.a.test@A.TEST" {
		t.Errorf("got %s, %v", got, err)
	}
}
