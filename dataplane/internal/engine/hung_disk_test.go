package engine

import (
	"context"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
)

// hungFile answers no read and no sync until it is thawed.
type hungFile struct {
	fs.MemRegularFile
	reached func()
	thawed  chan struct{}
}

func (*hungFile) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, 0
}

func (f *hungFile) Read(ctx context.Context, handle fs.FileHandle, into []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	f.hang()
	return f.MemRegularFile.Read(ctx, handle, into, offset)
}

func (f *hungFile) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	f.hang()
	return 0
}

func (f *hungFile) hang() {
	f.reached()
	<-f.thawed
}

// openHung mounts a file system that holds the file.
func openHung(t *testing.T, file *hungFile) int {
	dir, root := t.TempDir(), new(fs.Inode)
	server, err := fs.Mount(dir, root, &fs.Options{
		MountOptions: fuse.MountOptions{DirectMountStrict: true},
		OnAdd: func(ctx context.Context) {
			root.AddChild("file", root.NewPersistentInode(ctx, file, fs.StableAttr{}), false)
		},
	})
	if err != nil {
		t.Skip("needs the privilege to mount FUSE:", err)
	}
	t.Cleanup(func() { // By force, as a kernel worker may let go of the file a moment after its completion.
		expect.OK(t, unix.Unmount(dir, unix.MNT_FORCE|unix.MNT_DETACH))
		server.Wait()
	})
	fd, err := unix.Open(filepath.Join(dir, "file"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	expect.OK(t, err)
	t.Cleanup(func() { _ = unix.Close(fd) })
	return fd
}

func TestHungDiskHoldsUpNeitherTheLoopNorAnotherDisk(t *testing.T) {
	for _, v := range []variant{variants[0], {name: "epoll"}} {
		t.Run(v.name, func(t *testing.T) {
			r := newRig(t, v, Options{})
			var reached atomic.Bool
			file := &hungFile{thawed: make(chan struct{}), reached: func() { reached.Store(true); r.Wake() }}
			file.Data = []byte("late")
			hung, thaw := openHung(t, file), sync.OnceFunc(func() { close(file.thawed) })
			defer thaw()

			var stuck []*call
			for range 64 {
				stuck = append(stuck, r.start(Op{Kind: Read, FD: hung, Buf: make([]byte, 4), Blocks: true}), r.start(Op{Kind: Sync, FD: hung}))
			}
			r.until(reached.Load)

			healthy, _ := r.file(nil)
			r.want(r.start(Op{Kind: Write, FD: healthy, Bufs: pieces("abc")}), 3, nil)
			r.want(r.start(Op{Kind: Sync, FD: healthy}), 0, nil)
			r.want(r.start(Op{Kind: FileToPipe, FD: healthy, Len: 3, Pipe: r.pipe()}), 3, nil)
			r.pair()
			if r.InFlight() != len(stuck) {
				t.Errorf("%d of %d operations are stuck", r.InFlight(), len(stuck))
			}
			thaw()
			for _, c := range stuck {
				r.want(c, len(c.Buf), nil)
			}
		})
	}
}
