package client

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/channel"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// dial connects to a replica's DataNode, with whatever handshake the cluster wants.
func (c *Client) dial(ctx context.Context, pool string, at *Location) (*conn, error) {
	conn, err := c.dialOnce(ctx, pool, at)
	if errors.Is(err, token.ErrUnknownKey) {
		c.dataKey.Store(nil)
		return c.dialOnce(ctx, pool, at)
	}
	return conn, err
}

func (c *Client) dialOnce(ctx context.Context, pool string, at *Location) (*conn, error) {
	key, err := c.encryptionKey(ctx)
	if err != nil {
		return nil, err
	}
	conn, err := c.dialPlain(ctx, at.address)
	if err != nil {
		return nil, err
	}
	peer := conn.socket.RemoteAddr().(*net.TCPAddr).AddrPort()
	handshake := c.options.Channels.DialForUser(key, netip.AddrPortFrom(peer.Addr().Unmap(), peer.Port()), pool, token.FromProto(at.token))
	if handshake == nil {
		return conn, nil
	}
	_ = conn.socket.SetDeadline(time.Now().Add(conn.timeout)) // On a closed socket the handshake fails too.
	protected, err := channel.Open(conn.socket, handshake)
	if err != nil {
		conn.close()
		return nil, err
	}
	conn.socket = protected
	return conn, nil
}

// encryptionKey gives nil unless the cluster encrypts.
func (c *Client) encryptionKey(ctx context.Context) (*token.EncryptionKey, error) {
	if key := c.dataKey.Load(); key != nil || !c.encrypts {
		return key, nil
	}
	var reply pb.GetDataEncryptionKeyResponseProto
	if err := c.nameNodes.call(ctx, "getDataEncryptionKey", &pb.GetDataEncryptionKeyRequestProto{}, &reply); err != nil {
		return nil, err
	}
	m := reply.GetDataEncryptionKey()
	if m == nil {
		return nil, errors.New("the NameNode wants data encrypted, but has no key for it; see dfs.block.access.token.enable")
	}
	key := &token.EncryptionKey{KeyID: int32(m.GetKeyId()), Pool: m.GetBlockPoolId(), Nonce: m.GetNonce(), Secret: m.GetEncryptionKey()}
	c.dataKey.Store(key)
	return key, nil
}

// askOnce is an op that has one reply, which may take extra time.
func (c *Client) askOnce(ctx context.Context, pool string, at *Location, op wire.Op, request proto.Message, extra time.Duration) (*pb.BlockOpResponseProto, error) {
	conn, err := c.dial(ctx, pool, at)
	if err != nil {
		return nil, err
	}
	defer conn.close()
	conn.timeout += extra
	return conn.ask(op, request)
}
