package smallfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if _, err := Read(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: got %v", err)
	}
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, maxSize)); err != nil {
		t.Fatal(err)
	}
	if content, err := Read(path); len(content) != maxSize || err != nil {
		t.Errorf("the largest file: got %d bytes and %v", len(content), err)
	}
	if err := os.Truncate(path, 1<<32); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path); err == nil || !strings.Contains(err.Error(), "over 16 MiB") {
		t.Errorf("a huge file: got %v", err)
	}
}
