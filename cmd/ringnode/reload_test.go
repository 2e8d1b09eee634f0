package main

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"ringnode/internal/expect"
)

// line is a real DataNode, with no NameNode, and all the processes that follow it.
type line struct {
	t      *testing.T
	first  *exec.Cmd
	binary string // A symbolic link.
	site   string
	log    *bufio.Scanner // It ends with the last process.
	ports  string
}

const freePorts = `<configuration>
<property><name>dfs.datanode.address</name><value>127.0.0.1:0</value></property>
<property><name>dfs.datanode.ipc.address</name><value>127.0.0.1:0</value></property>
<property><name>dfs.datanode.http.address</name><value>127.0.0.1:0</value></property>
</configuration>`

func startLine(t *testing.T, environment ...string) *line {
	nameNode, err := net.Listen("tcp", "127.0.0.1:0") // It never answers.
	expect.OK(t, err)
	t.Cleanup(func() { _ = nameNode.Close() })
	dir := configDir(t, t.TempDir(), nameNode.Addr().(*net.TCPAddr).Port)
	l := &line{t: t, binary: filepath.Join(dir, "ringnode"), site: filepath.Join(dir, "hdfs-site.xml")}
	expect.OK(t, os.WriteFile(l.site, []byte(freePorts), 0o600))
	l.install("")

	output, input, err := os.Pipe()
	expect.OK(t, err)
	l.first = exec.Command(l.binary, "--config", dir, "datanode", "-Dringnode.loops=1", "-Ddfs.datanode.hostname=localhost", "-Ddfs.datanode.data.dir="+dir+"/data")
	l.first.Env = append(append(os.Environ(), childRole+"=node", "GORACE=atexit_sleep_ms=0", "NOTIFY_SOCKET=", "SYSTEMD_EXEC_PID=", "WATCHDOG_PID="), environment...)
	l.first.Stderr, l.log = input, bufio.NewScanner(output)
	expect.OK(t, errors.Join(l.first.Start(), input.Close()))
	t.Cleanup(func() {
		_, _ = l.first.Process.Kill(), l.first.Wait() // Most tests have seen to both.
		l.awaitEnd()
		_ = output.Close()
	})
	l.ports = l.awaitPorts()
	return l
}

// install makes the node's binary a script, or with none the real one.
func (l *line) install(script string) {
	target, err := os.Executable()
	expect.OK(l.t, err)
	if _ = os.Remove(l.binary); script == "" {
		expect.OK(l.t, os.Symlink(target, l.binary))
	} else {
		expect.OK(l.t, os.WriteFile(l.binary, []byte(script), 0o700))
	}
}

func (l *line) next() bool {
	more := l.log.Scan()
	if l.t.Log(l.log.Text()); strings.Contains(l.log.Text(), "DATA RACE") {
		l.t.Fail()
	}
	return more
}

func (l *line) awaitLog(pattern string) string {
	l.t.Helper()
	for l.next() {
		if found := regexp.MustCompile(pattern).FindStringSubmatch(l.log.Text()); found != nil {
			return found[1]
		}
	}
	l.t.Fatalf("the log has ended without %s", pattern)
	return ""
}

func (l *line) awaitPorts() string { return l.awaitLog(`listening.* (data=.*)`) }

func (l *line) awaitEnd() {
	for more := true; more; {
		more = l.next()
	}
}

func (l *line) reload(pid int) (successor int) {
	l.t.Helper()
	o := command("reload", "--pid", strconv.Itoa(pid))
	_, err := fmt.Sscanf(o.stdout[strings.LastIndexByte(o.stdout, ' ')+1:], "%d.", &successor)
	if o.status != 0 || err != nil || successor == pid {
		l.t.Fatalf("got %+v", o)
	}
	return successor
}

func (l *line) wantServing() {
	l.t.Helper()
	_, address, _ := strings.Cut(l.ports, "http=")
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + address + "/healthz")
	expect.OK(l.t, err)
	if expect.OK(l.t, response.Body.Close()); response.StatusCode != http.StatusOK {
		l.t.Errorf("/healthz says %s", response.Status)
	}
}

func (l *line) wantExit(status int) {
	l.t.Helper()
	if err := l.first.Wait(); l.first.ProcessState.ExitCode() != status {
		l.t.Errorf("the first process ended with %v, want status %d", err, status)
	}
}

func TestFirstProcessStandsForTheNode(t *testing.T) {
	for name, tc := range map[string]struct {
		first, node syscall.Signal
		status      int
	}{
		"it is stopped":       {first: syscall.SIGTERM},
		"the node is stopped": {node: syscall.SIGTERM},
		"the node is killed":  {node: syscall.SIGKILL, status: 1},
		"it is killed":        {first: syscall.SIGKILL, status: -1},
	} {
		t.Run(name, func(t *testing.T) {
			l := startLine(t)
			var node int
			for range 2 {
				node = l.reload(l.first.Process.Pid)
				if ports := l.awaitPorts(); ports != l.ports {
					t.Errorf("the ports went from %s to %s", l.ports, ports)
				}
			}
			l.wantServing()
			if tc.node != 0 {
				expect.OK(t, syscall.Kill(node, tc.node))
			} else {
				expect.OK(t, l.first.Process.Signal(tc.first))
			}
			l.wantExit(tc.status)
			l.awaitEnd()
		})
	}
}

