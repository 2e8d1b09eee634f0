package webhdfs

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os/user"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const mib = 1 << 20

// pattern is an endless stream of which no part repeats.
func pattern() io.Reader { return rand.NewChaCha8([32]byte{}) }

// content is where the tests' files are cut from.
var content = func() []byte {
	data := make([]byte, 24*mib)
	_, _ = io.ReadFull(pattern(), data)
	return data
}()

// rig is a cluster in which everyone may write.
type rig struct {
	*cluster.Cluster
	http      *http.Client
	superuser string
	identity  string // What a query says of its user.
}

func start(t *testing.T, options cluster.Options) *rig {
	r := &rig{Cluster: clustertest.Start(t, options), identity: "user.name=ann", superuser: cluster.AdminPrincipal}
	if r.KDC == nil {
		self, err := user.Current()
		expect.OK(t, err)
		r.superuser = self.Username
	}
	r.http = r.HTTPClient()
	r.http.Timeout = 0
	r.admin(t, http.MethodPut, "/", "op=SETPERMISSION&permission=777")
	return r
}

// answer is a whole response, or why there is none.
type answer struct {
	status int
	header http.Header
	body   []byte
	err    error
}

func (a answer) String() string { return fmt.Sprintf("%d %.600q (%v)", a.status, a.body, a.err) }

// class is the Java class of an error.
func (a answer) class() string {
	var body struct {
		RemoteException struct{ JavaClassName string }
	}
	_ = json.Unmarshal(a.body, &body) // Anything else has no class.
	return body.RemoteException.JavaClassName
}

func (a answer) want(t *testing.T, status int, parts ...string) answer {
	t.Helper()
	if a.err != nil || a.status != status {
		t.Fatalf("got %v, want %d", a, status)
	}
	for _, part := range parts {
		if !bytes.Contains(a.body, []byte(part)) {
			t.Fatalf("got %v, want %q in it", a, part)
		}
	}
	return a
}

func (r *rig) send(ctx context.Context, method, address string, body io.Reader) answer {
	request, err := http.NewRequestWithContext(ctx, method, address, body)
	if err != nil {
		return answer{err: err}
	}
	response, err := r.http.Do(request)
	if err != nil {
		return answer{err: err}
	}
	data, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, data, errors.Join(err, response.Body.Close())}
}

func address(scheme, host, path, query string) string {
	return (&url.URL{Scheme: scheme, Host: host, Path: "/webhdfs/v1" + path, RawQuery: query}).String()
}

// askNameNode asks as the superuser.
func (r *rig) askNameNode(ctx context.Context, method, path, query string) answer {
	return r.send(ctx, method, address("http", r.Active().HTTPAddr, path, query+"&user.name="+r.superuser), nil)
}

func (r *rig) admin(t *testing.T, method, path, query string) []byte {
	t.Helper()
	return r.askNameNode(t.Context(), method, path, query).want(t, http.StatusOK).body
}

// url is what a NameNode's redirect to a node would be. Parameters in query win.
func (r *rig) url(node *cluster.Node, path, query string) string {
	query += "&" + r.identity + "&namenoderpcaddress=" + strings.TrimPrefix(r.URI(), "hdfs://")
	if r.KDC != nil {
		return address("https", node.HTTPSAddr, path, query)
	}
	return address("http", node.HTTPAddr, path, query)
}

func (r *rig) ask(t *testing.T, node *cluster.Node, method, path, query string, body []byte) answer {
	return r.send(t.Context(), method, r.url(node, path, query), bytes.NewReader(body))
}

func (r *rig) create(t *testing.T, node *cluster.Node, path, query string, data []byte) {
	t.Helper()
	r.ask(t, node, http.MethodPut, path, "op=CREATE&"+query, data).want(t, http.StatusCreated)
}

func (r *rig) append(t *testing.T, node *cluster.Node, path string, data []byte) {
	t.Helper()
	r.ask(t, node, http.MethodPost, path, "op=APPEND", data).want(t, http.StatusOK)
}

func (r *rig) wantContent(t *testing.T, node *cluster.Node, path, query string, want []byte) {
	t.Helper()
	if got := r.ask(t, node, http.MethodGet, path, "op=OPEN&"+query, nil).want(t, http.StatusOK).body; !bytes.Equal(got, want) {
		t.Fatalf("%s?%s through %v: got %d bytes that are not the %d wanted", path, query, node, len(got), len(want))
	}
}

