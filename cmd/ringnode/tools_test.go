package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"ringnode/internal/hdfs"
	"ringnode/internal/ptytest"
	"ringnode/internal/store/storetest"
)

func TestVerifyExitStatus(t *testing.T) {
	rig := storetest.New(t, []string{"BP-1"}, hdfs.Disk, hdfs.Disk)
	rig.Plant(0, "BP-1", 1000, 1)
	rig.Plant(1, "BP-1", 1000, 2)
	rig.Rot(1, "BP-1", 2)
	good, bad, conf := rig.Dirs[0], rig.Dirs[1], configDir(t, t.TempDir(), 1)
	for _, tc := range []struct {
		args           []string
		status         int
		stdout, stderr string
	}{
		{[]string{good}, 0, "1 good replica (0.98 KiB), 0 bad", ""},
		{[]string{bad, "--json"}, statusFaults, `"block": "blk_2"`, ""},
		{[]string{"--config", conf, "-Ddfs.datanode.plugins=a.B", "-Ddfs.datanode.data.dir=" + good + "," + bad}, statusFaults, "blk_2: the chunk at offset 0", ""},
		{[]string{bad, conf}, statusError, "blk_2", "no DataNode's volume"},
		{[]string{"--config", "/absent"}, statusError, "", "a VOLUME needs none"},
		{[]string{"--jobs", "0", good}, statusError, "", "want 1 to"},
	} {
		o := command(append([]string{"verify"}, tc.args...)...)
		if o.status != tc.status || !strings.Contains(o.stdout, tc.stdout) || !strings.Contains(o.stderr, tc.stderr) || tc.stderr == "" && o.stderr != "" {
			t.Errorf("%q: got %+v", tc.args, o)
		}
	}

	t.Setenv("TERM", "xterm")
	terminal := ptytest.Open(t)
	var stdout bytes.Buffer
	if status := execute([]string{"verify", good}, &stdout, terminal.Device, nil); status != 0 || strings.Contains(stdout.String(), clearLine) {
		t.Errorf("on a terminal: status %d: %q", status, &stdout)
	}
	terminal.ReadThrough("verifying  [")
	terminal.ReadThrough("%" + clearLine)
}

func TestTopExitStatus(t *testing.T) {
	serve := func(status string) string {
		node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, status) }))
		t.Cleanup(node.Close)
		return node.Listener.Addr().String()
	}
	well, ill := serve(`{"now":1}`), serve(`{"now":1,"failedVolumes":["/b"]}`)
	for _, tc := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"--config", configDir(t, t.TempDir(), 1), "-Ddfs.datanode.http.address=" + well}, 0, "BUSIEST CLIENTS"},
		{[]string{"--json", "--once", ill}, statusFaults, `"problems":["volume /b has failed"]`},
		{[]string{serve("<html>")}, statusError, "no ringnode's HTTP port"},
		{[]string{"--interval", "10ms", well}, statusError, "want 1s"},
		{[]string{"--count", "-1", well}, statusError, "want 0 or more"},
		{[]string{well, ill}, statusError, "unexpected argument"},
		{[]string{"--cacert", "/absent", well}, statusError, "/absent"},
	} {
		if o := command(append([]string{"top"}, tc.args...)...); o.status != tc.status || !strings.Contains(o.stdout+o.stderr, tc.want) {
			t.Errorf("%q: got %+v", tc.args, o)
		}
	}
}
