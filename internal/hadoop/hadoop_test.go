package hadoop

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
)

func TestCachedFillsOnceForConcurrentCallers(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "entry")
	var fills atomic.Int32
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			err := Cached(dir, func() error {
				fills.Add(1)
				return os.WriteFile(filepath.Join(dir, "file"), nil, 0o644)
			})
			if err != nil || !exists(filepath.Join(dir, "file")) {
				t.Errorf("returned without the file: %v", err)
			}
		})
	}
	callers.Wait()
	if n := fills.Load(); n != 1 {
		t.Errorf("filled %d times, want once", n)
	}
}

func TestCachedStartsAfreshAfterAFailure(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "entry")
	half, interrupted := filepath.Join(dir, "half"), errors.New("interrupted")
	err := Cached(dir, func() error { return errors.Join(os.WriteFile(half, nil, 0o644), interrupted) })
	if !errors.Is(err, interrupted) {
		t.Fatalf("got %v, want %v", err, interrupted)
	}
	if err := Cached(dir, func() error { return nil }); err != nil || exists(half) {
		t.Errorf("second try: error %v, leftover kept: %v", err, exists(half))
	}
}

func TestMissingJavaIsNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if _, err := Home(); err == nil || !strings.Contains(err.Error(), "install a JDK") {
		t.Errorf("got %v, want advice to install a JDK", err)
	}
}

func TestProgramRunsWithLibhadoop(t *testing.T) {
	sources := fstest.MapFS{"java/Probe.java": {Data: []byte(`
		public class Probe {
		  public static void main(String[] args) {
		    System.out.print(args[0] + " " + org.apache.hadoop.util.VersionInfo.getVersion()
		        + " " + org.apache.hadoop.io.nativeio.NativeIO.isAvailable());
		  }
		}`)}}
	cmd, err := JVM{}.Program(t.Context(), sources, "Probe", "two words")
	if err != nil {
		t.Fatal(err)
	}
	got, err := cmd.CombinedOutput()
	if want := "two words " + Version() + " true"; err != nil || string(got) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
