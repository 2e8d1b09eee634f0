package config

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

func TestClientNameNodes(t *testing.T) {
	node := mustLoad(t, siteOf(
		"dfs.nameservices=pair,far", "dfs.internal.nameservices=pair", "dfs.ha.namenodes.pair=a,b",
		"dfs.namenode.rpc-address.pair.a=a:1", "dfs.namenode.servicerpc-address.pair.a=a:2", "dfs.namenode.rpc-address.pair.b=b:1",
		"dfs.namenode.rpc-address.far=far:1", "dfs.namenode.rpc-address.routers=r:1", "dfs.namenode.rpc-address.unlisted=u:1",
		"ringnode.webhdfs.namenodes=routers, router:8888",
	))
	want := ClientNameNodes{
		Nameservices: map[string][]string{"pair": {"a:1", "b:1"}, "far": {"far:1"}, "routers": {"r:1"}},
		Addresses:    []string{"a:1", "b:1", "far:1", "r:1", "router:8888", "nn:8020"},
	}
	if got := node.WebHDFS.NameNodes; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	wantWarning(t, node, "")
	_, err := siteOf("ringnode.webhdfs.namenodes=router").load(t)
	wantError(t, err, `"router" is neither host:port nor a nameservice`)
}

const hostFilter = keyFilterHandlers + "=org.apache.hadoop.hdfs.server.datanode.web.HostRestrictingAuthorizationFilterHandler"

func TestWebHDFSGuards(t *testing.T) {
	w := mustLoad(t, siteOf(hostFilter, keyHostRules+"=ann,10.0.0.0/8,/a,b|*,*,/public", "dfs.webhdfs.rest-csrf.enabled=true")).WebHDFS
	if want := (&HostRules{{"ann", netip.MustParsePrefix("10.0.0.0/8"), "/a,b"}, {User: "*", Dir: "/public"}}); !reflect.DeepEqual(w.Hosts, want) {
		t.Errorf("got %v, want %v", w.Hosts, want)
	}
	if browser := w.CSRF.Browsers[0]; !browser.MatchString("Mozilla/5.0") || browser.MatchString("no Mozilla") || w.CSRF.Header != "X-XSRF-HEADER" {
		t.Errorf("got %+v", w.CSRF)
	}
	if w := mustLoad(t, siteOf(hostFilter)).WebHDFS; w.Hosts == nil || w.CSRF != nil {
		t.Errorf("the host filter without rules must let nobody read: got %+v", w)
	}
}

func TestGuardThatCannotBeKeptStopsWebHDFS(t *testing.T) {
	for want, pairs := range map[string][]string{
		"com.example.Filter":   {keyFilterHandlers + "=com.example.Filter"},
		"want user,network":    {hostFilter, keyHostRules + "=ann,/a"},
		"want * or network":    {hostFilter, keyHostRules + "=ann,host,/a"},
		"error parsing regexp": {"dfs.webhdfs.user.provider.user.pattern=(?!root).*"},
	} {
		node := mustLoad(t, siteOf(pairs...))
		wantWarning(t, node, want)
		if !strings.Contains(node.WebHDFS.Refusal, want) {
			t.Errorf("got the refusal %q, want %q in it", node.WebHDFS.Refusal, want)
		}
	}
}
