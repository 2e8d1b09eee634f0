package config

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"ringnode/internal/channel"
	"ringnode/internal/iplist"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
)

const (
	encrypting  = "dfs.encrypt.data.transfer=true "
	encryptWith = "dfs.encrypt.data.transfer."
	trustedBy   = "dfs.trustedchannel.resolver.class=org.apache.hadoop.hdfs.protocol.datatransfer."
	resolvedBy  = "saslproperties.resolver.class=org.apache.hadoop.security."
)

func TestTransferSecurityKeys(t *testing.T) {
	private, signed := []sasl.QOP{sasl.Privacy}, []sasl.QOP{sasl.Integrity}
	for pairs, change := range map[string]func(*TransferSecurity){
		"": func(*TransferSecurity) {},
		"dfs.block.access.token.protobuf.enable=true hadoop.security.secret-manager.key-generator.algorithm=hmacsha256": func(s *TransferSecurity) {
			s.ProtobufTokens, s.TokenAlgorithm = true, "HmacSHA256"
		},
		"dfs.data.transfer.protection=Integrity,privacy " + encryptWith + "algorithm=unread " + encryptWith + "cipher.suites=SM4/CTR/NoPadding": func(s *TransferSecurity) {
			s.Protection.Default, s.Suite, s.KeyBits = []sasl.QOP{sasl.Integrity, sasl.Privacy}, channel.SM4, 128
		},
		encrypting + encryptWith + "algorithm=RC4 " + encryptWith + "cipher.suites=AES/CTR/NoPadding " + encryptWith + "cipher.key.bitlength=192": func(s *TransferSecurity) {
			s.Encrypt, s.Cipher, s.Suite, s.KeyBits = true, sasl.RC4, channel.AES, 192
		},
		"dfs.encrypt.data.overwrite.downstream.derived.qop=true dfs.encrypt.data.overwrite.downstream.new.qop=auth-int": func(s *TransferSecurity) {
			s.OverwriteDownstream, s.Downstream = true, signed
		},
		"hadoop.security." + resolvedBy + "WhitelistBasedResolver hadoop.rpc.protection.non-whitelist=integrity " +
			"hadoop.security.sasl.variablewhitelist.enable=true": func(s *TransferSecurity) {
			s.Protection.Outside = signed
			s.Protection.Whitelist = &iplist.Files{Fixed: "/etc/hadoop/fixedwhitelist", Variable: "/etc/hadoop/whitelist", Lifetime: time.Hour, Loopback: true}
		},
		"hadoop.security." + resolvedBy + "WhitelistBasedResolver dfs.data.transfer." + resolvedBy + "IngressPortBasedResolver " +
			"ingress.port.sasl.configured.ports=1,2 ingress.port.sasl.prop.2=integrity": func(s *TransferSecurity) {
			s.Protection.ByPort = map[uint16][]sasl.QOP{1: private, 2: signed}
		},
		trustedBy + "TrustedChannelResolver": func(*TransferSecurity) {},
		trustedBy + "WhitelistBasedTrustedChannelResolver dfs.datatransfer.server.fixedwhitelist.file=/white": func(s *TransferSecurity) {
			list := iplist.Files{Fixed: "/white", Loopback: true}
			s.Trust = &TrustLists{Server: list, Client: list}
		},
		trustedBy + "BlackListBasedTrustedChannelResolver dfs.datatransfer.client.fixedBlackList.file=/black " +
			"dfs.datatransfer.server.variableBlackList.enable=true dfs.datatransfer.server.variableBlackList.cache.secs=5": func(s *TransferSecurity) {
			server := iplist.Files{Fixed: "/etc/hadoop/fixedBlackList", Variable: "/etc/hadoop/blackList", Lifetime: 5 * time.Second}
			s.Trust = &TrustLists{Server: server, Client: server, Blacklist: true}
			s.Trust.Client.Fixed = "/black"
		},
	} {
		want := TransferSecurity{Tokens: true, TokenAlgorithm: token.DefaultAlgorithm, Protection: &SASLResolver{Default: private}}
		change(&want)
		if got := mustLoad(t, secureSite(strings.Fields(pairs)...)).Security.Transfer; !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v, %+v, %+v\nwant %+v, %+v, %+v", pairs, got, got.Protection, got.Trust, want, want.Protection, want.Trust)
		}
	}
}

func TestProtectionThatCannotBeGivenStopsTheStart(t *testing.T) {
	for pairs, advice := range map[string]string{
		"dfs.data.transfer.protection=auth-conf":                                                    "want one of authentication, integrity, privacy",
		"dfs.data.transfer.protection=,":                                                            "want a list of",
		"hadoop.security.secret-manager.key-generator.algorithm=HmacSM3":                            "want one of HmacMD5",
		"hadoop.security.sasl.mechanism=SCRAM-SHA-256":                                              "DIGEST-MD5",
		"dfs.trustedchannel.resolver.class=com.example.Resolver":                                    "runs no Java classes",
		"dfs.data.transfer.saslproperties.resolver.class=com.example.Resolver":                      "runs no Java classes",
		"dfs.encrypt.data.overwrite.downstream.new.qop=privacy":                                     "want a list of auth, auth-int",
		encrypting + encryptWith + "algorithm=AES/CTR/NoPadding":                                    "cipher.suites",
		encryptWith + "cipher.suites=AES/GCM/NoPadding":                                             "want AES/CTR/NoPadding",
		encryptWith + "cipher.suites=AES/CTR/NoPadding " + encryptWith + "cipher.key.bitlength=64":  "want 128, 192 or 256",
		encryptWith + "cipher.suites=SM4/CTR/NoPadding " + encryptWith + "cipher.key.bitlength=256": "128 for SM4",
	} {
		fields := strings.Fields(pairs)
		key, _, _ := strings.Cut(fields[len(fields)-1], "=")
		_, err := secureSite(fields...).load(t)
		wantError(t, err, key, advice)
	}
}

func TestTransferProtectionWithoutKerberosWarns(t *testing.T) {
	node := mustLoad(t, siteOf("dfs.data.transfer.protection=privacy"))
	if wantWarning(t, node, "data transfer is not protected"); node.Security.Transfer.Protection != nil {
		t.Error("clients make no handshake here, and the node would ask for one")
	}
}
