package dataplane

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// maxSocketPath is what a sockaddr_un holds, less its terminator.
const maxSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1

// listenOnDomainSocket takes the place of any socket that an earlier DataNode
// left at path. Everyone who can reach the directory may connect.
func listenOnDomainSocket(path string, backlog int) (int, error) {
	if err := CheckDomainSocket(path); err != nil {
		return -1, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return -1, err
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("open a socket: %w", err)
	}
	if err = unix.Bind(fd, &unix.SockaddrUnix{Name: path}); err == nil {
		err = os.Chmod(path, 0o666)
	}
	if err == nil {
		err = unix.Listen(fd, backlog)
	}
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// CheckDomainSocket says why this process could not listen at path. It changes nothing.
func CheckDomainSocket(path string) error {
	if err := checkSocketPath(path, os.Geteuid()); err != nil {
		return err
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != os.ModeSocket {
		return errors.New("it exists, and is not a socket")
	}
	dir := filepath.Dir(path)
	if err := unix.Faccessat(unix.AT_FDCWD, dir, unix.W_OK|unix.X_OK, unix.AT_EACCESS); err != nil {
		return fmt.Errorf("the directory %s: %w", dir, err)
	}
	return nil
}

// checkSocketPath makes sure that nobody but root and user can put a socket of their own at path, and pose as the DataNode.
func checkSocketPath(path string, user int) error {
	switch {
	case len(path) > maxSocketPath:
		return fmt.Errorf("the path has %d bytes, and a socket's can have %d", len(path), maxSocketPath)
	case strings.HasSuffix(path, "/"):
		return errors.New("the path must not end in a slash")
	case strings.HasPrefix(path, "@"):
		return errors.New("the path must not start with @")
	case !strings.HasPrefix(path, "/"):
		dir, err := os.Getwd()
		if err != nil {
			return err
		}
		path = dir + "/" + path
	}
	for i := range len(path) {
		if path[i] != '/' {
			continue
		}
		dir := path[:max(i, 1)]
		var st unix.Stat_t
		if err := unix.Stat(dir, &st); err != nil {
			return fmt.Errorf("the directory %s: %w", dir, err)
		}
		if flaw := directoryFlaw(&st, user); flaw != "" {
			return fmt.Errorf("the directory %s (mode %04o, uid %d, gid %d) %s: mend that, or choose another path",
				dir, st.Mode&^unix.S_IFMT, st.Uid, st.Gid, flaw)
		}
	}
	return nil
}

func directoryFlaw(st *unix.Stat_t, user int) string {
	switch {
	case st.Mode&unix.S_IWOTH != 0:
		return "is world-writable"
	case st.Mode&unix.S_IWGRP != 0 && st.Gid != 0:
		return "is group-writable, and its group is not root"
	case st.Uid != 0 && int(st.Uid) != user:
		return "is owned by neither root nor the DataNode's user"
	default:
		return ""
	}
}
