package files

import (
	"strings"
	"testing"

	"ringnode/internal/cluster"
)

const keyTokens = "dfs.block.access.token.enable"

// needsTokens starts nodes that are to be protected, under a NameNode that gives out no keys.
func (r rig) needsTokens(t *testing.T) {
	for _, key := range []string{keyTokens, "dfs.encrypt.data.transfer"} {
		t.Run(key, func(t *testing.T) {
			node, err := r.NewNode(cluster.NodeOptions{Conf: cluster.Conf{key: "true"}})
			check(t, err)
			check(t, node.Launch(cluster.Ringnode))
			r.waitLogged(t, node, "the NameNode has block tokens off")
			if strings.Contains(node.Log(), "registered with the NameNode") {
				t.Error("it has joined the cluster")
			}
			check(t, node.Stop())
		})
	}
}

// stopsForTokens turns block tokens on at the NameNode, under nodes that have been serving without.
func (r rig) stopsForTokens(t *testing.T, nodes []*cluster.Node) {
	for _, node := range nodes {
		check(t, node.Freeze()) // Or the launcher would wait for their reports.
	}
	check(t, r.NameNode.Kill())
	r.NameNode.Conf[keyTokens], r.NameNode.Conf["dfs.namenode.safemode.threshold-pct"] = "true", "0"
	check(t, r.NameNode.Start(t.Context()))
	for _, node := range nodes {
		check(t, node.Thaw())
	}
	for _, node := range nodes {
		wantRefusal(t, node, keyTokens, "restart")
	}
	check(t, nodes[0].Start(t.Context(), cluster.Ringnode))
}
