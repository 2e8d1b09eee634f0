package hadoop

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// CacheDir returns the folder that holds whatever the project installs for its tests. It is safe to delete.
func CacheDir() (string, error) {
	dir, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, "ringnode"), nil
}

// Cached makes sure that fill has once succeeded on dir, which it is given empty. Concurrent callers, in any
// process, wait for the first. What an interrupted fill left behind is thrown away.
func Cached(dir string, fill func() error) error {
	marker := filepath.Join(dir, ".complete")
	if exists(marker) {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o755); err != nil {
		return err
	}
	lock, err := os.Create(dir + ".lock")
	if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return fmt.Errorf("lock %s: %w", lock.Name(), err)
	}
	if exists(marker) {
		return nil
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	if err := fill(); err != nil {
		return err
	}
	return os.WriteFile(marker, nil, 0o644)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// fingerprint lists the files of a tree, and returns a short hash of their names and contents.
func fingerprint(tree fs.FS) (names []string, sum string, err error) {
	hash := sha256.New()
	err = fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(tree, name)
		fmt.Fprintf(hash, "%q %q\n", name, content)
		names = append(names, name)
		return err
	})
	return names, fmt.Sprintf("%.6x", hash.Sum(nil)), err
}
