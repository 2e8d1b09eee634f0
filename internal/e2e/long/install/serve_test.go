package install

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const (
	nobody              = 65534
	defaultLockedMemory = 8 << 20
)

// serve has three nodes of the installation store a file on io_uring, and then another with io_uring denied.
func (i installation) serve(t *testing.T, denyRing string) {
	c := clustertest.Start(t, cluster.Options{Binary: i.path("bin/ringnode"), Conf: cluster.Conf{"dfs.blocksize": "4m"}})
	expect.OK(t, os.Chmod(c.Dir, 0o755))
	user, asUser := ordinaryUser()
	for range 3 {
		node, err := c.NewNode(cluster.NodeOptions{})
		expect.OK(t, err)
		expect.OK(t, os.MkdirAll(node.Volumes[0], 0o755))
		expect.OK(t, os.Chown(node.Volumes[0], user, -1))
	}

	var stored []byte // What all the files hold, in the order of their names.
	for round, tc := range []struct {
		engine  string
		wrapper []string
	}{{"io_uring", asUser}, {"epoll", append(slices.Clip(asUser), denyRing)}} {
		t.Run(tc.engine, func(t *testing.T) {
			for _, node := range c.Nodes() {
				node.Wrapper = tc.wrapper
				expect.OK(t, node.Restart(t.Context(), cluster.Ringnode))
			}
			data, local, path := make([]byte, 10<<20+17), filepath.Join(t.TempDir(), "file"), fmt.Sprint("/file", round)
			_, _ = rand.Read(data) // It never fails.
			expect.OK(t, os.WriteFile(local, data, 0o644))
			clustertest.HDFS(t, c, "dfs", "-put", local, path)
			stored = append(stored, data...)
			if got := clustertest.HDFS(t, c, "dfs", "-cat", "/file*"); got != string(stored) {
				t.Errorf("read %d bytes that are not the %d written", len(got), len(stored))
			}
			expect.OK(t, c.WaitReplication(t.Context(), path, 3))
			clustertest.Healthy(t, c, "/")

			for _, node := range c.Nodes() {
				wantLine(t, procFile(t, node, "status"), `Uid:(\t%d){4}`, user)
				wantLine(t, procFile(t, node, "status"), `CapEff:\t0+`)
				wantLine(t, procFile(t, node, "limits"), `Max locked memory( +%d){2} .*`, defaultLockedMemory)
				page := metrics(t, node)
				wantLine(t, page, `ringnode_engine_loops{engine="%s"} [1-9]\d*`, tc.engine)
				if busy := regexp.MustCompile(`(?m)^ringnode_engine_loops.* [1-9]\d*$`).FindAllString(page, -1); len(busy) != 1 {
					t.Errorf("%v runs %q", node, busy)
				}
			}
		})
	}
}

// ordinaryUser returns a user who is not root, and the words that run a command as that user under the default limit.
func ordinaryUser() (uid int, wrapper []string) {
	wrapper = []string{"prlimit", fmt.Sprint("--memlock=", defaultLockedMemory)}
	if os.Getuid() != 0 {
		return os.Getuid(), wrapper
	}
	return nobody, append(wrapper, "setpriv", fmt.Sprint("--reuid=", nobody), fmt.Sprint("--regid=", nobody), "--clear-groups", "--pdeathsig=keep")
}

func procFile(t *testing.T, node *cluster.Node, name string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", node.PID(), name))
	expect.OK(t, err)
	return string(text)
}

func metrics(t *testing.T, node *cluster.Node) string {
	reply, err := http.Get("http://" + node.HTTPAddr + "/metrics")
	expect.OK(t, err)
	defer func() { _ = reply.Body.Close() }()
	page, err := io.ReadAll(reply.Body)
	expect.OK(t, err)
	return string(page)
}

func wantLine(t *testing.T, text, format string, args ...any) {
	t.Helper()
	if pattern := fmt.Sprintf(format, args...); !regexp.MustCompile("(?m)^" + pattern + "$").MatchString(text) {
		t.Errorf("no line matches %s in:\n%.2000s", pattern, text)
	}
}
