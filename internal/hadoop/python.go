package hadoop

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
)

// Python returns an interpreter that has the packages of a requirements.txt, which it installs on first use.
func Python(requirements []byte) (string, error) {
	cache, err := CacheDir()
	if err != nil {
		return "", err
	}
	venv := filepath.Join(cache, fmt.Sprintf("venv-%.6x", sha256.Sum256(requirements)))
	interpreter := filepath.Join(venv, "bin", "python")
	return interpreter, Cached(venv, func() error {
		if err := os.WriteFile(filepath.Join(venv, "requirements.txt"), requirements, 0o644); err != nil {
			return err
		}
		if err := run(venv, "python3", "-m", "venv", venv); err != nil {
			return err
		}
		return run(venv, interpreter, "-m", "pip", "install", "--quiet", "-r", "requirements.txt")
	})
}
