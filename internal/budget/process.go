package budget

import (
	"io/fs"
	"math"
	"os"
	"path"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Memory is the bytes that the process may use: the least of the machine's, its cgroups', ulimit -d and -v, and GOMEMLIMIT.
func Memory() int64 {
	limit := min(cgroupMemory(os.DirFS("/")), softLimit(unix.RLIMIT_DATA), softLimit(unix.RLIMIT_AS), debug.SetMemoryLimit(-1))
	var machine unix.Sysinfo_t
	if unix.Sysinfo(&machine) == nil {
		limit = min(limit, int64(machine.Totalram)*int64(machine.Unit))
	}
	return limit
}

// Descriptors is how many the process may have open.
func Descriptors() int { return int(min(softLimit(unix.RLIMIT_NOFILE), math.MaxInt32)) }

// OpenDescriptors is how many it has.
func OpenDescriptors() (int64, error) {
	const dir = "/proc/self/fd"
	if info, err := os.Stat(dir); err == nil && info.Size() > 0 { // From Linux 6.2 on, which spares a listing.
		return info.Size(), nil
	}
	entries, err := os.ReadDir(dir)
	return int64(len(entries)), err
}

func softLimit(resource int) int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil {
		return math.MaxInt64
	}
	return int64(min(limit.Cur, math.MaxInt64))
}

// cgroupMemory is the lowest limit of the process's cgroup and those above it, under either version.
func cgroupMemory(root fs.FS) int64 {
	limit := int64(math.MaxInt64)
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // Without it there is no limit to be found.
	for line := range strings.Lines(string(groups)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		controllers, group, _ := strings.Cut(rest, ":")
		mount, file := "sys/fs/cgroup", "memory.max"
		if slices.Contains(strings.Split(controllers, ","), "memory") {
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		} else if controllers != "" {
			continue
		}
		for dir := path.Join(mount, group); strings.HasPrefix(dir, mount); dir = path.Dir(dir) {
			text, _ := fs.ReadFile(root, path.Join(dir, file)) // A container sees only some of them.
			if bytes, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
				limit = min(limit, bytes)
			}
		}
	}
	return limit
}
