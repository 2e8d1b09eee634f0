package webhdfs

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

const (
	get, put, post = http.MethodGet, http.MethodPut, http.MethodPost

	// stripedPolicy has three data units and two of parity.
	stripedPolicy = "RS-3-2-1024k"
)

var sources = os.DirFS("testdata")

// TestWebHDFS has six ringnodes, of which the first takes the requests, and a Java DataNode to compare with.
func TestWebHDFS(t *testing.T) {
	t.Parallel()
	keys := "jceks://file" + filepath.Join(t.TempDir(), "keys.jceks")
	makeKey, err := hadoop.JVM{}.Program(t.Context(), sources, "Zone", "key", keys)
	expect.OK(t, err)
	run(t, makeKey)
	ring := cluster.Ringnode
	r := start(t, cluster.Options{Nodes: cluster.Nodes(ring, ring, ring, ring, ring, ring, cluster.Java), Conf: cluster.Conf{
		"hadoop.security.key.provider.path": keys, "hadoop.proxyuser.ann.hosts": "*", "hadoop.proxyuser.ann.users": "bob",
	}})
	r.stripe(t, "/striped", stripedPolicy)

	t.Run("memory", r.testMemory)
	t.Run("healthy", func(t *testing.T) {
		for name, test := range map[string]func(*testing.T){
			"as Java": r.testAsJava, "layouts": r.testLayouts, "zone": r.testZone,
			"broken create": r.testBrokenCreate, "broken append": r.testBrokenAppend, "corruption": r.testCorruption,
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				test(t)
			})
		}
	})
	t.Run("death in a create", r.testDeathInCreate)
	t.Run("death in an append", r.testDeathInAppend)
	t.Run("death in a striped create", r.testDeathInStripedCreate)
}

func (r *rig) java() *cluster.Node { return r.Node(len(r.Nodes()) - 1) }

// testAsJava sends the same requests to both makes, each in a directory of its own, and compares what comes of them.
func (r *rig) testAsJava(t *testing.T) {
	requests := []struct {
		method, path, query string
		size                int
	}{
		{put, "/plain", "op=CREATE", 1000},
		{put, "/plain", "op=CREATE", 1},
		{put, "/plain", "op=create&overwrite=TRUE&replication=2&blocksize=1024&permission=600&buffersize=7", 3000},
		{put, "/plain", "op=CREATE&createflag=create%252Coverwrite%252Csync_block&blocksize=2048&replication=null", 5000},
		{put, "/empty", "op=CREATE&permission=0", 0},
		{put, "/a b+c%&=?#é;/x", "op=CREATE&permission=1777&unmaskedpermission=666", 10},
		{put, "/proxied", "op=CREATE&doas=bob", 10},
		{put, "/nameless", "op=CREATE&user.name=", 10},
		{put, "/not proxied", "op=CREATE&doas=eve", 0},
		{put, "/no/parent", "op=CREATE&createparent=false", 0},
		{put, "/plain/below", "op=CREATE", 0},
		{put, "/a:b", "op=CREATE", 0},
		{put, "/absent", "op=CREATE&createflag=overwrite", 0},
		{put, "/bad", "op=CREATE&createflag=nonsense", 0},
		{put, "/bad", "op=CREATE&replication=0", 0},
		{put, "/bad", "op=CREATE&replication=600", 0},
		{put, "/bad", "op=CREATE&permission=8", 0},
		{put, "/bad", "op=CREATE&overwrite=yes", 0},
		{put, "/bad", "op=CREATE&user.name=a%20b", 0},
		{http.MethodOptions, "/plain", "op=CREATE", 0},
		{post, "/plain", "op=APPEND", 0},
		{post, "/plain", "op=APPEND", 100},
		{post, "/plain", "op=APPEND", 1044}, // To the end of a block.
		{post, "/plain", "op=APPEND", 2049},
		{post, "/plain", "op=APPEND&user.name=eve", 0},
		{post, "/absent", "op=APPEND", 0},
		{get, "/plain", "op=OPEN", 0},
		{get, "/plain", "op=OPEN&offset=2047&length=2", 0},
		{get, "/plain", "op=OPEN&offset=5&length=9223372036854775807", 0},
		{get, "/plain", "op=OPEN&length=0", 0},
		{get, "/plain", "op=OPEN&offset=8193", 0},
		{get, "/plain", "op=OPEN&offset=8194", 0},
		{get, "/plain", "op=OPEN&offset=-1", 0},
		{get, "/plain", "op=OPEN&length=x", 0},
		{get, "/empty", "op=OPEN", 0},
		{get, "/empty", "op=OPEN&user.name=" + r.superuser, 0},
		{get, "/absent", "op=OPEN", 0},
		{get, "", "op=OPEN", 0},
		{get, "/plain", "op=GETFILECHECKSUM", 0},
		{get, "/proxied", "op=GETFILECHECKSUM", 0},
		{get, "/empty", "op=GETFILECHECKSUM&user.name=" + r.superuser, 0},
		{get, "/absent", "op=GETFILECHECKSUM", 0},
		{get, "/plain", "op=CREATE", 0},
		{get, "/plain", "op=LISTSTATUS", 0},
		{get, "/plain", "", 0},
	}
	outcomes := map[cluster.Make][]string{}
	for _, node := range []*cluster.Node{r.Node(0), r.java()} {
		dir := fmt.Sprintf("/%v", node.Make())
		r.admin(t, put, dir, "op=MKDIRS&permission=777")
		for _, request := range requests {
			got := r.ask(t, node, request.method, dir+request.path, request.query, content[:request.size])
			expect.OK(t, got.err)
			outcome := fmt.Sprint(got.status, " ", got.class(), " ", r.describe(t, dir+request.path))
			for _, name := range []string{"Content-Type", "Location", "Access-Control-Allow-Origin", "Access-Control-Allow-Methods", "Access-Control-Allow-Headers", "Access-Control-Max-Age"} {
				outcome += " " + strings.NewReplacer("\xe9", "%C3%A9", dir, "").Replace(got.header.Get(name)) // Java sends é in Latin-1.
			}
			if got.class() == "" {
				outcome += fmt.Sprintf(" %q", got.body)
			}
			outcomes[node.Make()] = append(outcomes[node.Make()], outcome)
		}
	}
	for i, request := range requests {
		if ours, theirs := outcomes[cluster.Ringnode][i], outcomes[cluster.Java][i]; ours != theirs {
			t.Errorf("%v:\n ringnode: %.400s\n     Java: %.400s", request, ours, theirs)
		}
	}
}

