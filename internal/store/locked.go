package store

import (
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

var pageSize = int64(os.Getpagesize())

// lockedMemory is the budget that cached replicas and RAM disks share. It counts whole pages, and never blocks.
type lockedMemory struct {
	capacity int64
	used     atomic.Int64
}

// reserve takes bytes, rounded up to pages, if there is room.
func (m *lockedMemory) reserve(bytes int64) bool {
	for {
		used := m.used.Load()
		if bytes > m.capacity-used || wholePages(bytes) > m.capacity-used { // The first keeps the second from overflowing.
			return false
		}
		if m.used.CompareAndSwap(used, used+wholePages(bytes)) {
			return true
		}
	}
}

// release gives back what a reserve of as many bytes took.
func (m *lockedMemory) release(bytes int64) { m.used.Add(-wholePages(bytes)) }

func wholePages(bytes int64) int64 { return (bytes + pageSize - 1) / pageSize * pageSize }

// allowLocking makes sure that the process may lock so many bytes, and raises its soft limit if need be.
func allowLocking(bytes int64) error {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit); err != nil {
		return fmt.Errorf("read the limit on locked memory: %w", err)
	}
	if bytes <= 0 || uint64(bytes) <= limit.Cur {
		return nil
	}
	if uint64(bytes) > limit.Max {
		return fmt.Errorf("dfs.datanode.max.locked.memory is %d bytes, but RLIMIT_MEMLOCK lets the process lock only %d: raise ulimit -l",
			bytes, limit.Max)
	}
	if err := unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: limit.Max, Max: limit.Max}); err != nil {
		return fmt.Errorf("raise the limit on locked memory: %w", err)
	}
	return nil
}
