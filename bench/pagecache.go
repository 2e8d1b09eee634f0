package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// churnPeriod is how long a page that is not locked stays in the cache under churn.
const churnPeriod = 5 * time.Millisecond

// churn keeps pushing the files of the cached replica out of the page cache, as a scan larger than memory would.
func (s *side) churn(ctx context.Context) (stop func() error, err error) {
	blocks, err := s.Blocks(ctx, cachedDir+"/0-0")
	if err != nil {
		return nil, err
	}
	files, err := filesUnder(s.Dir, fmt.Sprint("blk_", blocks[0].ID))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan error)
	go func() {
		var err error
		for ; err == nil && ctx.Err() == nil; time.Sleep(churnPeriod) {
			err = evict(files)
		}
		done <- err
	}()
	return func() error { cancel(); return <-done }, nil
}

// evictReplicas has the replicas under dir leave the page cache, unless they are dirty or locked.
func evictReplicas(dir string) error {
	files, err := filesUnder(dir, "blk_")
	return errors.Join(err, evict(files))
}

func evict(files []string) error {
	for _, path := range files {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		if err := errors.Join(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()); err != nil {
			return err
		}
	}
	return nil
}

func filesUnder(dir, prefix string) (files []string, err error) {
	err = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && strings.HasPrefix(entry.Name(), prefix) {
			files = append(files, path)
		}
		return err
	})
	return files, err
}

// dropCaches empties the machine's caches of pages, directories and inodes.
func dropCaches(dir string) error {
	if err := syncFilesystem(dir); err != nil {
		return err
	}
	return os.WriteFile("/proc/sys/vm/drop_caches", []byte("3"), 0)
}
