package engine

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

var pageSize = int64(os.Getpagesize())

// residency is what the page cache holds of a range.
type residency uint8

const (
	unknown residency = iota // Before Linux 6.5 there is no way to ask.
	cached
	missing // Some page of it.
)

// readsHereSafely reports whether the ring may try a Read on this thread. Although
// such a try does not wait for the data, it does queue the disk's requests, which blocks once a disk hangs.
func (r *ring) readsHereSafely(op *Op) bool {
	return !op.Blocks && r.residency(op.FD, op.Offset, len(op.Buf)) != missing
}

func (r *ring) residency(fd int, offset int64, length int) residency {
	if r.noCachestat {
		return unknown
	}
	var found unix.Cachestat_t
	if err := unix.Cachestat(uint(fd), &unix.CachestatRange{Off: uint64(offset), Len: uint64(length)}, &found, 0); err != nil {
		r.noCachestat = errors.Is(err, unix.ENOSYS)
		return unknown
	}
	if pages := (offset+int64(length)+pageSize-1)/pageSize - offset/pageSize; int64(found.Cache) < pages {
		return missing
	}
	return cached
}
