package dataplane

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/hdfs"
)

// lookupTimeout bounds the resolution of another node's name.
const lookupTimeout = 15 * time.Second

// dial connects to another node's data port, within the connection's read timeout.
func (c *conn) dial(node hdfs.DatanodeID, then func(error)) {
	s := c.scope
	connect := func(address netip.AddrPort) {
		op := &c.out.op
		op.Kind, op.Peer, op.Socket, op.Len, c.afterSend = engine.Connect, address, &s.plane.socket, 0, then
		c.begin(&c.out, c.readTimeout)
	}

	name := node.XferAddr(s.options.DialByHostName)
	address, err := netip.ParseAddrPort(name)
	if err == nil {
		connect(address)
		return
	}
	s.call(func() (err error) {
		address, err = resolve(name)
		return err
	}, either(func() { connect(address) }, then))
}

// resolve prefers IPv4, as Hadoop does.
func resolve(hostPort string) (netip.AddrPort, error) {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	host, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("resolve %s: %w", hostPort, err)
	}
	first := max(slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }), 0)
	return netip.ParseAddrPort(net.JoinHostPort(ips[first].Unmap().String(), port))
}
