package clustertest

import (
	_ "embed"
	"os"
	"os/exec"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

//go:embed requirements.txt
var requirements []byte

// Native returns the command that runs a Python script with hdfs-native, the Rust client.
// The script's arguments are the cluster's URI, and then args.
func Native(t testing.TB, c *cluster.Cluster, script string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(python(t), append([]string{script, c.URI()}, args...)...)
	cmd.Env = append(os.Environ(), "HADOOP_CONF_DIR="+c.ConfDir(), "RUST_LOG=warn")
	return cmd
}

// CheckTypes runs mypy on a script, with the types of the pinned hdfs-native.
func CheckTypes(t testing.TB, script string) {
	t.Helper()
	if output, err := exec.Command(python(t), "-m", "mypy", "--strict", "--cache-dir="+os.DevNull, script).CombinedOutput(); err != nil {
		t.Fatalf("mypy %s: %v\n%s", script, err, output)
	}
}

func python(t testing.TB) string {
	t.Helper()
	interpreter, err := hadoop.Python(requirements)
	expect.OK(t, err)
	return interpreter
}
