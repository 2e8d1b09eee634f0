package engine

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

var pageSize = int64(os.Getpagesize())

// maxResidencyCheck bounds the pages that a loop counts itself, to spare a worker a needless prefetch.
const maxResidencyCheck = 8 << 20

// residency is what the page cache holds of a range.
type residency uint8

const (
	unknown residency = iota // Before Linux 6.5 there is no way to ask.
	cached
	missing // Some page of it.
)

// residencyFor says whether a loop may try a Read on its own thread, which it must not if a page is missing.
// Although such a try does not wait for the data, it may queue the disk's requests, which blocks once a disk hangs.
func (b *base) residencyFor(op *Op) residency {
	if op.Blocks {
		return missing
	}
	return b.residency(op.FD, op.Offset, len(op.Buf))
}

func (b *base) residency(fd int, offset int64, length int) residency {
	if b.noCachestat {
		return unknown
	}
	var found unix.Cachestat_t
	if err := unix.Cachestat(uint(fd), &unix.CachestatRange{Off: uint64(offset), Len: uint64(length)}, &found, 0); err != nil {
		b.noCachestat = errors.Is(err, unix.ENOSYS)
		return unknown
	}
	if pages := (offset+int64(length)+pageSize-1)/pageSize - offset/pageSize; int64(found.Cache) < pages {
		return missing
	}
	return cached
}

// readCached completes a Read if the page cache can answer it at once. All else is left to a worker: an error, which may
// only mean that the kernel or the file system cannot read this way, and an end of the file, which Linux 5.9 and 5.10 feign.
func (b *base) readCached(op *Op) bool {
	n := readWithoutWaiting(op)
	if n > 0 {
		b.settle(op, n)
	}
	return n > 0
}
