package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime returns the user and system time of some processes, to the nanosecond. A process's CPU clock covers all its
// threads: those that have ended, and those that the kernel runs for its rings.
func cpuTime(pids []int) (time.Duration, error) {
	const schedulerClock = 2
	var total time.Duration
	for _, pid := range pids {
		var t unix.Timespec
		clock := ^int32(pid)<<3 | schedulerClock // As clock_getcpuclockid(3) makes it.
		if err := unix.ClockGettime(clock, &t); err != nil {
			return 0, fmt.Errorf("read the CPU clock of process %d: %w", pid, err)
		}
		total += time.Duration(t.Nano())
	}
	return total, nil
}

// residentBytes returns a process's resident memory.
func residentBytes(pid int) (int64, error) {
	return procKibibytes(fmt.Sprintf("/proc/%d/status", pid), "VmRSS")
}

// requireLibhadoop fails unless a JVM has loaded Hadoop's native library.
func requireLibhadoop(pid int) error {
	maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	if err == nil && !strings.Contains(string(maps), "/libhadoop.so") {
		err = fmt.Errorf("the Java DataNode (process %d) has not loaded libhadoop", pid)
	}
	return err
}

// procField returns the value of the first "name: value" line of a file under /proc.
func procField(path, name string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

// procKibibytes reads a field that is given in kB, and returns bytes.
func procKibibytes(path, name string) (int64, error) {
	value, err := procField(path, name)
	if err != nil {
		return 0, err
	}
	var kibibytes int64
	_, err = fmt.Sscanf(value, "%d kB", &kibibytes)
	return kibibytes << 10, err
}
