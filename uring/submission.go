package uring

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Each method below fills a submission as the system call of the same name would be called.

func (s *Submission) set(op Opcode, fd int, address uint64, length int, offset int64, flags int) {
	s.opcode, s.fd, s.address = op, int32(fd), address
	s.length, s.offset, s.opFlags = uint32(length), uint64(offset), uint32(flags)
}

func addressOf[T any](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

// Async sends the operation straight to a kernel worker, with no first try on the caller's thread.
func (s *Submission) Async() { s.flags |= sqeAsync }

// Read reads from a file at an offset.
func (s *Submission) Read(fd int, p []byte, offset int64) {
	s.set(OpRead, fd, addressOf(unsafe.SliceData(p)), len(p), offset, 0)
}

// Writev writes to a file at an offset.
func (s *Submission) Writev(fd int, vectors []unix.Iovec, offset int64) {
	s.set(OpWritev, fd, addressOf(unsafe.SliceData(vectors)), len(vectors), offset, 0)
}

// Fdatasync makes a file's bytes and length durable.
func (s *Submission) Fdatasync(fd int) { s.set(OpFsync, fd, 0, 0, 0, fsyncDataOnly) }

// SyncFileRange acts on the dirty pages of a range of less than 4 GiB.
func (s *Submission) SyncFileRange(fd int, offset int64, length, flags int) {
	s.set(OpSyncFileRange, fd, 0, length, offset, flags)
}

// Fallocate changes the space allotted to a file.
func (s *Submission) Fallocate(fd, mode int, offset, length int64) {
	s.set(OpFallocate, fd, uint64(length), mode, offset, 0)
}

// Fadvise tells the page cache what will become of a range of less than 4 GiB.
func (s *Submission) Fadvise(fd int, offset int64, length, advice int) {
	s.set(OpFadvise, fd, 0, length, offset, advice)
}

// Splice moves bytes from a file, at an offset, into a pipe.
func (s *Submission) Splice(file int, offset int64, pipe, length, flags int) {
	s.set(OpSplice, pipe, uint64(offset), length, -1, flags)
	s.spliceFD = int32(file)
}

// Recv receives from a socket.
func (s *Submission) Recv(fd int, p []byte, flags int) {
	s.set(OpRecv, fd, addressOf(unsafe.SliceData(p)), len(p), 0, flags)
}

// Send sends on a socket.
func (s *Submission) Send(fd int, p []byte, flags int) {
	s.set(OpSend, fd, addressOf(unsafe.SliceData(p)), len(p), 0, flags)
}

// Poll waits once for events such as [unix.POLLOUT].
func (s *Submission) Poll(fd int, events uint16) {
	s.set(OpPoll, fd, 0, 0, 0, int(events))
}

// Timeout completes with ETIME once a time has passed.
func (s *Submission) Timeout(after *unix.Timespec) { s.set(OpTimeout, -1, addressOf(after), 1, 0, 0) }

// Cancel asks the operation with the given user data to end early. Both complete.
func (s *Submission) Cancel(userData uint64) { s.set(OpCancel, -1, userData, 0, 0, 0) }
