package control

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"

	"ringnode/control/internal/webauth"
	"ringnode/internal/kerberos"
)

// openWebGuard prepares the checks on the HTTP port's pages.
func (n *node) openWebGuard(hostName string) (*webauth.Guard, error) {
	opts := webauth.Options{Web: &n.cfg.Web, Policy: n.policy, Clock: n.clock, Log: n.log}
	if a := n.cfg.Web.Authentication; a != nil && a.SPNEGO {
		realms, err := n.cfg.Security.Realms.Open()
		if err == nil {
			principal := a.Principal.On(n.webHost(hostName))
			opts.Negotiator, err = kerberos.NewNegotiator(kerberos.Options{Config: realms, Principal: principal, Keytab: a.Keytab, Log: n.log})
		}
		if err != nil {
			return nil, fmt.Errorf("set up SPNEGO (hadoop.http.authentication.kerberos.principal and .keytab): %w", err)
		}
	}
	return webauth.New(opts), nil
}

// webHost is what _HOST means for the HTTP port: the name that it is bound to, or else the node's.
func (n *node) webHost(hostName string) string {
	host, _, _ := net.SplitHostPort(cmp.Or(n.cfg.Addresses.HTTP, n.cfg.Addresses.HTTPS)) // The configuration has checked it.
	if _, notAddr := netip.ParseAddr(host); host != "" && notAddr != nil {
		return host
	}
	return hostName
}
