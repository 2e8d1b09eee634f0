package engine

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

var pageSize = int64(os.Getpagesize())

// missesCache reports whether a Read would find a page missing. The ring tries
// every read on the caller's thread first, and although it does not wait for the
// data, it does queue the disk's requests there, which blocks once a disk hangs.
// Before Linux 6.5 there is no way to ask, and reads take that chance.
func (r *ring) missesCache(op *Op) bool {
	if r.noCachestat {
		return false
	}
	var found unix.Cachestat_t
	err := unix.Cachestat(uint(op.FD), &unix.CachestatRange{Off: uint64(op.Offset), Len: uint64(len(op.Buf))}, &found, 0)
	if err != nil {
		r.noCachestat = errors.Is(err, unix.ENOSYS)
		return false
	}
	pages := (op.Offset+int64(len(op.Buf))+pageSize-1)/pageSize - op.Offset/pageSize
	return int64(found.Cache) < pages
}
