package config

import (
	"crypto/tls"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"ringnode/internal/authorize"
	"ringnode/internal/hadoop"
	"ringnode/internal/keystore"
	"ringnode/internal/rpc"
)

const sslServer = "ssl-server.xml"

// secureSite is a sound Kerberized configuration, with some keys changed. One with no value is left out.
func secureSite(changes ...string) files {
	values := map[string]string{
		keyAuthentication: "kerberos", keyTokens: "true", keyHTTPPolicy: "HTTPS_ONLY", "dfs.data.transfer.protection": "privacy",
		keyKeytab: "/dn.keytab", keyPrincipal: "dn/_HOST@A.TEST", "dfs.namenode.kerberos.principal": "nn/_HOST@A.TEST",
	}
	for _, change := range changes {
		key, value, _ := strings.Cut(change, "=")
		values[key] = value
	}
	var pairs []string
	for key, value := range values {
		pairs = append(pairs, key+"="+value)
	}
	return siteOf(pairs...).and(sslServer, "ssl.server.keystore.location=/dn.jks", "ssl.server.keystore.password= sesame ")
}

// and gives the files with one more, of key=value pairs.
func (f files) and(name string, pairs ...string) files {
	f = maps.Clone(f)
	f[name] = siteOf(pairs...)[hdfsSite]
	return f
}

