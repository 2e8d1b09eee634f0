package config

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"ringnode/internal/channel"
	"ringnode/internal/iplist"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
)

// TransferSecurity guards the blocks: tokens, and SASL on the data port.
type TransferSecurity struct {
	Tokens         bool // Are required. A NameNode can turn them on without it.
	ProtobufTokens bool
	TokenAlgorithm token.Algorithm

	Encrypt    bool
	Protection *SASLResolver // Nil is none, as it always is without Kerberos.
	Trust      *TrustLists   // Nil trusts nobody.

	Cipher  sasl.Cipher // Empty is any.
	Suite   channel.Suite
	KeyBits int

	OverwriteDownstream bool
	Downstream          []sasl.QOP
}

// TrustLists name the peers that need no handshake, or those that do.
type TrustLists struct {
	Server, Client iplist.Files
	Blacklist      bool
}

// SASLResolver is a [sasl.Resolver] whose files are yet to be read.
type SASLResolver struct {
	Default   []sasl.QOP
	Whitelist *iplist.Files
	Outside   []sasl.QOP
	ByPort    map[uint16][]sasl.QOP
}

// Open reads the whitelist, if there is one, and keeps it up to date until ctx ends.
func (c *SASLResolver) Open(ctx context.Context, log *slog.Logger) (_ *sasl.Resolver, err error) {
	resolver := &sasl.Resolver{Default: c.Default, Outside: c.Outside, ByPort: c.ByPort}
	if c.Whitelist != nil {
		resolver.Whitelist, err = iplist.Open(ctx, *c.Whitelist, log)
	}
	return resolver, err
}

const keySASLResolver = "hadoop.security.saslproperties.resolver.class"

func (r *reader) transferSecurity(kerberos bool) TransferSecurity {
	const (
		keyProtection = "dfs.data.transfer.protection"
		keyBits       = "dfs.encrypt.data.transfer.cipher.key.bitlength"
	)
	s := TransferSecurity{
		Tokens:         r.protection("dfs.block.access.token.enable"),
		ProtobufTokens: r.flag("dfs.block.access.token.protobuf.enable"),
		TokenAlgorithm: parsedOr(r, "hadoop.security.secret-manager.key-generator.algorithm", token.DefaultAlgorithm, token.ParseAlgorithm),

		Encrypt:             r.protection("dfs.encrypt.data.transfer"),
		OverwriteDownstream: r.protection("dfs.encrypt.data.overwrite.downstream.derived.qop"),
	}
	switch qops := parsedOr(r, keyProtection, nil, parseQOPs); {
	case qops != nil && kerberos:
		s.Protection = r.saslResolver(qops, "dfs.data.transfer.saslproperties.resolver.class", keySASLResolver)
	case qops != nil && !s.Encrypt:
		r.warn(keyProtection, "has no effect under simple authentication, in Hadoop too: data transfer is not protected; "+
			"turn on Kerberos, or set dfs.encrypt.data.transfer")
	}
	if kerberos || s.Encrypt {
		parsedOr(r, "hadoop.security.sasl.mechanism", "", oneOf("DIGEST-MD5"))
	}
	if !s.Encrypt && s.Protection == nil {
		return s // The rest has no effect, whatever it says.
	}

	s.Trust = r.trustLists()
	s.Downstream = parsedOr(r, "dfs.encrypt.data.overwrite.downstream.new.qop", nil, sasl.ParseQOPs)
	if s.Encrypt {
		s.Cipher = parsedOr(r, "dfs.encrypt.data.transfer.algorithm", "", parseCipher)
	}
	if s.Suite = parsedOr(r, "dfs.encrypt.data.transfer.cipher.suites", channel.NoSuite, channel.ParseSuite); s.Suite != channel.NoSuite {
		s.KeyBits = parsedOr(r, keyBits, 128, func(text string) (int, error) { return parseKeyBits(text, s.Suite) })
	}
	return s
}

// parseQOPs reads a list of qualities of protection, by their names in the configuration.
func parseQOPs(text string) (qops []sasl.QOP, _ error) {
	for _, name := range splitList(text) {
		qop, err := sasl.ParseQOP(name)
		if err != nil {
			return nil, err
		}
		qops = append(qops, qop)
	}
	if qops == nil {
		return nil, errors.New("want a list of authentication, integrity and privacy")
	}
	return qops, nil
}

