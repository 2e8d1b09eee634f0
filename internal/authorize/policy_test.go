package authorize

import (
	"context"
	"fmt"
	"net/netip"
	"os/user"
	"strings"
	"testing"
	"time"

	"ringnode/internal/expect"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func hosts(t *testing.T, text string) Hosts {
	t.Helper()
	h, err := ParseHosts(text)
	expect.OK(t, err)
	return h
}

func staffPolicy() *Policy {
	p := Open()
	p.Groups.Static = map[string][]string{"ann": {"staff"}, "bob": nil}
	return p
}

func wantVerdict(t *testing.T, what any, err error, refusal string) {
	t.Helper()
	if (err != nil) != (refusal != "") || !strings.Contains(fmt.Sprint(err), refusal) {
		t.Errorf("%+v: got %v, want %q", what, err, refusal)
	}
}

func TestServiceACLs(t *testing.T) {
	const byACL, byHost = "denied by configured ACL", "Host 127.0.0.1 is not authorized"
	ann := User{Name: "ann@HOME.TEST", Short: "ann", Proxy: &User{Short: "gateway"}}
	for _, tc := range []struct{ allowed, blocked, hosts, blockedHosts, refusal string }{
		{"*", "", "*", "", ""},
		{" *", "", "*", "", ""},
		{"bob,ann", "bob", "localhost", "", ""},
		{"bob ops, staff", "", "10.0.0.1,\n 127.0.0.0/8", "127.0.0.2", ""},
		{"~gateway", "gateway", "::ffff:127.0.0.1", "", ""},
		{" ", "", "*", "", byACL},
		{" ann", "", "*", "", byACL},
		{"staff", "", "*", "", byACL},
		{"bob,*", "", "*", "", byACL},
		{"ann@HOME.TEST", "", "*", "", byACL},
		{"*", "ann", "*", "", byACL},
		{"ann", " staff", "*", "", byACL},
		{"ann", "*", "*", "", byACL},
		{"*", "", "", "", byHost},
		{"*", "", "127.0.1.0/24,*", "", byHost},
		{"*", "", "*", "localhost", byHost},
		{"*", "", "*", "127.0.0.9/24", byHost},
	} {
		p := staffPolicy()
		p.Services = map[string]Service{"known": {ParseACL(tc.allowed), ParseACL(tc.blocked), hosts(t, tc.hosts), hosts(t, tc.blockedHosts)}}
		wantVerdict(t, tc, p.Admit(t.Context(), ann, "known", loopback), tc.refusal)
		wantVerdict(t, tc, p.Admit(t.Context(), ann, "other", loopback), "not known")
	}
	_, err := ParseHosts("10.0.0.0/33")
	wantVerdict(t, "a bad range", err, "no range")
}

func TestProxyUsers(t *testing.T) {
	p := staffPolicy()
	p.Proxies = map[string]Proxy{
		"gateway": {NewACL("", "staff"), hosts(t, "127.0.0.1")},
		"remote":  {NewACL("*", ""), hosts(t, "10.0.0.0/8")},
	}
	for _, tc := range []struct{ user, proxy, refusal string }{
		{"bob", "", ""},
		{"ann@HOME.TEST", "gateway/host@HOME.TEST", ""},
		{"bob", "gateway", "gateway is not allowed to impersonate bob"},
		{"ann", "bob", "bob is not allowed to impersonate ann"},
		{"ann", "remote", "Unauthorized connection for super-user: remote from IP 127.0.0.1"},
	} {
		_, err := p.Identify(t.Context(), tc.user, tc.proxy, loopback)
		wantVerdict(t, tc, err, tc.refusal)
	}
}

func TestGroupsOfTheHost(t *testing.T) {
	self, err := user.Current()
	expect.OK(t, err)
	group, err := user.LookupGroupId(self.Gid)
	expect.OK(t, err)
	groups := &Groups{CacheFor: time.Hour}
	for name, want := range map[string]bool{self.Username: true, self.Uid: false, "no-such-user": false, "--help": false, "": false} {
		if got, err := groups.HasAny(t.Context(), name, "another", group.Name); err != nil || got != want {
			t.Errorf("%q is in %s: %t, %v", name, group.Name, got, err)
		}
	}

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if got, err := groups.HasAny(ended, self.Username, group.Name); err != nil || !got {
		t.Errorf("from the cache: %t, %v", got, err)
	}
	p := Open()
	p.Services = map[string]Service{"known": {Allowed: ParseACL("*"), Blocked: ParseACL(" another"), AllowedHosts: hosts(t, "*")}}
	wantVerdict(t, "a look-up that fails", p.Admit(ended, User{Short: self.Username}, "known", loopback), "look up the groups")
}