func TestSecureStart(t *testing.T) {
	const noSASL, plainHTTP = "dfs.data.transfer.protection= ", "dfs.http.policy=HTTP_AND_HTTPS "
	const lowData, lowHTTP = "dfs.datanode.address=0.0.0.0:1004 ", "dfs.datanode.http.address=0.0.0.0:1006 "
	const waived = "ignore.secure.ports.for.testing=true "
	for changes, says := range map[string]string{
		"":                                     "",
		noSASL + lowData:                       "",
		plainHTTP + lowHTTP:                    "",
		noSASL + plainHTTP + lowData + lowHTTP: "",
		noSASL + plainHTTP + waived:            "",

		noSASL: "set dfs.data.transfer.protection",
		noSASL + "dfs.encrypt.data.transfer=true":    "set dfs.data.transfer.protection",
		noSASL + "dfs.datanode.address=0.0.0.0:0":    "a port below 1024",
		noSASL + "dfs.datanode.address=0.0.0.0:1024": "a port below 1024",
		plainHTTP + lowData:                          "set dfs.http.policy to HTTPS_ONLY",
		waived + keyTokens + "=false":                "set " + keyTokens,
		keyKeytab + "=":                              "set " + keyKeytab,
		keyPrincipal + "=":                           "set " + keyPrincipal,
		keyPrincipal + "=dn@A.TEST":                  "want a principal with a host",

		keyAuthentication + "=kerberso":             "want one of simple, kerberos",
		keyHTTPPolicy + "=HTTPS":                    "want one of HTTP_ONLY",
		"hadoop.security.authorization=yes":         "hadoop.security.authorization",
		"hadoop.rpc.protection=private":             "hadoop.rpc.protection",
		"hadoop.security.auth_to_local=RULE:1":      "want DEFAULT, or RULE",
		"hadoop.ssl.enabled.protocols=TLSv1":        "want TLSv1.2 or TLSv1.3",
		"hadoop.ssl.require.client.cert=true":       "set ssl.server.truststore.location in ssl-server.xml",
		"hadoop.ssl.server.conf=absent.xml":         "set ssl.server.keystore.location in absent.xml, which",
		"hadoop.proxyuser.gateway.hosts=10.0.0.0/x": "no range of addresses",
	} {
		t.Run(changes, func(t *testing.T) {
			if _, err := secureSite(strings.Fields(changes)...).load(t); says != "" {
				wantError(t, err, says)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

func TestWhoMayPassForANameNode(t *testing.T) {
	const key = "dfs.namenode.kerberos.principal"
	for changes, want := range map[string]string{
		"":                                    "nn/a@A.TEST nn/b@B.TEST",
		key + ".ns.nn2=hdfs/_HOST@A.TEST":     "nn/a@A.TEST nn/b@B.TEST hdfs/a@A.TEST",
		key + ".pattern={nn,hdfs}/?@[!B].T*T": "nn/a@A.TEST hdfs/a@A.TEST",
		key + ".pattern=*":                    "nn/a@A.TEST nn/b@B.TEST hdfs/a@A.TEST nnx/a@A.TEST",
	} {
		pattern := mustLoad(t, secureSite(strings.Fields(changes)...)).Security.Kerberos.NameNodes.Pattern
		var got []string
		for _, principal := range []string{"nn/a@A.TEST", "nn/b@B.TEST", "hdfs/a@A.TEST", "nnx/a@A.TEST"} {
			if pattern.MatchString(principal) {
				got = append(got, principal)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %v, want %s", changes, got, want)
		}
	}
	wantWarning(t, mustLoad(t, secureSite(key+"=")), "any service of the realm")
}

func TestWhereKerberosIsConfigured(t *testing.T) {
	t.Setenv("KRB5_CONFIG", "/one:/two")
	for _, tc := range []struct {
		system map[string]string
		want   Realms
	}{
		{nil, Realms{Files: []string{"/one", "/two"}}},
		{
			map[string]string{"java.security.krb5.conf": "/java", "java.security.krb5.realm": "A.TEST", "java.security.krb5.kdc": "a:750:b"},
			Realms{[]string{"/java"}, "A.TEST", []string{"a:750", "b"}},
		},
	} {
		node, err := Load(Source{Dir: secureSite(KeyDefaultFS + "=hdfs://nn").write(t), Properties: tc.system})
		if err != nil || !reflect.DeepEqual(node.Security.Realms, tc.want) {
			t.Errorf("%v: got %+v, %v", tc.system, node, err)
		}
	}
}

func TestServicePolicy(t *testing.T) {
	const on, policy = "hadoop.security.authorization=true", "hadoop-policy.xml"
	rules := []string{
		"security.service.authorization.default.acl= staff", "security.service.authorization.default.acl.blocked=mallory",
		"security.inter.datanode.protocol.acl=hdfs", "security.reconfiguration.protocol.acl= ",
		"security.client.datanode.protocol.hosts.blocked=10.0.0.1",
	}
	if services := mustLoad(t, secureSite().and(policy, rules...)).Security.Access.Services; services != nil {
		t.Errorf("without authorization: got %v", services)
	}
	all, _ := authorize.ParseHosts("*")
	one, _ := authorize.ParseHosts("10.0.0.1")
	blocked := authorize.ACL{Users: []string{"mallory"}}
	want := map[string]authorize.Service{
		rpc.ClientDatanodeProtocol:  {Allowed: authorize.ACL{Groups: []string{"staff"}}, Blocked: blocked, AllowedHosts: all, BlockedHosts: one},
		rpc.InterDatanodeProtocol:   {Allowed: authorize.ACL{Users: []string{"hdfs"}}, Blocked: blocked, AllowedHosts: all},
		rpc.ReconfigurationProtocol: {Blocked: blocked, AllowedHosts: all},
	}
	if got := mustLoad(t, secureSite(on).and(policy, rules...)).Security.Access.Services; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}

	wantWarning(t, mustLoad(t, secureSite(on)), "has no hadoop-policy.xml")
	broken := secureSite(on)
	broken[policy] = "<configuration>"
	_, err := broken.load(t)
	wantError(t, err, policy)
	_, err = secureSite(on, keyGroupMapping+"=a.LdapGroupsMapping").and(policy, "security.client.datanode.protocol.acl.blocked= guests").load(t)
	wantError(t, err, "block users by name")
}

func TestProxyUsers(t *testing.T) {
	proxies := mustLoad(t, siteOf("hadoop.proxyuser.a.b.hosts=*", "hadoop.proxyuser.a.b.groups=staff, ops", "hadoop.proxyuser.nowhere.users=*")).Security.Access.Proxies
	all, _ := authorize.ParseHosts("*")
	if want := map[string]authorize.Proxy{"a.b": {For: authorize.ACL{Groups: []string{"staff", "ops"}}, From: all}}; !reflect.DeepEqual(proxies, want) {
		t.Errorf("got %+v", proxies)
	}
}

func TestHTTPS(t *testing.T) {
	node := mustLoad(t, secureSite("hadoop.ssl.enabled.protocols=TLSv1.1,TLSv1.2", "hadoop.ssl.require.client.cert=true").and(sslServer,
		"ssl.server.keystore.location=/dn.p12", "ssl.server.keystore.type=PKCS12", "ssl.server.keystore.password= sesame ",
		"ssl.server.truststore.location=/trust.jks", "ssl.server.exclude.cipher.list=A,\n B", "ssl.server.stores.reload.interval=5"))
	want := &keystore.Server{
		Keys: keystore.Store{Path: "/dn.p12", Password: " sesame "}, Trust: &keystore.Store{Path: "/trust.jks"},
		ReloadEvery: 5 * time.Millisecond, MinVersion: tls.VersionTLS12, MaxVersion: tls.VersionTLS12, ExcludedCiphers: []string{"A", "B"},
	}
	got := node.Security.HTTPS
	got.OnlyCiphers = append([]string(nil), got.OnlyCiphers...)
	if !reflect.DeepEqual(got, want) || node.Addresses.HTTP != "" || node.Addresses.HTTPS != "0.0.0.0:9865" {
		t.Errorf("got %+v at %+v", got, node.Addresses)
	}
	if node := mustLoad(t, siteOf()); node.Security.HTTPS != nil || node.Addresses.HTTPS != "" {
		t.Errorf("by default: %+v", node.Addresses)
	}
}

func TestPasswordsFromHadoopsCredentialStore(t *testing.T) {
	const key = "ssl.server.keystore.password"
	provider := "localjceks://file" + filepath.Join(t.TempDir(), "dn.jceks")
	jvm := hadoop.JVM{Env: []string{"HADOOP_CREDSTORE_PASSWORD=outer"}}
	cmd, err := jvm.HDFS(t.Context(), "org.apache.hadoop.security.alias.CredentialShell", "create", key, "-value", "sesame", "-provider", provider)
	if err == nil {
		cmd.Stderr = os.Stderr
		err = cmd.Run()
	}
	if err != nil {
		t.Fatal(err)
	}
	with := func(pairs ...string) files {
		return secureSite().and(sslServer, append(pairs, "ssl.server.keystore.location=/dn.jks", key+"=********", "ssl.server.keystore.keypassword=clear")...)
	}
	wantKeys := func(f files, keyPassword keystore.Password, warning string) {
		t.Helper()
		node := mustLoad(t, f)
		if keys := node.Security.HTTPS.Keys; keys.Password != "sesame" || keys.KeyPassword != keyPassword {
			t.Errorf("got %q and %q", string(keys.Password), string(keys.KeyPassword))
		}
		wantWarning(t, node, warning)
	}

	_, err = with(keyProviders + "=" + provider).load(t)
	wantError(t, err, keyProviders, "the password is wrong")
	byFile := with(keyProviders+"="+provider, "hadoop.security.credstore.java-keystore-provider.password-file=outer.txt")
	byFile["outer.txt"] = "outer\n"
	wantKeys(byFile, "clear", "")

	t.Setenv("HADOOP_CREDSTORE_PASSWORD", "outer")
	wantKeys(with(keyProviders+"=user:///,"+provider), "clear", "user:/// is passed over")
	wantKeys(with(keyProviders+"="+provider+".absent,"+provider, "hadoop.security.credential.clear-text-fallback=false"), "", "no such file")
}
