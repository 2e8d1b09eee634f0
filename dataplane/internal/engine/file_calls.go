package engine

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The functions here make the system call for an operation on a file. Each gives a count, or a negated error number.

// maxVectors is IOV_MAX. A Write of more pieces falls short.
const maxVectors = 1024

// performChain performs an operation and those that follow it, and appends their results.
func performChain(results []completion, op *Op) []completion {
	for broken := false; op != nil; op = op.Next {
		result := canceled
		if !broken {
			for result = perform(op); result == interrupted; {
				result = perform(op)
			}
		}
		broken = broken || result != op.size()
		results = append(results, completion{op, result})
	}
	return results
}

// perform may wait for the disk.
func perform(op *Op) int {
	switch op.Kind {
	case Read:
		return resultOf(unix.Pread(op.FD, op.Buf, op.Offset))
	case FileToPipe:
		offset := op.Offset
		n, err := unix.Splice(op.FD, &offset, op.Pipe.WriteEnd, nil, op.Len, unix.SPLICE_F_NONBLOCK)
		return resultOf(int(n), err)
	case Write:
		vectors := op.vectors()
		return outcome(unix.Syscall6(unix.SYS_PWRITEV,
			uintptr(op.FD), uintptr(unsafe.Pointer(unsafe.SliceData(vectors))), uintptr(len(vectors)), uintptr(op.Offset), 0, 0))
	case Sync:
		return resultOf(0, unix.Fdatasync(op.FD))
	case Allocate:
		return resultOf(0, unix.Fallocate(op.FD, unix.FALLOC_FL_KEEP_SIZE, op.Offset, int64(op.Len)))
	case Prefetch:
		return resultOf(0, unix.Fadvise(op.FD, op.Offset, int64(op.Len), unix.FADV_WILLNEED))
	case Evict:
		return resultOf(0, unix.Fadvise(op.FD, op.Offset, int64(op.Len), unix.FADV_DONTNEED))
	case WriteBack:
		return resultOf(0, unix.SyncFileRange(op.FD, op.Offset, int64(op.Len), unix.SYNC_FILE_RANGE_WRITE))
	default:
		panic(fmt.Sprintf("engine: operation of kind %d", op.Kind))
	}
}

// readWithoutWaiting stops at the first page that the cache does not have ready.
func readWithoutWaiting(op *Op) int {
	vector := vectorOf(op.Buf)
	return outcome(unix.Syscall6(unix.SYS_PREADV2, uintptr(op.FD), uintptr(unsafe.Pointer(&vector)), 1, uintptr(op.Offset), 0, unix.RWF_NOWAIT))
}

// memoryToPipe never blocks, as the pages are locked. One that is lost all the same is EFAULT.
func memoryToPipe(op *Op) int {
	vector := vectorOf(op.Buf)
	return outcome(unix.Syscall6(unix.SYS_VMSPLICE, uintptr(op.Pipe.WriteEnd), uintptr(unsafe.Pointer(&vector)), 1, unix.SPLICE_F_NONBLOCK, 0, 0))
}

func (op *Op) size() (n int) {
	for _, buf := range op.Bufs {
		n += len(buf)
	}
	return n
}

// vectors is Bufs in the kernel's form.
func (op *Op) vectors() []unix.Iovec {
	vectors := op.flight.vectors[:0]
	for _, buf := range op.Bufs[:min(len(op.Bufs), maxVectors)] {
		vectors = append(vectors, vectorOf(buf))
	}
	op.flight.vectors = vectors
	return vectors
}

func vectorOf(buf []byte) unix.Iovec {
	return unix.Iovec{Base: unsafe.SliceData(buf), Len: uint64(len(buf))}
}
