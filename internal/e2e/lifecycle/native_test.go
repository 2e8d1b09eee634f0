package lifecycle

import (
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"ringnode/internal/hadoop"
)

const nativeDriver = "testdata/driver.py"

//go:embed testdata/requirements.txt
var requirements []byte

// python returns an interpreter that has the packages of requirements.txt, which it installs on first use.
func python(t *testing.T) string {
	t.Helper()
	interpreter, err := hadoop.Python(requirements)
	check(t, err)
	return interpreter
}

func execute(name string, args ...string) error {
	cmd := exec.Command(name, args...)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, output)
	}
	return nil
}

// startNative starts hdfs-native, the Rust client, through its Python bindings.
func (r *rig) startNative(t *testing.T) *driver {
	t.Helper()
	cmd := exec.Command(python(t), nativeDriver, r.URI())
	cmd.Env = append(os.Environ(), "HADOOP_CONF_DIR="+r.ConfDir(), "RUST_LOG=warn")
	return startDriver(t, cmd, filepath.Join(r.Dir, "logs", "hdfs-native.log"))
}

// TestDriverTypes runs mypy here, where it sees the types of the pinned hdfs-native.
func TestDriverTypes(t *testing.T) {
	check(t, execute(python(t), "-m", "mypy", "--strict", "--cache-dir="+os.DevNull, nativeDriver))
}
