package limits

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

// patience only keeps a broken test from hanging.
const patience = time.Minute

var content = func() []byte {
	data := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}()

// rig has one node, and a client that tries nothing twice. So whatever the node drops is an error.
type rig struct {
	*cluster.Cluster
	node   *cluster.Node
	client *client.Client
}

// plainBinary has no race detector, whose shadow memory no cap could hold.
func plainBinary(t *testing.T) string {
	if named := os.Getenv("RINGNODE"); named != "" {
		return named
	}
	path := filepath.Join(t.TempDir(), "ringnode")
	if output, err := exec.Command("go", "build", "-o", path, "ringnode/cmd/ringnode").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return path
}

func TestLimits(t *testing.T) {
	c := clustertest.Start(t, cluster.Options{Binary: plainBinary(t), Nodes: cluster.Nodes(cluster.Ringnode), Conf: cluster.Conf{
		"dfs.replication": "1", "dfs.blocksize": "16m", "ringnode.loops": "2", "dfs.datanode.directoryscan.interval": "1s",
		"dfs.datanode.transfer.socket.send.buffer.size": "65536", // Or the kernel would hold what stalled readers leave.
	}})
	fs, err := client.Dial(t.Context(), client.Options{NameNodes: []string{c.NameNode.Addr}})
	expect.OK(t, err)
	t.Cleanup(fs.Close)
	r := rig{c, c.Node(0), fs}
	expect.OK(t, r.roundTrip(t.Context(), "/first", len(content)))

	t.Run("memory", r.testMemory)
	t.Run("descriptors", r.testDescriptors)
}

// restartUnder restarts the node under some options of ulimit.
func (r rig) restartUnder(t *testing.T, limits ...string) {
	r.node.Wrapper = []string{"sh", "-c", "ulimit " + strings.Join(limits, " && ulimit ") + ` && exec "$@"`, "sh"}
	expect.OK(t, r.node.Restart(t.Context(), cluster.Ringnode))
}

func (r rig) roundTrip(ctx context.Context, path string, length int) error {
	w, err := r.client.Create(ctx, path, client.CreateOptions{Flags: client.Create | client.Overwrite | client.SyncBlock})
	if err != nil {
		return err
	}
	_, err = w.Write(content[:length])
	if err := errors.Join(err, w.Close()); err != nil {
		return err
	}
	return r.readBack(ctx, path, length)
}

func (r rig) readBack(ctx context.Context, path string, length int) error {
	file, err := r.client.Locate(ctx, path)
	if err != nil {
		return err
	}
	reader := r.client.NewReader(ctx)
	defer reader.Close()
	reader.Reset(file, 0, file.Size)
	got, err := io.ReadAll(reader)
	if err == nil && !bytes.Equal(got, content[:length]) {
		err = fmt.Errorf("%s reads back as %d other bytes", path, len(got))
	}
	return err
}

// wantUnharmed expects the node to serve, with every volume and every replica.
func (r rig) wantUnharmed(t *testing.T) {
	t.Helper()
	expect.OK(t, r.readBack(t.Context(), "/first", len(content)))
	expect.OK(t, r.roundTrip(t.Context(), "/probe", 3<<20))
	state, err := r.NameNode.State(t.Context())
	if expect.OK(t, err); state.NumLiveDataNodes != 1 || state.VolumeFailuresTotal != 0 {
		t.Errorf("the NameNode has %+v", state)
	}
	if harm := regexp.MustCompile(`.*(is corrupt|forgetting a replica|level=ERROR).*`).FindString(r.node.Log()); harm != "" {
		t.Errorf("the node logged: %s", harm)
	}
}

func (r rig) awaitLog(t *testing.T, pattern string) {
	t.Helper()
	expect.OK(t, r.WaitFor(t.Context(), "the log to have "+pattern, func(context.Context) error {
		if !regexp.MustCompile(pattern).MatchString(r.node.Log()) {
			return errors.New("it does not")
		}
		return nil
	}))
}

// dial gives a connection that lasts as long as the test.
func dial(t *testing.T, address string) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	expect.OK(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	expect.OK(t, conn.SetDeadline(time.Now().Add(patience)))
	return conn.(*net.TCPConn)
}

// crowd opens n connections, and has them all do something at once.
func crowd(t *testing.T, n int, address string, do func(i int, conn *net.TCPConn) error) {
	t.Helper()
	var all errgroup.Group
	for i := range n {
		conn := dial(t, address)
		all.Go(func() error { return do(i, conn) })
	}
	expect.OK(t, all.Wait())
}

func (r rig) awaitHTTP(t *testing.T) {
	t.Helper()
	expect.OK(t, r.WaitFor(t.Context(), "the HTTP port to answer", func(ctx context.Context) error {
		return r.node.Bean(ctx, "Hadoop:service=DataNode,name=DataNodeInfo", new(struct{}))
	}))
}
