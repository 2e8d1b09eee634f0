package vfs

import (
	"path/filepath"

	"golang.org/x/sys/unix"
)

// MountPoint implements [FS].
func (o OS) MountPoint(path string) (string, error) {
	path, err := o.RealPath(path)
	if err != nil {
		return "", err
	}
	mount, err := mountOf(path)
	for err == nil && path != "/" {
		var above mountID
		if above, err = mountOf(filepath.Dir(path)); above != mount {
			break
		}
		path = filepath.Dir(path)
	}
	return path, err
}

// mountID tells mounts apart. The device alone would miss a bind mount, which no hard link can cross.
type mountID struct{ device, mount uint64 }

func mountOf(path string) (mountID, error) {
	var st unix.Stat_t
	if err := call("stat", path, func() error { return unix.Stat(path, &st) }); err != nil {
		return mountID{}, err
	}
	id := mountID{device: st.Dev}
	var extended unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_MNT_ID, &extended) == nil { // Zero before Linux 5.8.
		id.mount = extended.Mnt_id
	}
	return id, nil
}
