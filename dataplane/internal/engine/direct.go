package engine

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The kernel puts a thread to sleep when it dirties pages faster than the disk
// cleans them. That must not befall a loop which also serves writers of short
// records, so after a slow write the large ones go to the ring for a while.
const (
	largeWrite   = 32 << 10
	slowWrite    = 20 * time.Millisecond
	slowCooldown = time.Second
)

// writesDirectly reports whether op is a write for the loop's own thread to make.
func (r *ring) writesDirectly(op *Op) bool {
	if !r.options.DirectWrites || op.Kind != Write {
		return false
	}
	return r.slowUntil == 0 || op.size() < largeWrite || r.Now() >= r.slowUntil
}

// writeDirectly makes a chain of writes once the ring has been given what was
// submitted before them, so that a packet is on its way to the mirror meanwhile.
func (r *ring) writeDirectly(op *Op) {
	began, broken := r.Now(), false
	for ; op != nil; op = op.Next {
		result := -int(ErrCanceled)
		if !broken {
			result = pwritev(op)
		}
		broken = result != op.size()
		r.completed = append(r.completed, completion{op, result})
	}
	if now := r.Now(); now-began > slowWrite {
		r.slowUntil = now + slowCooldown
		r.flush() // Gathers what arrived meanwhile, lest a timeout blame a peer for our delay.
	}
}

func (op *Op) size() (n int) {
	for _, buf := range op.Bufs {
		n += len(buf)
	}
	return n
}

// pwritev gives the bytes written, or a negated error number.
func pwritev(op *Op) int {
	vectors := op.vectors()
	for {
		n, _, errno := unix.Syscall6(unix.SYS_PWRITEV,
			uintptr(op.FD), uintptr(unsafe.Pointer(&vectors[0])), uintptr(len(vectors)), uintptr(op.Offset), 0, 0)
		if errno == 0 {
			return int(n)
		}
		if errno != unix.EINTR {
			return -int(errno)
		}
	}
}
