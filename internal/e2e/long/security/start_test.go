package security

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

func wantRefusal(t *testing.T, node *cluster.Node, says string) {
	t.Helper()
	expect.OK(t, node.Launch(cluster.Ringnode))
	if status, err := node.WaitExit(t.Context()); err != nil || status != 1 {
		t.Errorf("exit status %d, %v", status, err)
	}
	if err := contains(node.Log(), says); err != nil {
		t.Error(err)
	}
}

func (r *rig) refuseStarts(t *testing.T) {
	for says, conf := range map[string]cluster.Conf{
		"set dfs.http.policy to HTTPS_ONLY": {"dfs.http.policy": "HTTP_AND_HTTPS"},
		"has no key for dn/elsewhere@":      {"dfs.datanode.hostname": "Elsewhere"},
		"the password is wrong":             {"ssl.server.keystore.password": "not-" + cluster.StorePassword},
	} {
		node := r.newNode(t, conf)
		wantRefusal(t, node, says)
		if strings.Contains(node.Log(), cluster.StorePassword) {
			t.Errorf("a password is in the log:\n%s", node.Log())
		}
		wantUntouched(t, node)
	}
}

func wantUntouched(t *testing.T, node *cluster.Node) {
	t.Helper()
	if _, err := os.Stat(node.Volumes[0]); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the volume of %v was touched: %v", node, err)
	}
}

// refuseWeakerNameNode starts nodes that want more of the NameNode than it offers, or want it to be another.
func (r *rig) refuseWeakerNameNode(t *testing.T) {
	for says, conf := range map[string]cluster.Conf{
		"no common protection":    {"hadoop.rpc.protection": "privacy"},
		"the server calls itself": {"dfs.namenode.kerberos.principal": "other/_HOST@" + r.KDC.Realm},
	} {
		node := r.newNode(t, conf)
		expect.OK(t, node.Launch(cluster.Ringnode))
		r.eventually(t, "the node's complaint", func() error { return contains(node.Log(), says) })
		expect.OK(t, node.Stop())
		wantUntouched(t, node)
	}
}

// usePrivilegedPorts runs a node that has no power but to open low ports. Its peers and clients skip SASL with it.
func (r *rig) usePrivilegedPorts(t *testing.T) {
	if first, _ := os.ReadFile("/proc/sys/net/ipv4/ip_unprivileged_port_start"); os.Geteuid() != 0 || string(first) != "1024\n" {
		t.Skip("needs root, on a kernel that guards the ports below 1024")
	}
	var free []string
	for port := 1023; len(free) < 2 && port > 600; port-- {
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			free = append(free, listener.Addr().String())
			expect.OK(t, listener.Close())
		}
	}
	if len(free) < 2 {
		t.Skip("needs CAP_NET_BIND_SERVICE")
	}
	node := r.newNode(t, cluster.Conf{"dfs.datanode.address": free[0], "dfs.datanode.http.address": free[1], "dfs.http.policy": "HTTP_ONLY"})
	node.Addr, node.HTTPAddr = free[0], free[1]

	node.Wrapper = []string{"setpriv", "--inh-caps=-all", "--bounding-set=-all"}
	wantRefusal(t, node, "CAP_NET_BIND_SERVICE")

	node.Wrapper = []string{"setpriv", "--inh-caps=-all", "--bounding-set=-all,+net_bind_service"}
	expect.OK(t, node.Start(t.Context(), cluster.Ringnode))
	r.writeThrough(t, r.Node(1), node, r.Node(0))
	r.writeThrough(t, r.Node(0), node, r.Node(1))
	r.writeThrough(t, node)
}
