package mapped

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/checksum"
	"ringnode/internal/expect"
)

const length = 60 << 10 // Within the stingiest limit on locked memory.

func lockedFile(t *testing.T) (*os.File, []byte) {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "file"))
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, file.Close()) })
	expect.OK(t, file.Truncate(length))
	memory, err := Lock(int(file.Fd()), length)
	expect.OK(t, err)
	t.Cleanup(func() { Unlock(memory) })
	return file, memory
}

func TestGuardSurvivesLostPages(t *testing.T) {
	file, memory := lockedFile(t)
	readers := map[string]func(){"copy": func() { copy(make([]byte, length), memory) }}
	for name, scheme := range map[string]checksum.Scheme{
		"CRC32C":             {Type: checksum.CRC32C, BytesPerChecksum: 512},
		"CRC32C, odd chunks": {Type: checksum.CRC32C, BytesPerChecksum: 1001},
		"CRC32":              {Type: checksum.CRC32, BytesPerChecksum: 512},
	} {
		readers[name] = func() { scheme.Sum(make([]byte, scheme.SumsLen(length)), memory) }
	}
	for _, want := range []error{nil, ErrFault} {
		for name, read := range readers {
			if got := Guard(func() error { read(); return nil }); !errors.Is(got, want) {
				t.Errorf("%s: got %v, want %v", name, got, want)
			}
		}
		expect.OK(t, file.Truncate(0))
	}
}

func TestGuardHidesNoBug(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("a nil pointer passed for a lost page")
		}
	}()
	var buffer *bytes.Buffer
	t.Log(Guard(func() error { return buffer.WriteByte(0) }))
}

func TestMappingsBypassTheProcessWideMutex(t *testing.T) {
	if _, memory := lockedFile(t); !errors.Is(unix.Munmap(memory), unix.EINVAL) {
		t.Error("the mapping came from unix.Mmap")
	}
}
