package vfs

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func freely(int) error { return nil }

// writeInBackground makes a file that is not in the page cache.
func writeInBackground(t *testing.T, length int) (path string, content []byte) {
	path, content = filepath.Join(t.TempDir(), "file"), make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	if err := WriteFile(Background(OS{}, freely), path, content); err != nil {
		t.Fatal(err)
	}
	return path, content
}

func openForTest(t *testing.T, fsys FS, path string) File {
	f, err := fsys.Open(path, unix.O_RDONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { Discard(f) })
	return f
}

func TestBackgroundReadsAnySpan(t *testing.T) {
	refusedOnce := false
	fussy := Intercept(OS{}, func(op Op, do func() error) error {
		if op.Kind == OpRead && !refusedOnce {
			refusedOnce = true
			return unix.EINVAL
		}
		return do()
	})
	for name, inner := range map[string]FS{"direct": OS{}, "where direct reads are refused": fussy} {
		path, content := writeInBackground(t, 3*windowLen+777)
		f := openForTest(t, Background(inner, freely), path)
		buf := make([]byte, 4*windowLen)
		for _, offset := range []int{0, 7, directAlignment, windowLen - 1, len(content) - 777, len(content) - 1, len(content), len(content) + 9000} {
			for _, length := range []int{1, 777, windowLen, 2*windowLen + 5, len(content), len(buf)} {
				want := content[min(offset, len(content)):min(offset+length, len(content))]
				n, err := f.ReadAt(buf[:length], int64(offset))
				if !bytes.Equal(buf[:n], want) || (err == nil) != (n == length) || err != nil && !errors.Is(err, io.EOF) {
					t.Errorf("%s: %d bytes at %d: got %d, %v; want %d", name, length, offset, n, err, len(want))
				}
			}
		}
	}
}

func TestBackgroundLeavesThePageCacheAlone(t *testing.T) {
	path, content := writeInBackground(t, 8*windowLen)
	var space unix.Statfs_t
	if err := unix.Statfs(path, &space); err != nil || space.Type == unix.TMPFS_MAGIC {
		t.Skipf("the temporary directory has no disk behind its cache (%v)", err)
	}
	plain := openForTest(t, OS{}, path)
	wantCached := func(when string, bytes int) {
		var found unix.Cachestat_t
		if err := unix.Cachestat(uint(plain.Fd()), &unix.CachestatRange{}, &found, 0); err != nil {
			t.Skipf("the kernel has no cachestat: %v", err)
		}
		if got := int(found.Cache) * os.Getpagesize(); got != bytes {
			t.Errorf("%s, %d bytes are cached, want %d", when, got, bytes)
		}
	}
	readAll := func(f File) {
		if _, err := f.ReadAt(make([]byte, len(content)), 0); err != nil {
			t.Fatal(err)
		}
	}
	wantCached("after a write", 0)
	readAll(openForTest(t, Background(OS{}, freely), path))
	wantCached("after a cold read", 0)
	readAll(plain)
	readAll(openForTest(t, Background(OS{}, freely), path))
	wantCached("after a warm read", len(content))
}

func TestBackgroundIsPacedAndLowInPriority(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	priority := func() uintptr {
		value, _, errno := unix.RawSyscall(unix.SYS_IOPRIO_GET, 1, 0, 0)
		if errno != 0 {
			t.Skipf("the kernel has no I/O priorities: %v", errno)
		}
		return value
	}
	path, content := writeInBackground(t, 5000)
	before, enough, paced := priority(), errors.New("enough"), 0
	var during uintptr
	watched := Intercept(OS{}, func(op Op, do func() error) error {
		if op.Kind == OpRead {
			during = priority()
		}
		return do()
	})
	f := openForTest(t, Background(watched, func(bytes int) error { paced += bytes; return enough }), path)
	if _, err := f.ReadAt(make([]byte, 10), 0); !errors.Is(err, enough) || paced != len(content) {
		t.Errorf("got %v after %d bytes", err, paced)
	}
	if after := priority(); during < 2<<13|7 || after != before {
		t.Errorf("the priority went from %#x to %#x and %#x", before, during, after)
	}
}
