package dataplane

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/channel"
	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// lookupTimeout bounds the resolution of another node's name.
const lookupTimeout = 15 * time.Second

// dial connects to another node's data port, and makes the handshake that it requires for a request with
// the given header. Each of the two has the connection's read timeout. The header may end up with another token.
func (c *conn) dial(node hdfs.DatanodeID, header *pb.BaseHeaderProto, then func(error)) {
	s := c.scope
	connect := func(address netip.AddrPort) { c.connect(address, header, nil, then) }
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

// connect starts over once, with another key, if the peer may not know the first (HDFS-17967).
func (c *conn) connect(address netip.AddrPort, header *pb.BaseHeaderProto, refused *channel.Client, then func(error)) {
	s := c.scope
	greet := func() {
		client, err := s.options.Channels.Dial(s.options.Keys, address, header.GetBlock().GetPoolId(), token.FromProto(header.GetToken()), refused)
		if client == nil {
			then(err)
			return
		}
		if refused != nil {
			header.Token = client.Token.Proto()
		}
		h := &handshake{conn: c, side: client, deadline: s.now + cmp.Or(max(c.readTimeout, 0), maxHandshakeTime), then: func(err error) {
			if refused != nil || !errors.Is(err, token.ErrUnknownKey) && !errors.Is(err, token.ErrInvalid) {
				then(err)
				return
			}
			s.engine.CloseFD(c.fd)
			c.fd, c.unread = -1, nil
			c.connect(address, header, client, then)
		}}
		h.step()
	}
	op := &c.out.op
	op.Kind, op.Peer, op.Socket, op.Len, c.afterSend = engine.Connect, address, &s.plane.socket, 0, either(greet, then)
	c.begin(&c.out, c.readTimeout)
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
