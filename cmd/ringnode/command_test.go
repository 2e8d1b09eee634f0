package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ringnode/internal/config"
	"ringnode/internal/handover"
)

// childRole makes the test binary act as the command, with a DataNode that only waits unless it is "node".
const childRole = "RINGNODE_TEST_CHILD"

func TestMain(m *testing.M) {
	role := os.Getenv(childRole)
	if role == "" {
		os.Exit(m.Run())
	}
	if role == "node" {
		main()
	}
	os.Exit(execute(os.Args[1:], os.Stdout, os.Stderr, func(ctx context.Context, _ *config.DataNode, _ *slog.Logger, _ *handover.Process) error {
		fmt.Println("running")
		<-ctx.Done()
		fmt.Println("stopping")
		if role == "stuck" {
			select {}
		}
		return nil
	}))
}

func property(key, value string) string {
	return fmt.Sprintf("<configuration><property><name>%s</name><value>%s</value></property></configuration>", key, value)
}

// configDir gives a directory whose NameNode is on the given port.
func configDir(t *testing.T, dir string, port int) string {
	t.Helper()
	site := property("fs.defaultFS", fmt.Sprintf("hdfs://127.0.0.1:%d", port))
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, "core-site.xml"), []byte(site), 0o600)); err != nil {
		t.Fatal(err)
	}
	return dir
}

type outcome struct {
	status         int
	stdout, stderr string
	cfg            *config.DataNode // What the DataNode was started with, if it was.
}

func command(args ...string) (o outcome) {
	var stdout, stderr bytes.Buffer
	o.status = execute(args, &stdout, &stderr, func(_ context.Context, cfg *config.DataNode, _ *slog.Logger, _ *handover.Process) error {
		o.cfg = cfg
		return nil
	})
	o.stdout, o.stderr = stdout.String(), stderr.String()
	return o
}

func started(t *testing.T, args ...string) outcome {
	t.Helper()
	o := command(args...)
	if o.status != 0 || o.cfg == nil {
		t.Fatalf("%q: status %d: %s", args, o.status, o.stderr)
	}
	return o
}

func TestHadoopOptions(t *testing.T) {
	dir := configDir(t, t.TempDir(), 1)
	extra := filepath.Join(t.TempDir(), "extra.xml")
	if err := os.WriteFile(extra, []byte(property("dfs.datanode.hostname", "${rack}-${slot}")), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("HADOOP_OPTS", "-Xmx1g -Drack=r1 -Dslot=1")
	t.Setenv("HDFS_DATANODE_OPTS", "-Dslot=2")
	o := started(t, "--config", dir, "--loglevel", "WARN", "datanode", "-REGULAR", "-conf", extra, "-fs", "hdfs://127.0.0.1:2",
		"-D", "dfs.datanode.data.dir=/a=1,/b", "-Dringnode.loops=3", "-Ddfs.pipeline.ecn=true")
	got := fmt.Sprintln(o.cfg.Addresses.HostName, o.cfg.Nameservices[0].NameNodes[0].Address,
		o.cfg.Storage.Volumes[0].Dir, len(o.cfg.Storage.Volumes), o.cfg.Loops)
	if want := "r1-2 127.0.0.1:2 /a=1 2 3\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if !strings.Contains(o.stderr, "dfs.pipeline.ecn") || strings.Contains(o.stderr, "level=INFO") {
		t.Errorf("want the warning and nothing below it, got %s", o.stderr)
	}
}

func TestRollbackOption(t *testing.T) {
	dir := configDir(t, t.TempDir(), 1)
	for args, want := range map[string]bool{"datanode": false, "datanode -regular": false, "datanode -rollback": true, "datanode -ROLLBACK": true} {
		if got := started(t, append([]string{"--config", dir}, strings.Fields(args)...)...).cfg.Storage.Rollback; got != want {
			t.Errorf("%s: rollback is %t", args, got)
		}
	}
}

