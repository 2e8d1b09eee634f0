package sim

import (
	"errors"
	"io"
	"slices"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/vfs/memfs"
)

// fileOp performs an operation on a file.
func (e *loopEngine) fileOp(op *engine.Op) (n int, err error) {
	f, ok := e.file(op.FD)
	if !ok {
		e.w.fail("%s closed a file under a %s", e.name, kindNames[op.Kind])
		return 0, unix.EBADF
	}
	if op.Kind == engine.Sync {
		return 0, f.Sync()
	}
	if err := f.disk.mayFail(op.Kind == engine.Write); err != nil {
		return 0, err
	}
	switch op.Kind {
	case engine.Read:
		n, err = f.ReadAt(op.Buf[:e.w.someOf(e.name, len(op.Buf))], op.Offset)
	case engine.FileToPipe:
		e.w.see(e.name, spliced)
		p, pages := e.pipe(op.Pipe.WriteEnd), make([]byte, e.w.someOf(e.name, op.Len))
		n, err = f.ReadAt(pages, op.Offset)
		p.bytes = append(p.bytes, pages[:n]...)
	case engine.Write:
		n, err = e.write(f, slices.Concat(op.Bufs...), op.Offset)
	case engine.Allocate:
		e.w.see(e.name, preallocated)
		err = f.Allocate(op.Offset + int64(op.Len))
	}
	if n > 0 || errors.Is(err, io.EOF) {
		return n, nil
	}
	return 0, err
}

// write may stop anywhere, except that like the kernel it overwrites all that it is to of one page.
func (e *loopEngine) write(f file, bytes []byte, offset int64) (int, error) {
	info, _ := f.Stat() // The file is open.
	overwritten := min(info.Size-offset, memfs.PageLen-offset%memfs.PageLen, int64(len(bytes)))
	n, err := f.WriteAt(bytes[:max(e.w.someOf(e.name, len(bytes)), int(overwritten))], offset)
	if errors.Is(err, unix.ENOSPC) {
		e.w.see(e.name, outOfSpace)
	}
	return n, err
}
