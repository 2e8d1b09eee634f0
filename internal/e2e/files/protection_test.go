package files

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"ringnode/internal/cluster"
)

const keyTokens = "dfs.block.access.token.enable"

func (r rig) refusesProtections(t *testing.T) {
	for _, tc := range []struct{ key, value, file string }{
		{keyTokens, "true", "hdfs-site.xml"},
		{"dfs.encrypt.data.transfer", "true", "hdfs-site.xml"},
		{"dfs.data.transfer.protection", "privacy", "hdfs-site.xml"},
	} {
		t.Run(tc.key, func(t *testing.T) {
			node, err := r.NewNode(cluster.NodeOptions{Conf: cluster.Conf{tc.key: tc.value}})
			check(t, err)
			check(t, node.Launch(cluster.Ringnode))
			wantRefusal(t, node, tc.file, tc.key, "does not support")
			wantAbsent(t, node.Volumes[0])
		})
	}
}

// refusesTokens turns block tokens on at the NameNode alone, so nodes learn of them only when they register.
func (r rig) refusesTokens(t *testing.T, nodes []*cluster.Node) {
	for _, node := range nodes {
		check(t, node.Freeze()) // Or the launcher would wait for their reports.
	}
	check(t, r.NameNode.Kill())
	r.setOnNameNode(t, keyTokens, "true")
	r.setOnNameNode(t, "dfs.namenode.safemode.threshold-pct", "0")
	check(t, r.NameNode.Start(t.Context()))

	t.Run("while running", func(t *testing.T) {
		for _, node := range nodes {
			check(t, node.Thaw())
		}
		for _, node := range nodes {
			wantRefusal(t, node, keyTokens)
		}
	})
	t.Run("at the start", func(t *testing.T) {
		node, err := r.NewNode(cluster.NodeOptions{})
		check(t, err)
		check(t, node.Launch(cluster.Ringnode))
		wantRefusal(t, node, keyTokens)
	})
}

// setOnNameNode sets a key for the NameNode's next start.
func (r rig) setOnNameNode(t *testing.T, key, value string) {
	t.Helper()
	const end = "</configuration>"
	site := filepath.Join(r.ConfDir(), "hdfs-site.xml")
	property := "<property><name>" + key + "</name><value>" + value + "</value></property>"
	check(t, os.WriteFile(site, bytes.Replace(readFile(t, site), []byte(end), []byte(property+end), 1), 0o644))
}
