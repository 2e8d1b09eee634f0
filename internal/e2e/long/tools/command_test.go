package tools

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/doctor"
	"ringnode/internal/expect"
)

// operator runs ringnode's commands on a node's host.
type operator struct {
	c    *cluster.Cluster
	node *cluster.Node
	env  []string
}

func (o operator) command(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	binary, err := o.c.Binary()
	expect.OK(t, err)
	cmd := exec.CommandContext(t.Context(), binary, append([]string{"--config", o.node.ConfDir}, args...)...)
	cmd.Env = append(append(os.Environ(), o.c.JVM().Env...), o.env...)
	return cmd
}

// run gives what a command has printed, and then its complaints.
func (o operator) run(t *testing.T, status int, args ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := o.command(t, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	t.Logf("ringnode %s\n%.3000s%s", strings.Join(args, " "), &stdout, &stderr)
	if cmd.ProcessState.ExitCode() != status {
		t.Fatalf("got %v, want status %d", err, status)
	}
	return stdout.String() + stderr.String()
}

func (o operator) decode(t *testing.T, result any, status int, args ...string) {
	t.Helper()
	expect.OK(t, json.Unmarshal([]byte(o.run(t, status, append(args, "--json")...)), result))
}

// start leaves a command running until the test ends.
func (o operator) start(t *testing.T, args ...string) {
	t.Helper()
	cmd := o.command(t, args...)
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The end of the test's context has killed it.
}

// wantFindings runs doctor, and wants each part in as many findings of a status as the map says.
func (o operator) wantFindings(t *testing.T, status doctor.Status, parts map[string]int, args ...string) doctor.Report {
	t.Helper()
	var report doctor.Report
	o.decode(t, &report, map[bool]int{true: 2}[status == doctor.Error], append([]string{"doctor"}, args...)...)
	for part, want := range parts {
		got := 0
		for _, f := range report.Findings {
			if f.Status == status && strings.Contains(f.Message, part) {
				got++
			}
		}
		if got != want {
			t.Errorf("%d findings are %s with %q, want %d", got, status, part, want)
		}
	}
	return report
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %q", part, text)
		}
	}
}

// unchangedBy fails the test if work changes anything in the node's folder, be it only a mode or a time.
func (o operator) unchangedBy(t *testing.T, work func()) {
	t.Helper()
	snapshot := func() string {
		var b strings.Builder
		expect.OK(t, filepath.WalkDir(filepath.Dir(o.node.ConfDir), func(path string, _ fs.DirEntry, walkErr error) error {
			var st syscall.Stat_t
			err := syscall.Lstat(path, &st)
			fmt.Fprintln(&b, path, st.Ino, st.Mode, st.Size, st.Mtim, st.Ctim)
			return errors.Join(walkErr, err)
		}))
		return b.String()
	}
	before := snapshot()
	work()
	if after := snapshot(); after != before {
		t.Errorf("the files were\n%s\nand are\n%s", before, after)
	}
}
