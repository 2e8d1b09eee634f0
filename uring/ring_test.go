package uring

import (
	"errors"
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
	r, err := New(entries, Deferred)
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

func TestCancelAReceive(t *testing.T) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = unix.Close(ends[0]), unix.Close(ends[1]) }()

	r := newRing(t, 4)
	prepare(r, 2).Recv(ends[0], pinned(t, "."), 0)
	if err := r.WaitRaw(time.Millisecond); err != nil {
		t.Fatalf("a wait that times out: %v", err)
	}
	prepare(r, 3).Cancel(2)
	if got := results(t, r, 2); got[2] != -int32(unix.ECANCELED) || got[3] != 0 {
		t.Errorf("results %v", got)
	}
}

func TestCompletionsThatOverflowAreKept(t *testing.T) {
	r, fd := newRing(t, 4), tempFile(t, "a")
	total, got := 10*len(r.completions), map[uint64]bool{}
	for i := range total {
		for r.Room() == 0 {
			if err := r.Submit(); err != nil {
				t.Fatal(err)
			}
			if r.Room() == 0 { // Before Linux 5.19 a ring that has overflowed takes no more.
				if c, ok := r.Reap(); ok {
					got[c.UserData] = true
				}
			}
		}
		prepare(r, uint64(i)).Poll(fd, unix.POLLIN)
	}
	for userData := range results(t, r, total-len(got)) {
		got[userData] = true
	}
	if len(got) != total {
		t.Errorf("%d of %d completions", len(got), total)
	}
}

func TestAKernelThatRefusesAModeGetsAnOlderOne(t *testing.T) {
	defer func(flags [3]uint32) { modeFlags = flags }(modeFlags)
	for mode := Deferred; mode > Interrupting; mode-- {
		modeFlags[mode] |= 1 << 31 // No kernel knows it.
		if got := newRing(t, 4).Features().Mode; got >= mode {
			t.Errorf("with mode %d refused, the ring is in mode %d", mode, got)
		}
	}
}

func TestEveryNeededFeatureIsAskedFor(t *testing.T) {
	r := newRing(t, 4)
	for _, feature := range []uint32{featSingleMmap, featNoDrop, featFastPoll, featExtArg, featNativeWorkers} {
		if err := r.probe(&params{features: ^feature}); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("without the feature %#x: %v", feature, err)
		}
	}
}
