package security

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// TestTicketsAndKeysRunOut gives the DataNodes tickets that last seconds, under a NameNode that makes a new block key at
// every check of its heartbeats. The keys also encrypt the data port.
func TestTicketsAndKeysRunOut(t *testing.T) {
	const ticketLife, clockSkew = 12 * time.Second, 10 * time.Second
	r := startRig(t, cluster.Kerberos{Protection: "privacy", KDCOptions: cluster.KDCOptions{ClockSkew: clockSkew}}, cluster.Conf{
		"dfs.block.access.key.update.interval":    "0",
		"dfs.block.access.token.lifetime":         "1",
		"dfs.encrypt.data.transfer":               "true",
		"dfs.encrypt.data.transfer.cipher.suites": "AES/CTR/NoPadding",
	})
	expect.OK(t, r.KDC.Admin(t.Context(), "modprinc", "-maxlife", ticketLife.String(), cluster.DataNodePrincipal))
	r.addNodes(t, cluster.Ringnode, cluster.Ringnode, cluster.Ringnode)
	nodes := r.Nodes()
	r.recoverLease(t, nodes[0], nodes[1:]...) // So that it holds a ticket for its peers too.
	ticketsRefused := time.Now().Add(ticketLife + clockSkew)

	held, first, keys := r.begin(t, 1000, nodes...), r.put(t, 1000, nodes...), map[string]bool{}
	r.eventually(t, "the first tickets to be refused, and more keys than the nodes registered with", func() error {
		if key := r.do(t, "keyId", first.path); !keys[key] {
			keys[key] = true
			r.flush(t, held, 1000)
			r.writeThrough(t, nodes...)
		}
		if len(keys) < 4 || time.Now().Before(ticketsRefused) {
			return fmt.Errorf("%d keys so far", len(keys))
		}
		return nil
	})
	r.do(t, "close", held.path)
	r.verify(t, held, nodes...)
	r.recoverLease(t, nodes[0], nodes[1:]...)
	r.replicateFrom(t, nodes[0])

	// Only a new connection shows the NameNode a ticket.
	expect.OK(t, r.NameNode.Restart(t.Context()))
	r.eventually(t, "the client to leave its connection to the old NameNode", func() error { // It does not repeat a create.
		_, err := r.try("keyId", first.path)
		return err
	})
	r.writeThrough(t, nodes...)
	r.verify(t, first, nodes...)
	for _, node := range nodes {
		if renewals := strings.Count(node.Log(), "renewed the Kerberos ticket"); renewals < 2 {
			t.Errorf("%v renewed its ticket %d times", node, renewals)
		}
	}
}
