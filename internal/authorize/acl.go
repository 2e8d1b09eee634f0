package authorize

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

const wildcard = "*"

// ACL is a set of users. The zero value holds nobody.
type ACL struct {
	Everyone      bool
	Users, Groups []string // A user "~name" is anyone for whom name acts as a proxy.
}

// ParseACL reads "user,user group,group". A leading blank means no users.
func ParseACL(text string) ACL {
	users, groups, _ := strings.Cut(text, " ")
	return NewACL(users, groups)
}

// NewACL takes two lists with commas, either of which may be "*".
func NewACL(users, groups string) ACL {
	if strings.TrimSpace(users) == wildcard || strings.TrimSpace(groups) == wildcard {
		return ACL{Everyone: true}
	}
	return ACL{Users: items(users), Groups: items(groups)}
}

func (a ACL) holds(ctx context.Context, u User, groups *Groups) (bool, error) {
	if a.Everyone || slices.Contains(a.Users, u.Short) || u.Proxy != nil && slices.Contains(a.Users, "~"+u.Proxy.Short) {
		return true, nil
	}
	return groups.HasAny(ctx, u.Short, a.Groups...)
}

// Hosts is a set of machines. The zero value holds none.
type Hosts struct {
	all      bool
	networks []netip.Prefix
	names    []string // Resolved at each check, since addresses change.
}

// ParseHosts reads "*", or names, addresses and CIDR ranges with commas between them.
func ParseHosts(text string) (h Hosts, _ error) {
	entries := items(text)
	for _, entry := range entries {
		addr, notAddr := netip.ParseAddr(entry)
		switch {
		case entry == wildcard && len(entries) == 1:
			h.all = true
		case entry == wildcard: // Hadoop takes it for a name that does not resolve.
		case notAddr == nil:
			h.networks = append(h.networks, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()))
		case strings.Contains(entry, "/"):
			network, err := netip.ParsePrefix(entry)
			if err != nil {
				return Hosts{}, fmt.Errorf("%q is no range of addresses, such as 10.1.0.0/16", entry)
			}
			h.networks = append(h.networks, network)
		default:
			h.names = append(h.names, entry)
		}
	}
	return h, nil
}

// holds fails if the answer hangs on a name that cannot be resolved just now.
func (h Hosts) holds(ctx context.Context, addr netip.Addr) (_ bool, failure error) {
	addr = addr.Unmap().WithZone("")
	if h.all || slices.ContainsFunc(h.networks, func(network netip.Prefix) bool { return network.Contains(addr) }) {
		return true, nil
	}
	for _, name := range h.names {
		addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
		if slices.ContainsFunc(addrs, func(a netip.Addr) bool { return a.Unmap() == addr }) {
			return true, nil
		}
		if dns, ok := errors.AsType[*net.DNSError](err); err != nil && (!ok || !dns.IsNotFound) {
			failure = err
		}
	}
	return false, failure
}

func items(list string) (found []string) {
	for _, item := range strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == '\n' }) {
		if item = strings.TrimSpace(item); item != "" {
			found = append(found, item)
		}
	}
	return found
}
