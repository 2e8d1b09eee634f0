package webhdfs

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"ringnode/internal/config"
)

const (
	defaultNameNodePort = "8020"
	resolveTimeout      = 20 * time.Second
)

// directory finds the NameNodes that a request names. It only ever gives configured addresses, so that no URL can
// point this node at a host of its choosing.
type directory struct {
	nameservices map[string]*nameservice
	addresses    []string
	resolve      func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

func newDirectory(nameNodes config.ClientNameNodes) *directory {
	d := &directory{nameservices: map[string]*nameservice{}, addresses: nameNodes.Addresses, resolve: net.DefaultResolver.LookupNetIP}
	for id, addresses := range nameNodes.Nameservices {
		d.nameservices[id] = &nameservice{addresses: addresses}
	}
	return d
}

// nameservice remembers its active NameNode, so that not every request waits for one that is down.
type nameservice struct {
	addresses []string
	active    atomic.Int64
}

func (s *nameservice) inOrder() []string {
	first := s.active.Load()
	return slices.Concat(s.addresses[first:], s.addresses[:first])
}

func (s *nameservice) setActive(address string) {
	s.active.Store(int64(slices.Index(s.addresses, address)))
}

// find takes a nameservice's id, or host:port.
func (d *directory) find(ctx context.Context, name string) (*nameservice, error) {
	if name == "" {
		return nil, illegalArgument("The parameter namenoderpcaddress is missing: ask the NameNode first, and follow its redirect")
	}
	if service := d.nameservices[name]; service != nil {
		return service, nil
	}
	host, port, err := net.SplitHostPort(name)
	if err != nil {
		host, port = strings.Trim(name, "[]"), defaultNameNodePort
	}
	if address := d.match(ctx, host, port); address != "" {
		return &nameservice{addresses: []string{address}}, nil
	}
	return nil, &exception{http.StatusForbidden, accessControlException,
		fmt.Sprintf("%q is no NameNode or nameservice of this DataNode's configuration; ringnode.webhdfs.namenodes adds others", name)}
}

// match gives the configured address that is the same as another, by name or else after resolving both, or "".
func (d *directory) match(ctx context.Context, host, port string) string {
	var hosts []string
	for _, address := range d.addresses {
		if knownHost, knownPort, _ := net.SplitHostPort(address); knownPort == port {
			if strings.EqualFold(knownHost, host) {
				return address
			}
			hosts = append(hosts, knownHost)
		}
	}
	if len(hosts) == 0 {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	wanted := d.addressesOf(ctx, host)
	for _, known := range hosts {
		if len(wanted) > 0 && slices.ContainsFunc(d.addressesOf(ctx, known), func(a netip.Addr) bool { return slices.Contains(wanted, a) }) {
			return net.JoinHostPort(known, port)
		}
	}
	return ""
}

func (d *directory) addressesOf(ctx context.Context, host string) []netip.Addr {
	addrs, _ := d.resolve(ctx, "ip", host) // A name that does not resolve is the same as no other.
	for i, addr := range addrs {
		addrs[i] = addr.Unmap()
	}
	return addrs
}
