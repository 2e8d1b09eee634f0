package control

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"

	"ringnode/internal/channel"
	"ringnode/internal/config"
	"ringnode/internal/iplist"
	"ringnode/internal/token"
)

// blockSecurity is what guards the blocks. The NameNodes fill the keyring, and the data and IPC ports check against it.
type blockSecurity struct {
	keyring  *token.Keyring
	channels channel.Policy
}

// openBlockSecurity reads the lists of addresses, and keeps them up to date until ctx ends.
func openBlockSecurity(ctx context.Context, cfg *config.TransferSecurity, user string, log *slog.Logger) (s blockSecurity, err error) {
	s.keyring = token.NewKeyring(token.Options{
		Required: cfg.Tokens || cfg.Encrypt || cfg.Protection != nil, // Every handshake stands on the block keys.
		Protobuf: cfg.ProtobufTokens, Algorithm: cfg.TokenAlgorithm, User: user,
	})
	s.channels = channel.Policy{
		Encrypt: cfg.Encrypt, Cipher: cfg.Cipher, Suite: cfg.Suite, KeyBits: cfg.KeyBits,
		OverwriteDownstream: cfg.OverwriteDownstream, Downstream: cfg.Downstream,
	}
	if cfg.Protection != nil {
		s.channels.Protection, err = cfg.Protection.Open(ctx, log)
	}
	if err == nil && cfg.Trust != nil {
		s.channels.Trust, err = openTrust(ctx, cfg.Trust, log)
	}
	return s, err
}

func openTrust(ctx context.Context, lists *config.TrustLists, log *slog.Logger) (*channel.Trust, error) {
	if lists.Blacklist && !anyExists(lists.Server.Fixed, lists.Server.Variable) {
		log.Warn("there is no blacklist, so every peer is trusted and data transfer is not protected; "+
			"see dfs.datatransfer.server.fixedBlackList.file", "file", lists.Server.Fixed)
	}
	server, serverErr := iplist.Open(ctx, lists.Server, log)
	client, clientErr := iplist.Open(ctx, lists.Client, log)
	return &channel.Trust{Server: server, Client: client, Blacklist: lists.Blacklist, Self: hostAddress(ctx)}, errors.Join(serverErr, clientErr)
}

func anyExists(paths ...string) bool {
	return slices.ContainsFunc(paths, func(path string) bool { _, err := os.Stat(path); return err == nil })
}

// hostAddress is what Java calls the local host. If the name has no address it is on no list, as in Hadoop.
func hostAddress(ctx context.Context) netip.Addr {
	name, _ := os.Hostname()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	if err != nil {
		return netip.Addr{}
	}
	return addrs[max(slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Unmap().Is4() }), 0)]
}
