package lifecycle

import (
	"path/filepath"
	"testing"

	"ringnode/internal/cluster/clustertest"
)

const nativeDriver = "testdata/driver.py"

// startNative starts hdfs-native, the Rust client, through its Python bindings.
func (r *rig) startNative(t *testing.T) *driver {
	t.Helper()
	return startDriver(t, clustertest.Native(t, r.Cluster, nativeDriver), filepath.Join(r.Dir, "logs", "hdfs-native.log"))
}

func TestDriverTypes(t *testing.T) { clustertest.CheckTypes(t, nativeDriver) }
