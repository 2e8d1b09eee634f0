// Package engine is the narrow interface through which a loop does all its I/O:
// submit an operation now, and hear of its completion in a later turn. The
// protocol's state machines know nothing else of the machine.
package engine

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// Engine performs I/O for one loop. Only that loop may call it, [Engine.Wake] and [Engine.Now] aside.
type Engine interface {
	// Submit starts an operation. The Op and its memory are the engine's until
	// Done is called, which is never before Submit returns.
	Submit(*Op)
	// Cancel hurries a socket operation to its completion: [ErrCanceled], unless it was done already.
	Cancel(*Op)
	// Wait returns when an operation has completed, Wake was called, or the
	// timeout has passed, and maybe sooner. A negative timeout is none.
	Wait(timeout time.Duration)
	// HasWork reports whether the next Wait will do work of its own, and not sleep.
	HasWork() bool
	// InFlight counts the operations that the kernel has.
	InFlight() int
	// Dispatch calls Done for the operations that have completed.
	Dispatch()
	// Wake ends the current or the next Wait. Any goroutine may call it, at any time.
	Wake()

	// Now is the time on a monotonic clock that all of a process's engines share.
	Now() time.Duration
	// Offload runs a function that may block somewhere other than on the loop.
	Offload(func())

	// Endpoints gives the addresses of a connected TCP socket.
	Endpoints(socket int) (local, peer netip.AddrPort)
	// SetLowWater has a Recv that finds no bytes wait until there are n, or the stream ends.
	SetLowWater(socket, n int)
	// Skip drops n bytes that a Peek has shown to be in a socket.
	Skip(socket, n int)
	// NewPipe makes a pipe that holds size bytes of whole pages.
	NewPipe(size int) (Pipe, error)
	// CloseFD closes a socket or the end of a pipe, which no operation may be using.
	CloseFD(fd int)
	// Close releases the engine, once nothing is in flight.
	Close() error
}

// Options configure an [Engine].
type Options struct {
	// DirectWrites lets the engine block in a Write, where that costs less.
	DirectWrites bool
}

// ErrCanceled completes an operation that was canceled, or whose predecessor fell short.
const ErrCanceled = unix.ECANCELED

// Kind says what an [Op] does, and which of its fields count.
type Kind uint8

// Operations on a socket, FD. They may move fewer bytes than asked.
const (
	Accept       Kind = iota + 1 // Gives the new socket.
	Connect                      // To Peer, with Socket's options. Gives the new socket; FD is not used.
	Recv                         // Into Buf. Gives 0 at the end of the stream.
	Peek                         // As Recv, but the bytes stay in the socket until they are skipped.
	Send                         // From Buf.
	SendFiles                    // From Buf, on a domain socket. Files go along with the last byte, which travels alone.
	PipeToSocket                 // Len bytes from Pipe.
)

// Operations on a file, FD, at Offset. They too may move fewer bytes than asked.
const (
	Read         Kind = iota + PipeToSocket + 1 // Into Buf. Gives 0 at the end of the file.
	FileToPipe                                  // Len bytes into Pipe, by reference to the page cache.
	MemoryToPipe                                // Buf into Pipe, by reference to its pages, which must be locked in memory. FD is not used.
	Write                                       // From Bufs.
	Sync                                        // Makes the file's bytes and length durable.
	Allocate                                    // Sets aside Len bytes, leaving the file's length as it is.
	Prefetch                                    // Starts reading Len bytes into the page cache.
	Evict                                       // Drops Len bytes from the page cache, where they are clean.
	WriteBack                                   // Starts writing Len bytes to the disk.
)

// IsAdvice reports whether nothing is lost if an operation of the kind fails.
func (k Kind) IsAdvice() bool { return k >= Allocate }

// Op is one operation. Its owner fills it in, and may use it again from Done on.
type Op struct {
	Kind   Kind
	More   bool // For Send and PipeToSocket: more follows at once, so a partial segment may wait.
	Blocks bool // For Read: the file system may wait even for pages that are cached.
	FD     int
	Offset int64
	Len    int
	Buf    []byte
	Bufs   [][]byte
	Files  []int
	Pipe   Pipe
	Peer   netip.AddrPort
	Socket *SocketOptions

	// Next, from one Write to another, is submitted with it and starts once this one
	// has done all that it asked. Otherwise it completes with [ErrCanceled].
	Next *Op
	Done func(n int, err error)

	flight flight
}

// Pipe carries pages from a file to a socket without copying them.
type Pipe struct{ ReadEnd, WriteEnd int }

// SocketOptions are the settings of a data connection.
type SocketOptions struct {
	NoDelay                   bool
	SendBuffer, ReceiveBuffer int // Zero leaves the size to the kernel.
}
