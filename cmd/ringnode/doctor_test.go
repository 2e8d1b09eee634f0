package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"ringnode/internal/doctor"
)

// rudeServer hangs up on every caller. It gives its port.
func rudeServer(t *testing.T) int {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_ = conn.Close()
		}
	}()
	t.Cleanup(func() { _ = l.Close(); <-done })
	return l.Addr().(*net.TCPAddr).Port
}

func TestDoctorFindsAllInOneRun(t *testing.T) {
	port, volume := rudeServer(t), t.TempDir()
	args := []string{"--config", configDir(t, t.TempDir(), port), "doctor", "-Ddfs.datanode.data.dir=" + volume, "-Ddfs.datanode.hostname=localhost",
		"-Ddfs.datanode.plugins=com.example.Plugin", "-Ddfs.datanode.handler.count=30",
		"-Ddfs.client.read.shortcircuit=true", "-Ddfs.domain.socket.path=" + volume + "/absent/socket",
		"-Ddfs.datanode.address=127.0.0.1:0", "-Ddfs.datanode.ipc.address=127.0.0.1:0", fmt.Sprint("-Ddfs.datanode.http.address=127.0.0.1:", port)}
	o := command(append(args, "--json")...)
	var report doctor.Report
	if err := json.Unmarshal([]byte(o.stdout), &report); err != nil || o.status != statusFaults || o.stderr != "" {
		t.Fatalf("%v: %+v", err, o)
	}
	var failed []string
	for _, f := range report.Findings {
		if f.Status == doctor.Error {
			failed = append(failed, f.Check)
		}
	}
	if got := strings.Join(failed, " "); got != "configuration ports ports namenodes" || report.Ready || len(report.IgnoredKeys) != 1 {
		t.Errorf("errors in %s: %s", got, o.stdout)
	}

	o = command(args...)
	for _, want := range []string{"com.example.Plugin", "\n           -> ", "dfs.datanode.handler.count (command line)", "Not ready: 4 errors"} {
		if !strings.Contains(o.stdout, want) {
			t.Errorf("no %q in\n%s", want, o.stdout)
		}
	}
	if made, err := os.ReadDir(volume); err != nil || len(made) > 0 {
		t.Errorf("the volume holds %v: %v", made, err)
	}
}

func TestDoctorExitStatus(t *testing.T) {
	for args, want := range map[string]int{"doctor --config /absent": statusFaults, "doctor now": statusError, "doctor -D key": statusError, "doctor -h": 0} {
		if o := command(strings.Fields(args)...); o.status != want {
			t.Errorf("%s: got %+v, want status %d", args, o, want)
		}
	}
}