func parseCipher(text string) (sasl.Cipher, error) {
	if cipher := sasl.Cipher(strings.ToLower(text)); slices.Contains(sasl.Ciphers(), cipher) {
		return cipher, nil
	}
	return "", errors.New("want 3des or rc4; AES is set in dfs.encrypt.data.transfer.cipher.suites")
}

func parseKeyBits(text string, suite channel.Suite) (int, error) {
	if bits, _ := parseInt(text); bits == 128 || suite == channel.AES && (bits == 192 || bits == 256) {
		return int(bits), nil
	}
	return 0, errors.New("want 128, 192 or 256 for AES, and 128 for SM4")
}

// saslResolver reads the resolver that the first of classKeys to be set names, around the given default qualities.
func (r *reader) saslResolver(qops []sasl.QOP, classKeys ...string) *SASLResolver {
	const byList, byPort = "WhitelistBasedResolver", "IngressPortBasedResolver"
	resolver, privacy, class := &SASLResolver{Default: qops}, []sasl.QOP{sasl.Privacy}, ""
	for i := 0; class == "" && i < len(classKeys); i++ {
		class = r.stockClass(classKeys[i], "org.apache.hadoop.security", "SaslPropertiesResolver", byList, byPort)
	}
	switch class {
	case byList:
		resolver.Whitelist = new(r.addressList("hadoop.security.sasl.", whitelists, whitelists.stock))
		resolver.Outside = parsedOr(r, "hadoop.rpc.protection.non-whitelist", privacy, parseQOPs)
	case byPort:
		resolver.ByPort = map[uint16][]sasl.QOP{}
		for _, port := range parsedOr(r, "ingress.port.sasl.configured.ports", nil, parsePorts) {
			resolver.ByPort[port] = parsedOr(r, "ingress.port.sasl.prop."+strconv.Itoa(int(port)), privacy, parseQOPs)
		}
	}
	return resolver
}

func parsePorts(text string) (ports []uint16, _ error) {
	for _, item := range splitList(text) {
		port, err := strconv.ParseUint(item, 10, 16)
		if err != nil {
			return nil, errors.New("want a list of ports")
		}
		ports = append(ports, uint16(port))
	}
	return ports, nil
}

// listKind is how the keys of a kind of address list are spelt, and where its files lie by default.
type listKind struct {
	word  string
	stock iplist.Files
}

var (
	whitelists = listKind{"whitelist", iplist.Files{Fixed: "/etc/hadoop/fixedwhitelist", Variable: "/etc/hadoop/whitelist", Loopback: true}}
	blacklists = listKind{"BlackList", iplist.Files{Fixed: "/etc/hadoop/fixedBlackList", Variable: "/etc/hadoop/blackList"}}
)

func (r *reader) trustLists() *TrustLists {
	const white, black = "WhitelistBasedTrustedChannelResolver", "BlackListBasedTrustedChannelResolver"
	class := r.stockClass("dfs.trustedchannel.resolver.class", "org.apache.hadoop.hdfs.protocol.datatransfer", "TrustedChannelResolver", white, black)
	kind, ok := map[string]listKind{white: whitelists, black: blacklists}[class]
	if !ok {
		return nil
	}
	server := r.addressList("dfs.datatransfer.server.", kind, kind.stock)
	client := r.addressList("dfs.datatransfer.client.", kind, server)
	if client.Variable == "" { // Hadoop then uses the server's, with no cache.
		client.Variable, client.Lifetime = server.Variable, server.Lifetime
	}
	return &TrustLists{Server: server, Client: client, Blacklist: class == black}
}

func (r *reader) addressList(prefix string, kind listKind, fallback iplist.Files) iplist.Files {
	path := func(text string) (string, error) { return text, nil }
	files := iplist.Files{Fixed: parsedOr(r, prefix+"fixed"+kind.word+".file", fallback.Fixed, path), Loopback: kind.stock.Loopback}
	if variable := prefix + "variable" + kind.word; r.protection(variable + ".enable") {
		files.Variable = parsedOr(r, variable+".file", fallback.Variable, path)
		files.Lifetime = durationOf(parsedOr(r, variable+".cache.secs", 3600, parseInt), time.Second)
	}
	return files
}