func TestConfigDirectoryOrder(t *testing.T) {
	want := func(address string, args ...string) {
		t.Helper()
		if got := started(t, args...).cfg.Nameservices[0].NameNodes[0].Address; got != address {
			t.Errorf("got NameNode %s, want %s", got, address)
		}
	}
	home := t.TempDir()
	configDir(t, filepath.Join(home, "etc", "hadoop"), 1)
	t.Setenv("HADOOP_HOME", home)
	t.Setenv("HADOOP_CONF_DIR", "")
	want("127.0.0.1:1", "datanode")
	t.Setenv("HADOOP_CONF_DIR", configDir(t, t.TempDir(), 2))
	want("127.0.0.1:2", "datanode")
	want("127.0.0.1:3", "--config", configDir(t, t.TempDir(), 3), "datanode")
}

func TestInformation(t *testing.T) {
	for args, want := range map[string]string{
		"--help": "datanode", "-help": "datanode", "-h": "datanode", "help": "datanode",
		"datanode -help": "-conf FILE", "datanode -h": "-conf FILE", "help datanode": "-conf FILE",
		"version": "Hadoop 3.5.0", "--version": "Hadoop 3.5.0",
	} {
		if o := command(strings.Fields(args)...); o.status != 0 || o.cfg != nil || !strings.Contains(o.stdout, want) {
			t.Errorf("%s: got %+v, want %q", args, o, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	t.Setenv("HADOOP_CONF_DIR", configDir(t, t.TempDir(), 1))
	for args, want := range map[string]string{
		"":                                  "no command",
		"namenode":                          "unknown command",
		"datanode -regular -rollback":       "exclude each other",
		"datanode -rollingUpgrade rollback": "with -rollback",
		"--daemon start datanode":           "foreground",
		"datanode -format":                  "-format",
		"datanode now":                      `"now"`,
		"datanode -D key":                   "want KEY=VALUE",
		"datanode -conf":                    "needs an argument",
		"datanode -conf absent.xml":         "absent.xml",
		"--config /absent datanode":         "/absent",
		"--config= datanode":                "configuration directory",
		"--loglevel loud datanode":          "want debug, info",
		"datanode -Ddfs.blocksize=big":      `command line: dfs.blocksize = "big"`,
	} {
		if o := command(strings.Fields(args)...); o.status != 1 || o.cfg != nil || !strings.Contains(o.stderr, want) {
			t.Errorf("%s: got %+v, want %q", args, o, want)
		}
	}
}

func TestFailedDataNodeExitsWithOne(t *testing.T) {
	var stderr bytes.Buffer
	status := execute([]string{"--config", configDir(t, t.TempDir(), 1), "datanode"}, &stderr, &stderr,
		func(context.Context, *config.DataNode, *slog.Logger, *handover.Process) error {
			return errors.New("port in use")
		})
	if status != 1 || !strings.Contains(stderr.String(), "port in use") {
		t.Errorf("status %d: %s", status, &stderr)
	}
}

func TestSignals(t *testing.T) {
	for _, tc := range []struct {
		role    string
		signals []os.Signal
		status  int
	}{
		{"orderly", []os.Signal{syscall.SIGTERM}, 0},
		{"orderly", []os.Signal{syscall.SIGINT}, 0},
		{"stuck", []os.Signal{syscall.SIGTERM, syscall.SIGTERM}, 1},
	} {
		t.Run(fmt.Sprint(tc.signals), func(t *testing.T) {
			child := exec.CommandContext(t.Context(), os.Args[0], "--config", configDir(t, t.TempDir(), 1), "datanode")
			child.Env = append(os.Environ(), childRole+"="+tc.role, "GORACE=atexit_sleep_ms=0")
			stdout, err := child.StdoutPipe()
			if err != nil {
				t.Fatal(err)
			}
			if err := child.Start(); err != nil {
				t.Fatal(err)
			}
			lines := bufio.NewScanner(stdout)
			for _, sig := range tc.signals {
				if !lines.Scan() {
					t.Fatalf("the child ended before %v", sig)
				}
				if err := child.Process.Signal(sig); err != nil {
					t.Fatal(err)
				}
			}
			if err := child.Wait(); child.ProcessState.ExitCode() != tc.status {
				t.Errorf("got %v, want status %d", err, tc.status)
			}
		})
	}
}
