package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestNameservices(t *testing.T) {
	const (
		rpc = keyClientAddress
		ha  = "fs.defaultFS=hdfs://a dfs.nameservices=a dfs.ha.namenodes.a=x,y "
	)
	for _, tc := range []struct{ pairs, want, warning, err string }{
		{pairs: "fs.default.name=nn:9000", want: "[{ [{ nn:9000 }] false}]"},
		{pairs: "fs.defaultFS=HDFS://nn/path", want: "[{ [{ nn:8020 }] false}]"},
		{pairs: "fs.defaultFS=hdfs://[::1]", want: "[{ [{ [::1]:8020 }] false}]"},
		{pairs: "fs.defaultFS=viewfs://v " + rpc + "=nn:1 " + keyServiceAddress + "=nn:2", want: "[{ [{ nn:2 }] false}]"},
		{pairs: "dfs.federation.nameservices=a,b " + rpc + ".a=a:1 " + rpc + ".b=b:1", want: "[{a [{ a:1 }] false} {b [{ b:1 }] false}]"},
		{pairs: "dfs.nameservices=a,b dfs.internal.nameservices=b " + rpc + ".a=a:1 " + rpc + ".b=b:1", want: "[{b [{ b:1 }] false}]"},
		{pairs: "dfs.nameservices=a,b fs.defaultFS=hdfs://nn", want: "[{a [{ nn:8020 }] false}]", warning: "listed twice"},
		{pairs: ha + rpc + ".a.x=x:1", want: "[{a [{x x:1 }] false}]", warning: rpc + ".a.y is not set"},
		{pairs: ha, err: rpc + ".a.x and " + rpc + ".a.y"},
		{pairs: "", err: "no NameNode address"},
		{pairs: "fs.defaultFS=hdfs:///", err: "no NameNode address"},
		{pairs: "fs.defaultFS=hdfs://nn:port", err: "no port"},
		{pairs: rpc + "=nn", err: "want host:port"},
		{pairs: "dfs.nameservices=a dfs.internal.nameservices=b", err: `does not list "b"`},
	} {
		node, err := Load(Source{Dir: siteOf(strings.Fields(tc.pairs)...).write(t)})
		if tc.err != "" {
			wantError(t, err, tc.err)
			continue
		}
		if err != nil || fmt.Sprint(node.Nameservices) != tc.want {
			t.Fatalf("%s: got %+v, %v; want %s", tc.pairs, node, err, tc.want)
		}
		wantWarning(t, node, tc.warning)
	}
}
