package vfs

import (
	"errors"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"
)

func TestSyncDirWaitsAWhileForADescriptor(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		for refusals, want := range map[int]error{3: nil, 1000: unix.EMFILE} {
			err := SyncDir(Intercept(OS{}, func(op Op, do func() error) error {
				if refusals--; op.Kind == OpOpen && refusals >= 0 {
					return unix.EMFILE
				}
				return do()
			}), dir)
			if !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	})
}

func TestSyncDirForgivesOnlyAFileSystemThatHasNone(t *testing.T) {
	for answer, want := range map[error]error{unix.EINVAL: nil, unix.EIO: unix.EIO, unix.EROFS: unix.EROFS} {
		err := SyncDir(Intercept(OS{}, func(op Op, do func() error) error {
			if op.Kind == OpSync {
				return answer
			}
			return do()
		}), t.TempDir())
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}
