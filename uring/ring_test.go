package uring

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func newRing(t *testing.T, entries uint32) *Ring {
	t.Helper()
	runtime.LockOSThread()
	r, err := New(entries)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

// results waits for n completions, and gives their results by user data.
func results(t *testing.T, r *Ring, n int) map[uint64]int32 {
	t.Helper()
	got := map[uint64]int32{}
	for len(got) < n {
		if err := r.Wait(-1); err != nil {
			t.Fatal(err)
		}
		for c, ok := r.Reap(); ok; c, ok = r.Reap() {
			got[c.UserData] = c.Result
		}
	}
	return got
}

func prepare(r *Ring, userData uint64) *Submission {
	s := r.Prepare()
	s.UserData = userData
	return s
}

// pinned returns memory that stays put until the test ends.
func pinned(t *testing.T, content string) []byte {
	p := []byte(content)
	t.Cleanup(func() { runtime.KeepAlive(p) })
	return p
}

func tempFile(t *testing.T, content string) int {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	fd, err := unix.Open(path, unix.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Close(fd) })
	return fd
}

func TestLayoutsAreTheKernels(t *testing.T) {
	got := [...]uintptr{unsafe.Sizeof(params{}), unsafe.Sizeof(Submission{}), unsafe.Sizeof(Completion{}), unsafe.Sizeof(waitArgument{})}
	if want := [...]uintptr{120, 64, 16, 24}; got != want {
		t.Errorf("sizes %v, want %v", got, want)
	}
}

func TestProbe(t *testing.T) {
	f := newRing(t, 4).Features()
	if !f.Supports(OpSplice) || f.Supports(250) {
		t.Errorf("splice supported: %v; opcode 250 supported: %v", f.Supports(OpSplice), f.Supports(250))
	}
}

func TestQueuesWrapAround(t *testing.T) {
	r, fd, into := newRing(t, 4), tempFile(t, "abcd"), pinned(t, "....")
	for round := range 100 {
		clear(into)
		for i := range 4 {
			prepare(r, uint64(i)).Read(fd, into[i:i+1], int64(3-i))
		}
		if r.Room() != 0 || r.Prepare() != nil {
			t.Fatalf("round %d: a full queue has room", round)
		}
		if results(t, r, 4); string(into) != "dcba" {
			t.Fatalf("round %d: read %q", round, into)
		}
	}
}

func TestShortOperationBreaksItsLink(t *testing.T) {
	r, fd := newRing(t, 4), tempFile(t, "ab")
	first := prepare(r, 1)
	first.Read(fd, pinned(t, "...."), 0)
	first.Link()
	prepare(r, 2).Fdatasync(fd)
	if got := results(t, r, 2); got[1] != 2 || got[2] != -int32(unix.ECANCELED) {
		t.Errorf("results %v", got)
	}
}

func TestConnectThenCancelAReceive(t *testing.T) {
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1).To4()})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = ln.Close() }()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(fd) }()

	r, to := newRing(t, 4), NewSockaddr(ln.Addr().(*net.TCPAddr).AddrPort())
	t.Cleanup(func() { runtime.KeepAlive(to) })
	prepare(r, 1).Connect(fd, to)
	if got := results(t, r, 1); got[1] != 0 {
		t.Fatalf("connect: %v", unix.Errno(-got[1]))
	}
	prepare(r, 2).Recv(fd, pinned(t, "."), 0)
	if err := r.WaitRaw(time.Millisecond); err != nil {
		t.Fatalf("a wait that times out: %v", err)
	}
	prepare(r, 3).Cancel(2)
	if got := results(t, r, 2); got[2] != -int32(unix.ECANCELED) || got[3] != 0 {
		t.Errorf("results %v", got)
	}
}
