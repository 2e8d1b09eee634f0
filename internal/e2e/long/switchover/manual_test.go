package switchover

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

// standIns replace what needs an installation, root or systemd. The test is the service manager, at the other end of the shell's
// standard input and output.
const standIns = `set -e
exec 3>&1 >&2
ringnode() { "$RINGNODE" "$@"; }
sudo() { shift 2; "$@"; }
systemctl() { echo "$*" >&3; read -r; }
`

var services = map[string]cluster.Make{"ringnode": cluster.Ringnode, "hadoop-hdfs-datanode": cluster.Java}

// commandsUnder returns the first block of commands under a heading of the manual's page.
func commandsUnder(t *testing.T, heading string) string {
	page, err := os.ReadFile("../../../../docs/switching.md")
	expect.OK(t, err)
	_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	_, block, _ := strings.Cut(section, "```sh\n")
	commands, _, found := strings.Cut(block, "```")
	if !found {
		t.Fatalf("switching.md has no commands under %q", heading)
	}
	return commands
}

// follow runs the commands under a heading in a shell, as an operator on the node would.
func follow(t *testing.T, c *cluster.Cluster, node *cluster.Node, heading string) {
	home, err := hadoop.Home()
	expect.OK(t, err)
	binary, err := c.Binary()
	expect.OK(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var output strings.Builder
	shell := exec.CommandContext(ctx, "bash", "-c", standIns+commandsUnder(t, heading))
	shell.Stderr, shell.WaitDelay = &output, time.Second
	shell.Env = append(append(os.Environ(), c.JVM().Environment()...), "PATH="+home+":"+os.Getenv("PATH"), "no_proxy=*",
		"RINGNODE="+binary, "conf="+node.ConfDir, "volume="+node.Volumes[0], "ipc="+node.IPCAddr, "http="+node.HTTPAddr, "namenode="+c.NameNode.HTTPAddr)
	replies, err := shell.StdinPipe()
	expect.OK(t, err)
	orders, err := shell.StdoutPipe()
	expect.OK(t, err)

	began := time.Now()
	expect.OK(t, shell.Start())
	for lines := bufio.NewScanner(orders); lines.Scan(); {
		expect.OK(t, systemctl(ctx, node, lines.Text()))
		fmt.Fprintln(replies)
	}
	if err := shell.Wait(); err != nil {
		t.Fatalf("%v, %s: %v\n%s", node, heading, err, &output)
	}
	t.Logf("%v, %s: %.1f s", node, heading, time.Since(began).Seconds())
}

// systemctl carries out one order. It stops nothing, since the manual has the node end by itself first.
func systemctl(ctx context.Context, node *cluster.Node, order string) error {
	verb, service, _ := strings.Cut(order, " --now ")
	kind, known := services[service]
	switch {
	case known && verb == "enable":
		return node.Launch(kind)
	case known && verb == "disable" && kind == node.Make():
		status, err := node.WaitExit(ctx)
		if err == nil && status != 0 {
			err = fmt.Errorf("%s ended with status %d", service, status)
		}
		return err
	}
	return fmt.Errorf("cannot %q on a node that runs %v", order, node.Make())
}
