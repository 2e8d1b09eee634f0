package store

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
	"ringnode/internal/vfs/shm"
)

const (
	cachedLength      = 100_000
	revocationTimeout = time.Minute
)

var theBlock = []int64{blockID}

// withCache is a store that has the block, and room to cache two such.
func withCache(t *testing.T, types ...hdfs.StorageType) *rig {
	r := newRig(t, types...)
	r.opts.Local = LocalOptions{MaxLockedMemory: 2 * wholePages(cachedLength), RevocationTimeout: revocationTimeout, RevocationPolling: time.Second}
	r.restart()
	r.finalized(blockID, cachedLength)
	t.Cleanup(func() {
		s := r.store
		r.stop()
		expect.Eventually(r.t, "closing unlocks all", func() bool { return s.CacheStats().Used == 0 && r.kernelLocked() == 0 })
	})
	return r
}

func (r *rig) kernelLocked() int64 {
	status, err := os.ReadFile("/proc/self/status")
	r.must(err)
	kib, err := strconv.ParseInt(string(regexp.MustCompile(`VmLck:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64)
	r.must(err)
	return kib << 10
}

// wantCache checks the cache report, and that the store and the kernel agree on how many replicas are locked.
func (r *rig) wantCache(locked int64, reported ...int64) {
	r.t.Helper()
	r.settle()
	if got := slices.Sorted(slices.Values(r.CachedBlocks())); !slices.Equal(got, reported) {
		r.t.Fatalf("cached blocks are %v, want %v", got, reported)
	}
	want := locked * wholePages(cachedLength)
	expect.Eventually(r.t, "just those are locked", func() bool { return r.store.CacheStats().Used == want && r.kernelLocked() == want })
}

// watchedSlot is a slot on the block, with the client's side of it.
type watchedSlot struct {
	shm.Slot
	set func(word uint64)
	get func() uint64
}

const validBit, anchorableBit uint64 = 1 << 63, 1 << 62

func (r *rig) watch() watchedSlot {
	segment, fd, err := shm.New()
	r.must(err)
	file, pool := os.NewFile(uintptr(fd), "segment"), r.Pool
	s := watchedSlot{Slot: segment.Slot(0), set: func(word uint64) {
		_, err := file.WriteAt(binary.NativeEndian.AppendUint64(nil, word), 0)
		r.must(err)
	}, get: func() uint64 {
		var word [8]byte
		_, err := file.ReadAt(word[:], 0)
		r.must(err)
		return binary.NativeEndian.Uint64(word[:])
	}}
	s.set(validBit)
	pool.Watch(blockID, s.Slot)
	r.t.Cleanup(func() {
		pool.Unwatch(blockID, s.Slot)
		segment.Close()
		r.must(file.Close())
	})
	return s
}

func (r *rig) wantWord(s watchedSlot, want uint64) {
	r.t.Helper()
	if got := s.get(); got != want {
		r.t.Fatalf("the slot holds %#x, want %#x", got, want)
	}
}

func TestCacheLocksWholePagesUpToItsCapacity(t *testing.T) {
	r := withCache(t)
	r.finalized(blockID+1, cachedLength)
	r.finalized(blockID+2, cachedLength)
	r.finalized(blockID+3, 0)
	r.Cache([]int64{blockID, blockID, blockID + 1, blockID + 2, blockID + 3, 404})
	r.wantCache(2, blockID, blockID+1, blockID+3)
	r.Uncache([]int64{blockID, blockID + 3, 404})
	r.wantCache(1, blockID+1)
	r.Cache([]int64{blockID + 2})
	r.wantCache(2, blockID+1, blockID+2)

	full := r.opts.Local.MaxLockedMemory
	want := CacheStats{Capacity: full, Used: full, Blocks: 2, Cached: 4, Uncached: 2, FailedToCache: 2, FailedToUncache: 1}
	if got := r.store.CacheStats(); got != want {
		t.Errorf("stats are %+v, want %+v", got, want)
	}
	r.wantEvents()
}

func TestOnlySoundFinalizedReplicasAreCached(t *testing.T) {
	corrupt := []string{"corrupt 1000"}
	for name, tc := range map[string]struct {
		harm   func(r *rig)
		events []string
	}{
		"a flipped byte": {func(r *rig) {
			r.put(r.path(0, leaf, blockFile), slices.Concat(content[:70_000], []byte{^content[70_000]}, content[70_001:cachedLength]))
		}, corrupt},
		"a short block file": {func(r *rig) { r.must(os.Truncate(r.path(0, leaf, blockFile), 5000)) }, corrupt},
		"no meta file":       {func(r *rig) { r.must(os.Remove(r.path(0, leaf, metaFile(genStamp)))) }, corrupt},
		"being appended to": {func(r *rig) {
			r.must(closing(r.Append(request(genStamp, genStamp+1, cachedLength))))
			r.takeEvents()
		}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			r := withCache(t)
			tc.harm(r)
			slot := r.watch()
			r.Cache(theBlock)
			r.wantCache(0)
			if events := slices.Compact(r.takeEvents()); !slices.Equal(events, tc.events) {
				t.Errorf("events are %q, want %q", events, tc.events)
			}
			if stats := r.store.CacheStats(); stats.FailedToCache != 1 || slot.get()&anchorableBit != 0 {
				t.Errorf("stats are %+v, and the slot holds %#x", stats, slot.get())
			}
		})
	}
}

func TestUncacheOvertakesALoad(t *testing.T) {
	r := withCache(t)
	reached, release := r.disk.Stall(faultfs.On(vfs.OpOpen, blockFile))
	r.Cache(theBlock)
	<-reached
	r.Uncache(theBlock)
	release()
	r.wantCache(0)
}

func TestRevocationWaitsForAnchors(t *testing.T) {
	for name, tc := range map[string]struct {
		then     func(*rig, watchedSlot)
		reported []int64
	}{
		"until they are lifted":  {then: func(r *rig, s watchedSlot) { s.set(validBit); r.clock.Advance(time.Second) }},
		"until the client goes":  {then: func(r *rig, s watchedSlot) { r.Unwatch(blockID, s.Slot); r.clock.Advance(time.Second) }},
		"until the timeout":      {then: func(r *rig, _ watchedSlot) { r.clock.Advance(time.Second) }},
		"until the replica goes": {then: func(r *rig, _ watchedSlot) { r.Invalidate([]hdfs.Block{block(genStamp, 0)}) }},
		"until it is cached again": {reported: theBlock, then: func(r *rig, s watchedSlot) {
			r.Cache(theBlock)
			r.clock.Advance(2 * revocationTimeout)
			r.wantWord(s, validBit|anchorableBit|1)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := withCache(t)
			early := r.watch()
			r.wantWord(early, validBit)
			r.Cache(theBlock)
			r.wantCache(1, blockID)
			slot := r.watch()
			r.wantWord(early, validBit|anchorableBit)
			r.wantWord(slot, validBit|anchorableBit)

			slot.set(validBit | anchorableBit | 1)
			r.Uncache(theBlock)
			r.wantWord(slot, validBit|1)
			if name == "until the timeout" {
				r.clock.Advance(revocationTimeout - 2*time.Second)
			}
			r.clock.Advance(time.Second)
			if r.wantCache(1); r.store.CacheStats().Blocks != 1 {
				t.Fatal("an anchored replica was let go")
			}
			tc.then(r, slot)
			r.wantCache(int64(len(tc.reported)), tc.reported...)
		})
	}
}

func TestEveryChangeInvalidatesSlotsAndUncaches(t *testing.T) {
	b := block(genStamp, cachedLength)
	for name, change := range map[string]func(*rig){
		"deletion":   func(r *rig) { r.Invalidate([]hdfs.Block{b}) },
		"append":     func(r *rig) { r.must(closing(r.Append(request(genStamp, genStamp+1, cachedLength)))) },
		"truncation": func(r *rig) { r.must(r.truncate(b, genStamp+1, blockID, 10)) },
		"move":       func(r *rig) { r.must(r.Move(b, hdfs.Archive)) },
		"suspicion":  func(r *rig) { r.Suspect(b) },
		"damage that the scanner finds": func(r *rig) {
			r.put(r.path(0, leaf, metaFile(genStamp)), slices.Concat(metaOf(0), make([]byte, scheme.SumsLen(cachedLength))))
			r.wantErr(r.Walk(r.store.Volumes()[0]).Verify(b, unpaced), ErrCorrupt)
		},
		"volume removal": func(r *rig) { r.must(r.store.RemoveVolume(r.opts.Volumes[0].Dir)) },
		"pool removal":   func(r *rig) { r.store.RemovePool(namespace.Pool) },
	} {
		t.Run(name, func(t *testing.T) {
			r := withCache(t, hdfs.Disk, hdfs.Archive)
			r.Cache(theBlock)
			r.wantCache(1, blockID)
			slot := r.watch()
			change(r)
			r.wantCache(0)
			r.wantWord(slot, 0)
		})
	}
}

func TestReaderKeepsItsMappingLocked(t *testing.T) {
	r := withCache(t)
	r.Cache(theBlock)
	r.wantCache(1, blockID)
	var reader Reader
	if r.TryOpen(block(genStamp+1, 0), &reader) || !r.TryOpen(block(genStamp, 0), &reader) {
		t.Fatal("the mapping must serve its own generation, and no later one")
	}
	r.Invalidate([]hdfs.Block{block(genStamp, 0)})
	r.wantCache(1)
	data, sums := make([]byte, cachedLength-512), make([]byte, scheme.SumsLen(cachedLength-512))
	r.must(reader.Mapping.CopyData(data, 512))
	if reader.Mapping.CopySums(sums, 512); !bytes.Equal(data, content[512:cachedLength]) || !bytes.Equal(sums, metaOf(cachedLength)[MetaHeaderLen+4:]) {
		t.Error("the mapping holds other bytes")
	}
	reader.Close()
	r.wantCache(0)
}

func TestMoreLockedMemoryThanTheProcessMayHaveIsRefused(t *testing.T) {
	r := newRig(t)
	var limit unix.Rlimit
	if r.must(unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit)); limit.Max >= math.MaxInt64 {
		limit = unix.Rlimit{Cur: 1 << 40, Max: 1 << 40} // For good, but more than any test needs.
		r.must(unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit))
	}
	r.opts.Local.MaxLockedMemory = int64(limit.Max) + 1
	if _, err := New(r.opts); err == nil || !strings.Contains(err.Error(), "ulimit -l") {
		t.Errorf("got %v, want advice on the limit", err)
	}
}

func TestLocalFilesOpenWithoutTheDiskOrNotAtAll(t *testing.T) {
	r := withCache(t)
	if r.store.Volumes()[0].CachedReadsBlock() {
		t.Skip("the temporary directory is on a file system where every open may block")
	}
	var areas OpenAreas
	// The kernel gives up a lookup in its cache whenever anyone mounts or renames at the same moment.
	expect.Eventually(r.t, "files that were just used open at once", func() bool {
		files, err := r.OpenLocal(block(genStamp, 0))
		r.must(err)
		files.Close()
		files, ok := r.TryOpenLocal(block(genStamp, 0), &areas)
		if ok {
			files.Close()
		}
		return ok
	})
	r.must(os.Remove(r.path(0, leaf, metaFile(genStamp))))
	if _, ok := r.TryOpenLocal(block(genStamp, 0), &areas); ok {
		t.Fatal("opened a meta file that is gone")
	}
	if len(areas) != 1 {
		t.Errorf("%d directories are open for one replica", len(areas))
	}
	areas.Close()
	expect.Eventually(r.t, "no file is left open", func() bool { return r.openFiles() == 0 })
}

func TestLocalPaths(t *testing.T) {
	r := withCache(t)
	b, data, meta, err := r.LocalPaths(block(genStamp-1, 7))
	if r.must(err); b != block(genStamp, 7) || data != r.path(0, leaf, blockFile) || meta != r.path(0, leaf, metaFile(genStamp)) {
		t.Errorf("got %v at %s and %s", b, data, meta)
	}
	_, _, _, err = r.LocalPaths(block(genStamp+1, 0))
	r.wantErr(err, ErrGenStamp)
	_, _, _, err = r.LocalPaths(hdfs.Block{ID: 404})
	r.wantErr(err, ErrNotFound)
}
