package files

import (
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

const keyTokens = "dfs.block.access.token.enable"

// needsTokens starts nodes that are to be protected, under a NameNode that gives out no keys.
func (r rig) needsTokens(t *testing.T) {
	for _, key := range []string{keyTokens, "dfs.encrypt.data.transfer"} {
		t.Run(key, func(t *testing.T) {
			node, err := r.NewNode(cluster.NodeOptions{Conf: cluster.Conf{key: "true"}})
			expect.OK(t, err)
			expect.OK(t, node.Launch(cluster.Ringnode))
			r.waitLogged(t, node, "the NameNode has block tokens off")
			if strings.Contains(node.Log(), "registered with the NameNode") {
				t.Error("it has joined the cluster")
			}
			expect.OK(t, node.Stop())
		})
	}
}

// stopsForTokens turns block tokens on at the NameNode, under nodes that have been serving without.
func (r rig) stopsForTokens(t *testing.T, nodes []*cluster.Node) {
	for _, node := range nodes {
		expect.OK(t, node.Freeze()) // Or the launcher would wait for their reports.
	}
	expect.OK(t, r.NameNode.Kill())
	r.NameNode.Conf[keyTokens], r.NameNode.Conf["dfs.namenode.safemode.threshold-pct"] = "true", "0"
	expect.OK(t, r.NameNode.Start(t.Context()))
	for _, node := range nodes {
		expect.OK(t, node.Thaw())
	}
	for _, node := range nodes {
		wantRefusal(t, node, keyTokens, "restart")
	}
	expect.OK(t, nodes[0].Start(t.Context(), cluster.Ringnode))
}
