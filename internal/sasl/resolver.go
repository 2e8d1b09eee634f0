package sasl

import (
	"net/netip"

	"ringnode/internal/iplist"
)

// Resolver picks the qualities of protection that a server offers, as Hadoop's stock
// SaslPropertiesResolvers do.
type Resolver struct {
	Default []QOP

	// With a Whitelist, the peers that are not on it get Outside.
	Whitelist *iplist.List
	Outside   []QOP

	ByPort map[uint16][]QOP // By the server's port.
}

// Offer gives the qualities for a peer that has connected to the given port. It never blocks.
func (r *Resolver) Offer(peer netip.Addr, port uint16) []QOP {
	if qops, ok := r.ByPort[port]; ok {
		return qops
	}
	if r.Whitelist != nil && !r.Whitelist.Contains(peer) {
		return r.Outside
	}
	return r.Default
}