func (r *rig) checksum(t *testing.T, node *cluster.Node, path string) string {
	t.Helper()
	return string(r.ask(t, node, http.MethodGet, path, "op=GETFILECHECKSUM", nil).want(t, http.StatusOK).body)
}

// stripe makes a directory with an erasure coding policy.
func (r *rig) stripe(t *testing.T, dir, policy string) {
	t.Helper()
	r.admin(t, http.MethodPut, "/", "op=ENABLEECPOLICY&ecpolicy="+policy)
	r.admin(t, http.MethodPut, dir, "op=MKDIRS&permission=777")
	r.admin(t, http.MethodPut, dir, "op=SETECPOLICY&ecpolicy="+policy)
}

// upload is a chunked request in progress.
type upload struct {
	body   *io.PipeWriter
	answer chan answer
}

func (r *rig) begin(t *testing.T, node *cluster.Node, method, path, query string, first []byte) *upload {
	t.Helper()
	reader, writer := io.Pipe()
	u := &upload{writer, make(chan answer, 1)}
	go func() { u.answer <- r.send(t.Context(), method, r.url(node, path, query), reader) }()
	t.Cleanup(u.breakOff)
	if _, err := writer.Write(first); err != nil {
		t.Fatalf("%v: %v", err, <-u.answer)
	}
	return u
}

func (u *upload) finish(rest []byte) answer {
	_, _ = u.body.Write(rest) // The answer says why it failed.
	_ = u.body.Close()
	return <-u.answer
}

func (u *upload) breakOff() { _ = u.body.CloseWithError(errors.New("broken off")) }

// waitVisible waits until a node shows readers at least so much of a file, and checks that against content.
func (r *rig) waitVisible(t *testing.T, node *cluster.Node, path string, size int) {
	t.Helper()
	expect.OK(t, r.WaitFor(t.Context(), "the upload to show", func(ctx context.Context) error {
		got := r.send(ctx, http.MethodGet, r.url(node, path, "op=OPEN"), nil)
		if got.status != http.StatusOK || len(got.body) < size || !bytes.HasPrefix(content, got.body) {
			return fmt.Errorf("%d bytes: %.80v", len(got.body), got)
		}
		return nil
	}))
}

// holders waits until so many nodes have a replica of a file's last block, and returns them. For a group, those of its first units.
func (r *rig) holders(t *testing.T, path string, count int) (nodes []*cluster.Node) {
	t.Helper()
	expect.OK(t, r.WaitFor(t.Context(), "replicas of "+path, func(ctx context.Context) error {
		var located struct {
			LocatedBlocks struct {
				LastLocatedBlock struct{ Block struct{ BlockID int64 } }
			}
		}
		got := r.askNameNode(ctx, http.MethodGet, path, "op=GET_BLOCK_LOCATIONS")
		err := json.Unmarshal(got.body, &located)
		id, units := located.LocatedBlocks.LastLocatedBlock.Block.BlockID, 1
		if err != nil || id == 0 {
			return fmt.Errorf("no block: %v", got)
		}
		nodes = nil
		if id < 0 {
			units = count
		}
		for unit := range int64(units) {
			for _, node := range r.Nodes() {
				if _, _, err := node.ReplicaFiles(id + unit); err == nil {
					nodes = append(nodes, node)
				}
			}
		}
		if len(nodes) < count {
			return fmt.Errorf("on %v", nodes)
		}
		return nil
	}))
	return nodes
}

// killOne kills the first of some nodes that is a ringnode but the first, which serves the tests' requests.
func (r *rig) killOne(t *testing.T, nodes []*cluster.Node) *cluster.Node {
	t.Helper()
	for _, node := range nodes {
		if node != r.Node(0) && node.Make() == cluster.Ringnode && node.Running() {
			expect.OK(t, node.Kill())
			t.Cleanup(func() { expect.OK(t, node.Start(context.WithoutCancel(t.Context()), cluster.Ringnode)) })
			return node
		}
	}
	t.Fatalf("none of %v can be spared", nodes)
	return nil
}
