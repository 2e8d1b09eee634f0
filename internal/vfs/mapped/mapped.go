// Package mapped locks files into memory, and survives their loss.
//
// A lock keeps pages from being reclaimed, but not from being cut off their
// file. To touch such a page, or one that the disk cannot read, raises SIGBUS.
package mapped

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ErrFault says that a mapping has lost its pages.
var ErrFault = errors.New("the file under a mapping was cut short or cannot be read")

// Lock maps the first length bytes of a file, reads them in and locks them.
// The descriptor is not needed afterwards. Touch the bytes only within [Guard].
func Lock(fd int, length int64) ([]byte, error) {
	if length == 0 {
		return nil, nil
	}
	// Not unix.Mmap: it and unix.Munmap hold one mutex for the whole process across their
	// calls, so the loops would wait for their buffers while an [Unlock] waits for its disk.
	start, err := unix.MmapPtr(fd, 0, nil, uintptr(length), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes: %w", length, err)
	}
	memory := unsafe.Slice((*byte)(start), length)
	if err := unix.Mlock(memory); err != nil {
		Unlock(memory)
		return nil, fmt.Errorf("lock %d bytes in memory: %w", length, err)
	}
	return memory, nil
}

// Unlock undoes [Lock]. It may block, since a mapping can be the last hold on a deleted file.
func Unlock(memory []byte) {
	if len(memory) > 0 {
		_ = unix.MunmapPtr(unsafe.Pointer(&memory[0]), uintptr(len(memory))) // It fails only for memory that is not mapped.
	}
}

// Guard calls read, and fails with [ErrFault] if that touches a lost page.
func Guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover(); cause.(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = ErrFault
		default:
			panic(cause)
		}
	}()
	return read()
}

// MaxMappings is how many mappings of any kind the kernel lets a process have.
func MaxMappings() int {
	text, _ := os.ReadFile("/proc/sys/vm/max_map_count") // The number then fails to parse.
	if limit, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
		return limit
	}
	return 65530 // The kernel's default.
}