func TestOldProcessGoesOn(t *testing.T) {
	const prepares = "#!/bin/sh\nread offer <&3\necho '{\"kind\":\"prepared\",\"version\":1,\"pid\":'$$'}' >&3\nread released <&3\n"
	l := startLine(t)
	fails := func(says string, args ...string) {
		t.Helper()
		o := command(append([]string{"reload", "--pid", strconv.Itoa(l.first.Process.Pid)}, args...)...)
		if o.status != 1 || !strings.Contains(o.stderr, says) || !strings.Contains(o.stderr, "goes on serving") {
			t.Errorf("got %+v, want %q", o, says)
		}
		l.wantServing()
	}
	for script, says := range map[string]string{
		"no program":                             "exec format error",
		"#!/bin/sh\nexit 3":                      "exit status 3",
		prepares + "kill -9 $$":                  "signal 9",
		strings.Replace(prepares, ":1", ":9", 1): "version 9",
		strings.Replace(prepares, "$$", "1", 1):  "must use exec",
	} {
		l.install(script)
		fails(says)
	}
	l.install("#!/bin/sh\nsleep 600")
	fails("within 50ms", "--timeout=50ms")
	l.install("")
	expect.OK(t, os.WriteFile(l.site, []byte(property("dfs.blocksize", "big")), 0o600))
	fails("dfs.blocksize")

	expect.OK(t, os.WriteFile(l.site, []byte(strings.Replace(freePorts, "http.address</name><value>127.0.0.1", "http.address</name><value>127.0.0.2", 1)), 0o600))
	l.reload(l.first.Process.Pid)
	unchanged, _, _ := strings.Cut(l.ports, "http=")
	l.ports = l.awaitLog(`listening.* (data=.*http=127\.0\.0\.2.*)`)
	if l.wantServing(); !strings.HasPrefix(l.ports, unchanged) {
		t.Errorf("a new HTTP address took the ports from %s to %s", unchanged, l.ports)
	}
}

func TestUnderSystemd(t *testing.T) {
	socket := fmt.Sprint("@ringnode-test/systemd/", os.Getpid())
	manager, err := net.ListenPacket("unixgram", socket)
	expect.OK(t, err)
	defer func() { _ = manager.Close() }()
	expect.OK(t, manager.SetDeadline(time.Now().Add(2*time.Minute)))
	await := func(pattern string) []string {
		t.Helper()
		for text := make([]byte, 4096); ; {
			n, _, err := manager.ReadFrom(text)
			expect.OK(t, err)
			if found := regexp.MustCompile(pattern).FindStringSubmatch(string(text[:n])); found != nil {
				return found
			}
			if !regexp.MustCompile(`^(WATCHDOG=1|STATUS=.*)$`).Match(text[:n]) {
				t.Fatalf("got %q, want %q", text[:n], pattern)
			}
		}
	}
	// If the tests run under nohup, the node must not inherit that.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	l := startLine(t, "NOTIFY_SOCKET="+socket, "WATCHDOG_USEC=200000")
	await(`^READY=1\nSTATUS=Waiting for a NameNode$`)
	await(`^WATCHDOG=1$`)

	expect.OK(t, os.WriteFile(l.site, []byte("not XML"), 0o600))
	expect.OK(t, l.first.Process.Signal(syscall.SIGHUP))
	await(`^RELOADING=1\nMONOTONIC_USEC=`)
	await(`^READY=1\nSTATUS=.*The last reload failed.*hdfs-site.xml`)
	l.awaitLog(`(SIGHUP led to no new process)`)

	expect.OK(t, os.WriteFile(l.site, []byte(freePorts), 0o600))
	expect.OK(t, l.first.Process.Signal(syscall.SIGHUP))
	await(`^RELOADING=1`)
	node, err := strconv.Atoi(await(`^MAINPID=(\d+)\nREADY=1$`)[1])
	expect.OK(t, err)
	successor, err := os.FindProcess(node)
	expect.OK(t, err)
	defer func() { _ = successor.Kill() }() // It has ended, unless the test has failed.
	l.wantExit(0)
	l.wantServing()
	for range 20 { // More than the first process can have left in the queue.
		await(`^WATCHDOG=1$`)
	}
	expect.OK(t, successor.Signal(syscall.SIGTERM))
	await(`^STOPPING=1`)
	l.awaitLog(`(msg=stopped)`)
}

func TestClosedTerminalIsNoReload(t *testing.T) {
	h, now := hangUps{hadTerminal: true}, time.Now()
	for i, step := range []struct {
		after             time.Duration
		terminal, ignored bool
	}{{0, true, false}, {time.Hour, false, true}, {time.Hour + time.Millisecond, false, true}, {2 * time.Hour, false, false}} {
		if got := h.fromTerminal(step.terminal, now.Add(step.after)); got != step.ignored {
			t.Errorf("SIGHUP %d is taken for the terminal's: %t", i, got)
		}
	}
}

func TestReloadRefusals(t *testing.T) {
	volume := t.TempDir()
	t.Setenv("HADOOP_CONF_DIR", configDir(t, t.TempDir(), 1))
	expect.OK(t, os.WriteFile(volume+"/in_use.lock", []byte("2000000000@host"), 0o600))
	for args, want := range map[string]string{
		"--pid 0":                           "want the id of a process",
		"--pid " + fmt.Sprint(os.Getpid()):  "not a running ringnode",
		"--timeout 0s":                      "want more than 0s",
		"now":                               `"now"`,
		"-Ddfs.datanode.data.dir=" + volume: "no process has locked",
		"-Ddfs.datanode.data.dir=" + volume + "/absent": "name it with --pid",
	} {
		if o := command(append([]string{"reload"}, strings.Fields(args)...)...); o.status != 1 || !strings.Contains(o.stderr, want) {
			t.Errorf("%s: got %+v, want %q", args, o, want)
		}
	}
}
