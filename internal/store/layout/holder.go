package layout

import (
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"

	"ringnode/internal/vfs"
)

// InUse reports whether a DataNode of either make has locked the volume at dir, and what it calls itself. It takes no lock.
func InUse(dir string) (holder string, held bool) {
	path := filepath.Join(dir, LockName)
	file, err := vfs.OS{}.Open(path, unix.O_RDONLY, 0)
	if err != nil {
		return "", false
	}
	defer vfs.Discard(file)
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	if unix.FcntlFlock(uintptr(file.Fd()), unix.F_OFD_GETLK, &lock) != nil || lock.Type == unix.F_UNLCK {
		return "", false
	}
	text, _ := vfs.ReadFile(vfs.OS{}, path, 256) // It is only a hint.
	return fmt.Sprintf("%q", text), true
}

// Holder gives the process that has locked a volume.
func Holder(dir string) (pid int, err error) {
	holder, held := InUse(dir)
	if !held {
		return 0, fmt.Errorf("no process has locked %s/%s, or this user may not read it", dir, LockName)
	}
	if _, err := fmt.Sscanf(holder, `"%d@`, &pid); err != nil {
		return 0, fmt.Errorf("%s/%s names no process: %s", dir, LockName, holder)
	}
	return pid, nil
}
