package handover

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/user"
	"strings"
	"syscall"
	"testing"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

// takesTheVolumes begins a script that says it is prepared, and waits until the volumes are free.
const takesTheVolumes = `#!/bin/sh
read offer <&3
echo '{"kind":"prepared","version":1,"pid":'$$'}' >&3
read released <&3
`

func TestReload(t *testing.T) {
	r := startRig(t, nil)
	t.Run("WebHDFS calls in flight", r.testWebHDFS)
	t.Run("with the NameNode away", func(t *testing.T) {
		expect.OK(t, r.NameNode.Freeze())
		defer func() { expect.OK(t, r.NameNode.Thaw()) }()
		r.failToReload(t, "reach the NameNodes", "--timeout", "1s")
		expect.OK(t, r.connects())
	})

	l := r.startLoad(t)
	l.awaitProgress(t)
	stopConnecting := keepChecking(t, "connecting", 10*time.Millisecond, r.connects)
	stopAsking := keepChecking(t, "asking the NameNode", 500*time.Millisecond, r.isFresh)
	underLoad := func(name string, test func(*testing.T)) {
		t.Run(name, func(t *testing.T) {
			defer r.point(t, r.ringnode)
			test(t)
			l.awaitProgress(t)
		})
	}

	underLoad("to another binary", func(t *testing.T) {
		program, err := os.ReadFile(r.ringnode)
		expect.OK(t, err)
		want := r.install(t, program)
		if r.reload(t); binaryOf(t, r.pid(t)) != want {
			t.Errorf("the node runs %s, want %s", binaryOf(t, r.pid(t)), want)
		}
	})
	underLoad("again and again, before the writers are back", func(t *testing.T) {
		for range 4 {
			r.reload(t)
		}
	})
	underLoad("to the other engine", func(t *testing.T) {
		r.configure(t, cluster.Conf{"ringnode.engine": "epoll"})
		logged := len(r.node.Log())
		if r.reload(t); !strings.Contains(r.node.Log()[logged:], "engine=epoll") {
			t.Error("the new process is not on epoll")
		}
	})
	underLoad("and back, by SIGHUP", func(t *testing.T) {
		logged := len(r.node.Log())
		expect.OK(t, syscall.Kill(r.node.PID(), syscall.SIGHUP))
		expect.OK(t, r.WaitFor(t.Context(), "the handover", func(context.Context) error {
			if !strings.Contains(r.node.Log()[logged:], "handed over") {
				return errors.New("the log does not tell of one")
			}
			return nil
		}))
	})
	underLoad("to a binary that fails early", func(t *testing.T) {
		r.install(t, []byte("#!/bin/sh\nexit 3\n"))
		r.failToReload(t, "exit status 3")
		r.point(t, r.ringnode)
		r.configure(t, cluster.Conf{"dfs.blocksize": "big"})
		r.failToReload(t, "dfs.blocksize")
	})
	underLoad("to one that cannot load the volumes", func(t *testing.T) {
		r.configure(t, cluster.Conf{"dfs.datanode.data.dir": r.node.Volumes[0] + "," + r.Node(1).Volumes[0]})
		r.failToReload(t, "in_use.lock")
	})
	underLoad("to one that dies late", func(t *testing.T) {
		r.install(t, []byte(takesTheVolumes+"kill -9 $$\n"))
		r.failToReload(t, "signal 9")
	})
	underLoad("to one that hangs for longer than the stale interval", func(t *testing.T) {
		r.install(t, []byte(takesTheVolumes+"sleep 600\n"))
		r.failToReload(t, "did not load the volumes", "--timeout", fmt.Sprint(staleInterval+3*time.Second))
	})
	underLoad("with a client on another host", func(t *testing.T) {
		_, err := fmt.Fprintln(l.Input, "remote")
		expect.OK(t, err)
		l.awaitProgress(t)
		r.reload(t)
	})

	l.finish(t)
	stopConnecting()
	stopAsking()
	clustertest.Healthy(t, r.Cluster, "/")
	last := r.pid(t)
	expect.OK(t, r.node.Stop())
	if err := syscall.Kill(last, 0); !errors.Is(err, syscall.ESRCH) {
		t.Errorf("process %d has outlived the first: %v", last, err)
	}
}

// TestReloadOfASecureNode has a new process log in, fetch the block keys and take over HTTPS.
func TestReloadOfASecureNode(t *testing.T) {
	r := startRig(t, &cluster.Kerberos{Protection: "privacy"})
	l := r.startLoad(t)
	l.awaitProgress(t)
	stopAsking := keepChecking(t, "asking over HTTPS", 50*time.Millisecond, func() error { return r.isReady("https://" + r.node.HTTPSAddr) })
	t.Run("with a keytab that is missing", func(t *testing.T) {
		r.configure(t, cluster.Conf{"dfs.datanode.keytab.file": r.link + ".keytab"})
		r.failToReload(t, ".keytab")
	})
	r.reload(t)
	l.awaitProgress(t)
	r.install(t, []byte(takesTheVolumes))
	r.failToReload(t, "exit status 0")
	l.awaitProgress(t)
	l.finish(t)
	stopAsking()
}

// testWebHDFS has an upload and a download, each of the only replica, span a reload.
func (r *rig) testWebHDFS(t *testing.T) {
	content := make([]byte, 24<<20) // More than the sockets on the way can hold.
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	self, err := user.Current()
	expect.OK(t, err)
	call := func(method, query string, body io.Reader) (*http.Response, error) {
		url := fmt.Sprintf("http://%s/webhdfs/v1/web?%s&user.name=%s&namenoderpcaddress=%s",
			r.node.HTTPAddr, query, self.Username, strings.TrimPrefix(r.URI(), "hdfs://"))
		request, err := http.NewRequestWithContext(t.Context(), method, url, body)
		if err != nil {
			return nil, err
		}
		request.Close = true
		return http.DefaultClient.Do(request)
	}

	body, feed := io.Pipe()
	uploaded := make(chan error, 1)
	go func() {
		response, err := call(http.MethodPut, "op=CREATE&replication=1", body)
		if err == nil {
			if text, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusCreated {
				err = fmt.Errorf("%s: %s", response.Status, text)
			}
			_ = response.Body.Close()
		}
		uploaded <- err
	}()
	_, err = feed.Write(content[:20<<20])
	expect.OK(t, err)
	r.reload(t)
	_, err = feed.Write(content[20<<20:])
	expect.OK(t, errors.Join(err, feed.Close(), <-uploaded))

	response, err := call(http.MethodGet, "op=OPEN", nil)
	expect.OK(t, err)
	defer func() { _ = response.Body.Close() }()
	r.reload(t)
	if got, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(got, content) {
		t.Errorf("downloaded %d bytes, which are not the %d uploaded: %v", len(got), len(content), err)
	}
}
