package kerberos

import (
	"context"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// Expected says which principal a peer must have.
type Expected struct {
	Principal Principal      // As configured, perhaps with _HOST.
	Pattern   *regexp.Regexp // If set, a server may be any principal that matches, and Principal is not looked at.
}

// IsAt reports whether actual is p, with _HOST standing for a name of the address or one of aliases.
func (p Principal) IsAt(ctx context.Context, actual Principal, addr netip.Addr, aliases ...string) bool {
	if !p.PerHost() {
		return p == actual
	}
	if p.On(actual.Host) != actual {
		return false
	}
	isHost := func(name string) bool { return strings.EqualFold(strings.TrimSuffix(name, "."), actual.Host) }
	if isHost(addr.String()) || slices.ContainsFunc(aliases, isHost) {
		return true
	}
	// Whoever owns an address writes its reverse entry, so the name must lead back to it.
	names, _ := net.DefaultResolver.LookupAddr(ctx, addr.String()) // An error can come with good names.
	if !slices.ContainsFunc(names, isHost) {
		return false
	}
	back, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", actual.Host)
	return slices.ContainsFunc(back, func(a netip.Addr) bool { return a.Unmap() == addr })
}
