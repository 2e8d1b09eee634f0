package uring

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Sockaddr is an IP address and port in the kernel's form.
type Sockaddr struct {
	raw  [unix.SizeofSockaddrInet6]byte
	size int
}

// NewSockaddr converts an address. An IPv6 zone is dropped.
func NewSockaddr(address netip.AddrPort) *Sockaddr {
	var s Sockaddr
	family, ipAt := uint16(unix.AF_INET6), 8
	s.size = unix.SizeofSockaddrInet6
	if address.Addr().Is4() {
		family, ipAt, s.size = unix.AF_INET, 4, unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(s.raw[0:], family)
	binary.BigEndian.PutUint16(s.raw[2:], address.Port())
	copy(s.raw[ipAt:], address.Addr().AsSlice())
	return &s
}
