package authorize

import (
	"net/netip"
	"strings"
	"testing"
)

// Whatever the rules, a principal's short name cannot pass for another principal.
func FuzzNameRules(f *testing.F) {
	f.Add(`RULE:[2:$1@$0](dn@.*)s/(d)n@.*/$1\$fs/g/L RULE:[1:$1] DEFAULT`, "dn/host@REALM")
	f.Fuzz(func(t *testing.T, text, name string) {
		rules, err := ParseRules(text)
		if err != nil {
			return
		}
		short, err := (&Names{Rules: rules, DefaultRealm: "REALM"}).Short(name)
		if err == nil && strings.Contains(name, "@") && (short == "" || strings.ContainsAny(short, "/@")) {
			t.Errorf("got %q", short)
		}
	})
}

// An ACL holds nobody whom it does not name, unless it has a wildcard.
func FuzzACL(f *testing.F) {
	f.Add("ann,~bob admins,\nstaff", "ann", "staff")
	f.Add(" *", "ann", "")
	f.Fuzz(func(t *testing.T, text, user, group string) {
		held, err := ParseACL(text).holds(t.Context(), User{Short: user}, &Groups{Static: map[string][]string{user: {group}}})
		named := func(name string) bool { return name != "" && strings.Contains(text, name) }
		if err != nil || held && !named(wildcard) && !named(user) && !named(group) {
			t.Errorf("got %t, %v", held, err)
		}
	})
}

// A list of hosts holds no address outside the ranges that it names.
func FuzzHosts(f *testing.F) {
	f.Add("10.0.0.0/8, ::ffff:192.0.2.1,host")
	f.Add("*")
	f.Fuzz(func(t *testing.T, text string) {
		hosts, err := ParseHosts(text)
		if err != nil {
			return
		}
		hosts.names = nil // Or they would be looked up.
		if held, _ := hosts.holds(t.Context(), netip.Addr{}); held != (strings.Trim(strings.Join(items(text), ","), " ") == wildcard) {
			t.Errorf("it holds the zero address: %t", held)
		}
		for _, network := range hosts.networks {
			if held, _ := hosts.holds(t.Context(), network.Addr()); !held && !network.Addr().Is4In6() {
				t.Errorf("it lacks %v", network)
			}
		}
	})
}
