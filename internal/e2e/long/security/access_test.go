package security

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

// accessConf lets gateway act for hdfs and ann, and bars mallory.
var accessConf = cluster.Conf{
	"hadoop.proxyuser.gateway.users":                "hdfs,ann",
	"hadoop.proxyuser.gateway.hosts":                "localhost",
	"security.client.datanode.protocol.acl.blocked": "mallory",
}

// guardIPCPort holds both makes to one table.
func (r *rig) guardIPCPort(t *testing.T) {
	as := map[string][]string{}
	for _, name := range []string{"ann", "mallory", "gateway"} {
		expect.OK(t, r.KDC.AddPrincipal(t.Context(), name))
		as[name] = []string{"as", name + "@" + r.KDC.Realm, r.KDC.Keytab(name)}
	}
	for _, tc := range []struct{ user, actsFor, command, refusal string }{
		{"ann", "", "-getDatanodeInfo", ""},
		{"ann", "", "-triggerBlockReport", "Permission denied"},
		{"ann", "hdfs", "-triggerBlockReport", "is not allowed to impersonate hdfs"},
		{"mallory", "", "-getBalancerBandwidth", "denied by configured ACL"},
		{"gateway", "hdfs", "-triggerBlockReport", ""},
		{"gateway", "ann", "-triggerBlockReport", "Permission denied"},
		{"gateway", "bob", "-getBalancerBandwidth", "is not allowed to impersonate bob"},
	} {
		for _, node := range r.Nodes()[:2] {
			words := as[tc.user]
			if tc.actsFor != "" {
				words = append(words, "for", tc.actsFor)
			}
			_, err := r.try(append(words, "dfsadmin", tc.command, node.IPCAddr)...)
			if (err != nil) != (tc.refusal != "") || !strings.Contains(fmt.Sprint(err), tc.refusal) {
				t.Errorf("%+v on %v: got %v", tc, node.Make(), err)
			}
		}
	}
}

func (r *rig) serveHTTPS(t *testing.T) {
	node := r.Node(0)
	var bean struct{ Version string }
	if err := node.Bean(t.Context(), "Hadoop:service=DataNode,name=DataNodeInfo", &bean); err != nil || bean.Version == "" {
		t.Errorf("got %+v, %v", bean, err)
	}
	if got := clustertest.LiveNodes(t, r.Cluster)[node.Addr].InfoSecureAddr; got != node.HTTPSAddr {
		t.Errorf("the NameNode sends HTTPS clients to %s, want %s", got, node.HTTPSAddr)
	}
	if conn, err := net.Dial("tcp", node.HTTPAddr); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("the plain HTTP port: got %v, %v", conn, err)
	}
	if strings.Contains(node.Log(), cluster.StorePassword) {
		t.Error("the key store's password is in the log")
	}
}
