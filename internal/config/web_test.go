package config

import (
	"maps"
	"slices"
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

func TestPatternThatOnlyJavaKnowsHidesEveryValue(t *testing.T) {
	node := mustLoad(t, siteOf(keySensitive+`=site\.(?!public)`, "site.pin=hunter2"))
	wantWarning(t, node, "hides every value")
	if shown := slices.DeleteFunc(node.Properties(), func(p Property) bool { return p.Secret }); len(shown) > 0 {
		t.Errorf("shown: %v", shown)
	}
}

func TestSiteHeaderReplacesTheDefaultInAnyCase(t *testing.T) {
	got := mustLoad(t, siteOf("hadoop.http.header.X-FRAME-OPTIONS=DENY", "hadoop.http.header.X-XSS-Protection=0")).Web.Headers
	want := map[string]string{"X-Frame-Options": "DENY", "X-Xss-Protection": "0", "X-Content-Type-Options": "nosniff", "Cache-Control": "no-cache"}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestPropertiesHideSecrets(t *testing.T) {
	const secret = "=hunter2"
	node, err := siteOf("ssl.server.keystore.keypassword"+secret, "fs.s3a.bucket.b.secret.key"+secret, "fs.azure.account.key.x"+secret,
		"spark.hadoop.fs.azure.account.key.x"+secret, "ha.zookeeper.auth"+secret,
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

func TestErrorsHideThePasswordInAURL(t *testing.T) {
	_, err := siteOf("ringnode.tracing.endpoint=http://ada:hunter2@localhost:4318").load(t)
	if err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "@localhost:4318") {
		t.Errorf("got %v", err)
	}
}
