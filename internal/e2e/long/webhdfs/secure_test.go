package webhdfs

import (
	"encoding/json"
	"net/http"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// exercise takes every path on which a client shows a token or a key, on a cluster of four ringnodes.
func (r *rig) exercise(t *testing.T) {
	node := r.Node(0)
	r.stripe(t, "/striped", "XOR-2-1-1024k")
	data := content[:5*mib+1]
	for _, path := range []string{"/file", "/striped/file"} {
		u := r.begin(t, node, put, path, "op=CREATE&replication=3", data[:3*mib])
		t.Run("death in "+path, func(t *testing.T) {
			r.killOne(t, r.holders(t, path, 3))
			u.finish(data[3*mib:]).want(t, http.StatusCreated)
			r.wantContent(t, node, path, "", data)
			r.checksum(t, node, path)
		})
	}
	r.create(t, node, "/log", "", content[:1000])
	expect.OK(t, r.WaitReplication(t.Context(), "/log", 3))
	u := r.begin(t, node, post, "/log", "op=APPEND", content[1000:mib])
	r.waitVisible(t, node, "/log", mib/2)
	r.killOne(t, r.holders(t, "/log", 3))
	u.finish(content[mib:2*mib]).want(t, http.StatusOK)
	r.wantContent(t, node, "/log", "", content[:2*mib])
}

func fourRingnodes() []cluster.NodeOptions { return make([]cluster.NodeOptions, 4) }

// TestDelegationToken runs over HTTPS, with privacy on RPC and on the data port.
func TestDelegationToken(t *testing.T) {
	t.Parallel()
	r := start(t, cluster.Options{Nodes: fourRingnodes(), Kerberos: &cluster.Kerberos{Protection: "privacy"}, Conf: cluster.Conf{
		"dfs.encrypt.data.transfer.cipher.suites": "AES/CTR/NoPadding",
	}})
	var reply struct{ Token struct{ URLString string } }
	granted := r.send(t.Context(), get, address("https", r.NameNode.HTTPSAddr, "/", "op=GETDELEGATIONTOKEN&user.name=ann"), nil)
	expect.OK(t, json.Unmarshal(granted.want(t, http.StatusOK).body, &reply))
	r.identity = "user.name=" + r.superuser + "&delegation=" + reply.Token.URLString
	t.Run("files", r.exercise)
	if owner := r.describe(t, "/file").Owner; owner != "ann" {
		t.Errorf("the file belongs to %q, not to the token's owner", owner)
	}

	r.ask(t, r.Node(0), get, "/file", "op=OPEN&delegation=", nil).want(t, http.StatusForbidden, "SIMPLE authentication is not enabled")
	r.ask(t, r.Node(0), get, "/file", "op=OPEN&delegation=nonsense", nil).want(t, http.StatusForbidden, "not a delegation token")
	r.send(t.Context(), put, address("https", r.NameNode.HTTPSAddr, "/", "op=CANCELDELEGATIONTOKEN&user.name=ann&token="+reply.Token.URLString), nil).
		want(t, http.StatusOK)
	r.ask(t, r.Node(0), get, "/file", "op=OPEN", nil).want(t, http.StatusForbidden, `"exception":"InvalidToken"`)
}

// TestNameservice has two NameNodes, block tokens, and data ports that are encrypted under the NameNode's keys.
func TestNameservice(t *testing.T) {
	t.Parallel()
	r := start(t, cluster.Options{Nodes: fourRingnodes(), Nameservices: []cluster.Nameservice{{ID: "pair", NameNodes: 2}}, Conf: cluster.Conf{
		"dfs.block.access.token.enable": "true", "dfs.encrypt.data.transfer": "true", "dfs.encrypt.data.transfer.cipher.suites": "AES/CTR/NoPadding",
	}})
	t.Run("curl", r.testCurl) // These two follow the NameNode's redirects, so every node must be a ringnode.
	t.Run("python", r.testPython)
	t.Run("files", r.exercise)

	u := r.begin(t, r.Node(0), put, "/across", "op=CREATE&blocksize=1048576", content[:3*mib/2])
	r.waitVisible(t, r.Node(0), "/across", 3*mib/2)
	expect.OK(t, r.NameNodes[0].Kill())
	done := make(chan answer)
	go func() { done <- u.finish(content[3*mib/2 : 4*mib]) }() // While no NameNode is active.
	expect.OK(t, r.NameNodes[1].Activate(t.Context()))
	(<-done).want(t, http.StatusCreated)
	r.wantContent(t, r.Node(1), "/across", "", content[:4*mib])
}
