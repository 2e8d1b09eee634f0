package volumes

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	fusefs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
)

func requireRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("mounting a disk takes root")
	}
}

// smallDiskSize is that of a smallDisk, in bytes.
const smallDiskSize = 16 << 20

// smallDisk is a mount point.
type smallDisk string

func mountSmallDisk(t *testing.T) smallDisk {
	t.Helper()
	requireRoot(t)
	dir := t.TempDir()
	err := unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d,nr_inodes=200", smallDiskSize))
	if errors.Is(err, unix.EPERM) {
		t.Skip("mounting a disk takes CAP_SYS_ADMIN")
	}
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return smallDisk(dir)
}

// fill adds files of the given size until the disk takes no more. Empty ones use up its inodes.
func (d smallDisk) fill(t *testing.T, fileSize int) (makeRoom func()) {
	t.Helper()
	dir, err := os.MkdirTemp(string(d), "filler")
	expect.OK(t, err)
	for i := 0; err == nil; i++ {
		err = os.WriteFile(fmt.Sprint(dir, "/", i), make([]byte, fileSize), 0o600)
	}
	if !errors.Is(err, unix.ENOSPC) {
		t.Fatal(err)
	}
	return func() { expect.OK(t, os.RemoveAll(dir)) }
}

// hangingDisk is a FUSE file system whose calls can be held up.
type hangingDisk struct {
	fuse.RawFileSystem
	dir  string
	gate sync.RWMutex
}

func mountHangingDisk(t *testing.T) *hangingDisk {
	t.Helper()
	requireRoot(t)
	root, err := fusefs.NewLoopbackRoot(t.TempDir())
	expect.OK(t, err)
	d := &hangingDisk{RawFileSystem: fusefs.NewNodeFS(root, &fusefs.Options{}), dir: t.TempDir()}
	// With passthrough, reads and writes would never reach the server.
	server, err := fuse.NewServer(d, d.dir, &fuse.MountOptions{DirectMount: true, DisabledCapabilities: fuse.CAP_PASSTHROUGH})
	expect.OK(t, err)
	go server.Serve()
	expect.OK(t, server.WaitMount())
	t.Cleanup(func() {
		if server.Unmount() != nil {
			expect.OK(t, unix.Unmount(d.dir, unix.MNT_FORCE|unix.MNT_DETACH))
		}
	})
	return d
}

func (d *hangingDisk) hang(t *testing.T) (resume func()) {
	d.gate.Lock()
	resume = sync.OnceFunc(d.gate.Unlock)
	t.Cleanup(resume)
	return resume
}

// Lookup stands before every use of a path, since the kernel is told to cache none.
func (d *hangingDisk) Lookup(cancel <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	d.gate.RLock()
	defer d.gate.RUnlock()
	return d.RawFileSystem.Lookup(cancel, in, name, out)
}

func (d *hangingDisk) Read(cancel <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	d.gate.RLock()
	defer d.gate.RUnlock()
	return d.RawFileSystem.Read(cancel, in, buf)
}

func (d *hangingDisk) Writev(cancel <-chan struct{}, in *fuse.WriteIn, data [][]byte) (uint32, fuse.Status) {
	d.gate.RLock()
	defer d.gate.RUnlock()
	return d.RawFileSystem.Writev(cancel, in, data)
}
