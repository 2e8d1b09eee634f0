package config

import (
	"strings"
	"testing"
)

func TestWebProtectionsThatCannotBeGivenStopTheStart(t *testing.T) {
	const filter = keyFilters + "=org.apache.hadoop.security.AuthenticationFilterInitializer"
	for _, pairs := range [][]string{
		{keyWebAuthentication + "type=ldap", filter},
		{keyWebAuthentication + "simple.anonymous.allowed=no", filter},
		{keyWebAuthentication + "kerberos.principal=dn/_HOST", keyWebAuthentication + "type=kerberos", filter},
		{keyFilters + "=com.example.SiteAuthFilterInitializer"},
		{"hadoop.security.instrumentation.requires.admin=yes"},
	} {
		key, _, _ := strings.Cut(pairs[0], "=")
		for _, name := range []string{coreSite, hdfsSite} {
			_, err := files{name: siteOf(pairs...)[hdfsSite]}.load(t)
			wantError(t, err, name+":2: "+key)
		}
	}
}

func TestPropertiesHideSecrets(t *testing.T) {
	const secret = "=hunter2"
	node, err := siteOf("ssl.server.keystore.keypassword"+secret, "fs.s3a.bucket.b.secret.key"+secret, "fs.azure.account.key.x"+secret,
		"fs.s3a.session.token"+secret, "site.pin"+secret, keySensitive+"=pin$", "shown=${site.pin}").load(t)
	if err != nil {
		t.Fatal(err)
	}
	values := map[string]string{}
	for _, p := range node.Properties() {
		if values[p.Key] = p.Value; strings.Contains(p.Value, secret[1:]) {
			t.Errorf("%s is shown", p.Key)
		}
	}
	if values["shown"] != "${site.pin}" || values["dfs.blocksize"] != "134217728" {
		t.Errorf("got %v", values)
	}
}
