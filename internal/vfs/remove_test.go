package vfs

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func treeOfFiles(t *testing.T) (root string, left func() []string) {
	root = t.TempDir()
	for _, name := range []string{"a/1", "a/2", "b/1", "b/2"} {
		path := filepath.Join(root, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, nil, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return root, func() []string {
		paths, _ := filepath.Glob(root + "/*/*") // The pattern is sound.
		return paths
	}
}

func TestRemoveAllGoesOnPastWhatItCannotDelete(t *testing.T) {
	root, left := treeOfFiles(t)
	stuck := []string{root + "/a/1", root + "/b/1"}
	err := RemoveAll(Intercept(OS{}, func(op Op, do func() error) error {
		if slices.Contains(stuck, op.Path) {
			return unix.EIO
		}
		return do()
	}), root)
	if !errors.Is(err, unix.EIO) || !slices.Equal(left(), stuck) {
		t.Errorf("got %v, and left %v", err, left())
	}
}

func TestRemoveAllUntilStops(t *testing.T) {
	root, left := treeOfFiles(t)
	if err := RemoveAllUntil(OS{}, root, func() bool { return len(left()) == 3 }); !errors.Is(err, ErrStopped) || len(left()) != 3 {
		t.Errorf("got %v, and left %v", err, left())
	}
}
