package handover

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
	"ringnode/internal/store/layout"
)

const staleInterval = 8 * time.Second

// rig is a cluster whose first node runs from a symbolic link, which the tests point at other binaries.
type rig struct {
	*cluster.Cluster
	node     *cluster.Node
	ringnode string
	link     string
	installs int
}

func startRig(t *testing.T, kerberos *cluster.Kerberos) *rig {
	cache, err := hadoop.CacheDir() // No socket may be under /tmp.
	expect.OK(t, err)
	expect.OK(t, os.MkdirAll(cache, 0o755))
	sockets, err := os.MkdirTemp(cache, "sockets")
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, os.RemoveAll(sockets)) })
	binaries := t.TempDir()

	r := &rig{link: filepath.Join(binaries, "ringnode")}
	r.Cluster = clustertest.Start(t, cluster.Options{Nodes: cluster.Nodes(cluster.Ringnode), Kerberos: kerberos, Conf: cluster.Conf{
		"dfs.block.access.token.enable":        "true",
		"dfs.client.read.shortcircuit":         "true",
		"dfs.domain.socket.path":               filepath.Join(sockets, "dn._PORT"),
		"dfs.namenode.stale.datanode.interval": fmt.Sprint(staleInterval.Milliseconds()),
	}})
	r.node = r.Node(0)
	r.ringnode = binaryOf(t, r.node.PID())
	r.point(t, r.ringnode)
	r.node.Wrapper = []string{"sh", "-c", `shift; exec "$0" "$@"`, r.link}
	expect.OK(t, r.node.Restart(t.Context(), cluster.Ringnode))
	return r
}

func binaryOf(t *testing.T, pid int) string {
	path, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", pid))
	expect.OK(t, err)
	return path
}

func (r *rig) point(t *testing.T, binary string) {
	expect.OK(t, os.Symlink(binary, r.link+".new"))
	expect.OK(t, os.Rename(r.link+".new", r.link))
}

// install puts a program in the place of the node's binary.
func (r *rig) install(t *testing.T, program []byte) (path string) {
	r.installs++
	path = fmt.Sprint(r.link, "-", r.installs)
	expect.OK(t, os.WriteFile(path, program, 0o755))
	r.point(t, path)
	return path
}

// configure changes the node's files until the test ends.
func (r *rig) configure(t *testing.T, changes cluster.Conf) {
	old := r.node.Conf
	r.node.Conf = old.With(changes)
	expect.OK(t, r.node.WriteConf())
	t.Cleanup(func() {
		r.node.Conf = old
		expect.OK(t, r.node.WriteConf())
	})
}

// pid is that of the process that has the volumes.
func (r *rig) pid(t *testing.T) int {
	t.Helper()
	pid, err := layout.Holder(r.node.Volumes[0])
	expect.OK(t, err)
	return pid
}

func (r *rig) tryReload(args ...string) (string, error) {
	output, err := exec.Command(r.ringnode, append([]string{"--config", r.node.ConfDir, "reload"}, args...)...).CombinedOutput()
	return string(output), err
}

func (r *rig) reload(t *testing.T, args ...string) {
	t.Helper()
	old, began := r.pid(t), time.Now()
	output, err := r.tryReload(args...)
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	if pid := r.pid(t); pid == old || !strings.Contains(output, fmt.Sprintf("process %d.", pid)) {
		t.Fatalf("the volumes went from process %d to %d, and the command says: %s", old, pid, output)
	}
	t.Logf("reloaded in %v", time.Since(began).Round(time.Millisecond))
}

// failToReload goes by the first process, which passes the request on.
func (r *rig) failToReload(t *testing.T, says string, args ...string) {
	t.Helper()
	old := r.pid(t)
	output, err := r.tryReload(append(args, "--pid", strconv.Itoa(r.node.PID()))...)
	if err == nil || !strings.Contains(output, says) || !strings.Contains(output, fmt.Sprintf("Process %d goes on", old)) {
		t.Errorf("got %v: %s\nwant a failure that says %q", err, output, says)
	}
	if pid := r.pid(t); pid != old {
		t.Errorf("the volumes went from process %d to %d", old, pid)
	}
}
