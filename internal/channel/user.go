package channel

import (
	"net/netip"

	"ringnode/internal/token"
)

// DialForUser is [Policy.Dial] for an HDFS client, which has no block keys. Its NameNode hands it a data
// encryption key if the cluster encrypts; otherwise key is nil.
func (p *Policy) DialForUser(key *token.EncryptionKey, peer netip.AddrPort, pool string, t token.Token) *Client {
	switch {
	case p.Trust.outbound(peer.Addr()):
		return nil
	case key != nil:
		return ClientWithKey(key, p.Cipher, p.Suite)
	case p.Protection != nil && peer.Port() >= 1024:
		return ClientWithToken(t, pool, p.qopsFor(t, peer.Port()), p.Cipher, p.Suite)
	}
	return nil
}
