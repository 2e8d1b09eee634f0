package config

import (
	"reflect"
	"testing"
)

func TestLifelinesAndResolution(t *testing.T) {
	node := mustLoad(t, siteOf(
		"dfs.nameservices=pair,dns",
		"dfs.ha.namenodes.pair=a,b",
		"dfs.namenode.rpc-address.pair.a=a:8020",
		"dfs.namenode.servicerpc-address.pair.a=a:8021",
		"dfs.namenode.lifeline.rpc-address.pair.a=a:8022",
		"dfs.namenode.rpc-address.pair.b=b:8020",
		"dfs.namenode.lifeline.rpc-address=other:8022",
		"dfs.namenode.rpc-address.dns=all:8020",
		"dfs.datanode.nameservices.resolution-enabled.dns=true",
	))
	want := []Nameservice{
		{ID: "pair", NameNodes: []NameNode{{ID: "a", Address: "a:8021", Lifeline: "a:8022"}, {ID: "b", Address: "b:8020"}}},
		{ID: "dns", NameNodes: []NameNode{{Address: "all:8020"}}, Resolve: true},
	}
	if !reflect.DeepEqual(node.Nameservices, want) {
		t.Errorf("got %+v, want %+v", node.Nameservices, want)
	}
	wantWarning(t, node, "")

	_, err := siteOf("dfs.namenode.lifeline.rpc-address=no-port").load(t)
	wantError(t, err, "dfs.namenode.lifeline.rpc-address")
}
