package arena

import "golang.org/x/sys/unix"

// Memory is where an [Arena] gets its buffers.
type Memory interface {
	Map(size int) ([]byte, error)
	Unmap([]byte)
}

// Anonymous is the kernel's [Memory].
type Anonymous struct{}

// Map implements [Memory].
func (Anonymous) Map(size int) ([]byte, error) {
	return unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
}

// Unmap implements [Memory]. It fails only at the limit on mappings, and then the pages just stay.
func (Anonymous) Unmap(bytes []byte) { _ = unix.Munmap(bytes) }
