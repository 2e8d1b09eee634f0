package rpc

import (
	"net"
	"net/netip"

	"ringnode/internal/token"
)

// Auth is a way for a client to show who it is, by its name on the wire.
type Auth string

// The ways that Hadoop has.
const (
	Simple   Auth = "SIMPLE" // It says so.
	Kerberos Auth = "KERBEROS"
	Token    Auth = "TOKEN"
)

var mechanisms = map[Auth]string{Simple: "", Kerberos: "GSSAPI", Token: "DIGEST-MD5"}

// Caller is who makes a call.
type Caller struct {
	User  string // In full. Under Simple it is unproven, and may be empty.
	Short string // User after the auth_to_local rules.
	Proxy string // Who has authenticated, if that is another, acting for User.
	Auth  Auth
	Token token.Token // Under Token, the one that the client has proved to hold.
	Addr  string      // host:port.
}

func addrOf(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr) // Nil gives the zero address, which no list of hosts holds.
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}
