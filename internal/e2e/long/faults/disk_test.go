package faults

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
)

// inNamespace marks the process that has mounts of its own. Its loop devices go when it does, however it ends.
const inNamespace = "RINGNODE_TEST_MOUNT_NAMESPACE"

func TestMain(m *testing.M) {
	if os.Getenv(inNamespace) != "" {
		os.Exit(m.Run())
	}
	runtime.LockOSThread() // The child gets its signal when this thread ends.
	child := exec.Command("/proc/self/exe", os.Args[1:]...)
	child.Env, child.Stdout, child.Stderr = append(os.Environ(), inNamespace+"=1"), os.Stdout, os.Stderr
	child.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL}
	switch err := child.Run(); {
	case errors.Is(err, unix.EPERM):
		os.Exit(m.Run())
	case err != nil:
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func requireLoopDevices(t *testing.T) {
	t.Helper()
	if os.Getenv(inNamespace) == "" {
		t.Skip("mounting a disk takes CAP_SYS_ADMIN")
	}
	if err := unix.Access("/dev/loop-control", unix.W_OK); err != nil {
		t.Skip("there are no loop devices:", err)
	}
}

// fileSystem is a kind of disk.
type fileSystem struct {
	name string
	size int64
}

var xfs, ext4 = fileSystem{"xfs", 320 << 20}, fileSystem{"ext4", 96 << 20} // No XFS is much smaller.

// disk is a file system on a loop device.
type disk struct {
	fileSystem
	image, dir string
}

func newDisk(t *testing.T, kind fileSystem) *disk { return newDiskIn(t, kind, t.TempDir()) }

func newDiskIn(t *testing.T, kind fileSystem, imageDir string) *disk {
	t.Helper()
	d := &disk{kind, imageDir + "/image", t.TempDir()}
	expect.OK(t, errors.Join(os.WriteFile(d.image, nil, 0o600), os.Truncate(d.image, d.size)))
	run(t, "mkfs."+d.name, "-q", "-b", map[fileSystem]string{xfs: "size=4096", ext4: "4096"}[kind], d.image)
	d.mount(t)
	t.Cleanup(func() { expect.OK(t, unix.Unmount(d.dir, unix.MNT_DETACH)) })
	return d
}

func run(t *testing.T, command ...string) {
	t.Helper()
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		t.Fatalf("%q: %v\n%s", command, err, output)
	}
}

// mount takes a free loop device, which the unmount gives back.
func (d *disk) mount(t *testing.T) {
	t.Helper()
	run(t, "mount", "--no-mtab", "-t", d.name, "-o", "loop", d.image, d.dir)
}

// die stops the file system without a flush of its data or its journal. Every later call fails with EIO.
func (d *disk) die(t *testing.T) {
	t.Helper()
	const shutDown, noLogFlush = 0x8004587d, 2 // XFS_IOC_GOINGDOWN, which ext4 knows too.
	dir, err := os.Open(d.dir)
	expect.OK(t, err)
	expect.OK(t, errors.Join(unix.IoctlSetPointerInt(int(dir.Fd()), shutDown, noLogFlush), dir.Close()))
}

// freeze has every change wait.
func (d *disk) freeze(t *testing.T) (thaw func()) {
	t.Helper()
	run(t, "fsfreeze", "--freeze", d.dir)
	thaw = sync.OnceFunc(func() { run(t, "fsfreeze", "--unfreeze", d.dir) })
	t.Cleanup(thaw)
	return thaw
}

// fill takes all the room that a file system has left.
func fill(t *testing.T, dir string) (makeRoom func()) {
	t.Helper()
	filler, err := os.CreateTemp(dir, "filler")
	expect.OK(t, err)
	for size, step := int64(0), int64(16<<20); step >= 4096; {
		if err := unix.Fallocate(int(filler.Fd()), 0, size, step); errors.Is(err, unix.ENOSPC) {
			step /= 2
		} else {
			expect.OK(t, err)
			size += step
		}
	}
	expect.OK(t, filler.Close())
	return func() { expect.OK(t, os.Remove(filler.Name())) }
}

// newThinDisk is a disk whose free blocks have no storage behind them yet. Once that is
// full, the file system takes writes as ever, and learns of their failure only as it writes them back.
func newThinDisk(t *testing.T) (d *disk, storage string) {
	t.Helper()
	storage = t.TempDir()
	expect.OK(t, unix.Mount("tmpfs", storage, "tmpfs", 0, fmt.Sprint("size=", ext4.size+1<<20)))
	t.Cleanup(func() { expect.OK(t, unix.Unmount(storage, unix.MNT_DETACH)) })
	d = newDiskIn(t, ext4, storage)
	run(t, "fallocate", "--length", fmt.Sprint(d.size), d.image) // The journal must never fail.
	run(t, "fstrim", d.dir)
	return d, storage
}
