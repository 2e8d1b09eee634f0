package layout

import (
	"fmt"

	"ringnode/internal/vfs"
)

// Holder gives the process that last locked a volume. A kill leaves its name behind.
func Holder(fsys vfs.FS, dir string) (pid int, err error) {
	path := dir + "/in_use.lock"
	text, err := vfs.ReadFile(fsys, path, 256)
	if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscanf(string(text), "%d@", &pid); err != nil {
		return 0, fmt.Errorf("%s names no process: %q", path, text)
	}
	return pid, nil
}