// status is what a request decides of a file. It is zero if there is none.
type status struct {
	Length, BlockSize, Replication int
	Owner, Permission, ECPolicy    string
}

func (r *rig) describe(t *testing.T, path string) status {
	t.Helper()
	var body struct{ FileStatus status }
	if got := r.askNameNode(t.Context(), get, path, "op=GETFILESTATUS"); json.Unmarshal(got.body, &body) != nil {
		t.Errorf("the status of %s: %v", path, got)
	}
	return body.FileStatus
}

// testLayouts has each make read what the other wrote, at sizes around the ends of cells, stripes and blocks.
func (r *rig) testLayouts(t *testing.T) {
	for _, dir := range []string{"/replicated", "/striped"} {
		for _, size := range []int{0, 1, mib + 1, 3 * mib, 6 * mib, 11*mib - 1} {
			ours, theirs, data := fmt.Sprint(dir, "/ours", size), fmt.Sprint(dir, "/theirs", size), content[:size]
			r.create(t, r.Node(0), ours, "blocksize=2097152", data)
			r.create(t, r.java(), theirs, "blocksize=2097152", data)
			r.wantContent(t, r.java(), ours, "", data)
			r.wantContent(t, r.Node(0), theirs, "", data)
			r.wantContent(t, r.Node(0), theirs, fmt.Sprintf("offset=%d&length=%d", size/3, size/2), data[size/3:][:size/2])
			if got, want := r.describe(t, ours), r.describe(t, theirs); got != want {
				t.Errorf("%s is %+v, want %+v", ours, got, want)
			}
			if got, want := r.checksum(t, r.Node(0), ours), r.checksum(t, r.java(), theirs); got != want {
				t.Errorf("%s has checksum %s, want %s", ours, got, want)
			}
		}
	}
	r.ask(t, r.Node(0), post, "/striped/ours1", "op=APPEND", content[:1]).want(t, http.StatusForbidden, "Append on EC file")

	r.admin(t, put, "/replicated", "op=ALLOWSNAPSHOT")
	r.admin(t, put, "/replicated", "op=CREATESNAPSHOT&snapshotname=s")
	before := r.checksum(t, r.Node(0), "/replicated/ours1")
	r.append(t, r.Node(0), "/replicated/ours1", content[1:1000])
	r.wantContent(t, r.Node(0), "/replicated/.snapshot/s/ours1", "", content[:1])
	if got := r.checksum(t, r.Node(0), "/replicated/.snapshot/s/ours1"); got != before {
		t.Errorf("the snapshot has checksum %s, want %s", got, before)
	}
}

func (r *rig) testZone(t *testing.T) {
	_, err := r.Java(t.Context(), sources, "Zone", "zone")
	expect.OK(t, err)
	listing := string(r.admin(t, get, "/zone", "op=LISTSTATUS"))
	for _, request := range [][3]string{
		{get, "/zone/secret", "op=OPEN"}, {post, "/zone/secret", "op=APPEND"},
		{put, "/zone/secret", "op=CREATE&overwrite=true"}, {put, "/zone/new/file", "op=CREATE"},
	} {
		r.ask(t, r.Node(0), request[0], request[1], request[2], content[:4*mib]).want(t, http.StatusBadRequest, "encryption zone")
	}
	if after := string(r.admin(t, get, "/zone", "op=LISTSTATUS")); after != listing {
		t.Errorf("the zone was %s, and is %s", listing, after)
	}
	// Hadoop's own client asks for the ciphertext by name, and decrypts it.
	raw := r.ask(t, r.java(), get, "/.reserved/raw/zone/secret", "op=OPEN&user.name="+r.superuser, nil).want(t, http.StatusOK)
	r.wantContent(t, r.Node(0), "/.reserved/raw/zone/secret", "user.name="+r.superuser, raw.body)
	if got := clustertest.HDFS(t, r.Cluster, "dfs", "-cat", "webhdfs://"+r.NameNode.HTTPAddr+"/zone/secret"); got != "plain text" {
		t.Errorf("Hadoop's client reads %q", got)
	}
}
