package store

import "golang.org/x/sys/unix"

const (
	// resolveCached has openat2 fail rather than ask the disk about any part of a path. It came with Linux 5.12.
	resolveCached = 0x20
	readQuietly   = unix.O_RDONLY | unix.O_NOATIME
)

// OpenAreas holds directories of replicas open, so that each open in a run walks three names and not a dozen.
// It is for one goroutine, which should close it soon: it keeps the volumes from being unmounted.
type OpenAreas map[openArea]int

// openArea names its slice too, since another disk may come to be at the same path.
type openArea struct {
	slice *poolSlice
	path  string
}

func (a *OpenAreas) open(s *poolSlice, path string) (dir int, err error) {
	key := openArea{s, path}
	dir, ok := (*a)[key]
	if !ok {
		if dir, err = openCached(unix.AT_FDCWD, path, unix.O_PATH|unix.O_DIRECTORY); err == nil {
			insert(a, key, dir)
		}
	}
	return dir, err
}

// Close may block.
func (a OpenAreas) Close() {
	for _, dir := range a {
		_ = unix.Close(dir) // Nothing was written.
	}
}

func openCached(dir int, path string, flags uint64) (int, error) {
	return unix.Openat2(dir, path, &unix.OpenHow{Flags: flags | unix.O_CLOEXEC, Resolve: resolveCached})
}
