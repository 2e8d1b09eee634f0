package store

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func (r *rig) warm(b hdfs.Block) {
	r.t.Helper()
	var reader Reader
	r.must(r.Open(b, &reader))
	reader.Close()
}

func (r *rig) cached(b hdfs.Block) bool {
	var reader Reader
	defer reader.Close()
	return r.TryOpen(b, &reader)
}

func TestReaderIsOneSnapshot(t *testing.T) {
	r := started(t)
	w := r.writer(r.CreateRBW(request(genStamp, 0, 0)))
	defer w.Close()
	r.write(w, 700, 600)
	r.fill(w, 900)
	var reader Reader
	r.wantErr(r.Open(block(genStamp+1, 0), &reader), ErrGenStamp)
	r.must(r.Open(block(genStamp-1, 0), &reader))
	defer reader.Close()
	if reader.Block != block(genStamp, 700) || reader.Visible != 600 || reader.Tail != tailOf(700) || reader.Checksum != scheme {
		t.Errorf("reader is %+v", reader)
	}
	r.Suspect(reader.Block)
	r.wantEvents("receiving 1000")
	if stats := r.store.Stats(); stats != (Stats{BlocksVerified: 1}) || r.cached(reader.Block) {
		t.Errorf("stats are %+v, or a growing replica is cached", stats)
	}
}

func TestCacheHitsAndExpires(t *testing.T) {
	r := started(t)
	b := block(genStamp, 700)
	r.finalized(blockID, 700)
	var held, reader Reader
	r.must(r.Open(b, &held))
	allocations := testing.AllocsPerRun(100, func() {
		if !r.TryOpen(b, &reader) || reader.Tail.CRC != held.Tail.CRC {
			t.Fatal("missed the cache")
		}
		reader.Close()
	})
	if allocations != 0 || held.Tail != tailOf(700) || r.cached(block(genStamp+1, 0)) {
		t.Errorf("%v allocations a hit, tail %+v, or a hit for a newer generation", allocations, held.Tail)
	}
	r.clock.Advance(cacheLifetime)
	if r.cached(b) || r.clock.Pending() != 0 {
		t.Error("the entry or its timer is still there")
	}
	data := make([]byte, 700)
	if _, err := unix.Pread(held.Data, data, 0); err != nil || !bytes.Equal(data, content[:700]) {
		t.Errorf("a reader lost its file: %v", err)
	}
	held.Close()
	held.Close()
	expect.Eventually(r.t, "all files are closed", func() bool { return r.openFiles() == 0 })
}

func TestEveryChangeEvicts(t *testing.T) {
	b := block(genStamp, 700)
	for name, change := range map[string]func(*rig) error{
		"append":     func(r *rig) error { return finishing(r.Append(request(genStamp, genStamp, 700))) },
		"close":      func(r *rig) error { return r.RecoverClose(request(genStamp, genStamp+1, 700)) },
		"truncate":   func(r *rig) error { return r.truncate(b, genStamp+1, 0, 1) },
		"move":       func(r *rig) error { return r.Move(b, hdfs.SSD) },
		"invalidate": func(r *rig) error { r.Invalidate([]hdfs.Block{b}); return nil },
	} {
		r := started(t, hdfs.Disk, hdfs.SSD)
		r.finalized(blockID, 700)
		r.warm(b)
		r.must(change(r))
		if r.cached(b) || r.clock.Pending() != 0 {
			t.Errorf("%s: the entry or its timer is still there", name)
		}
	}
}

type fewFiles struct{ vfs.FS }

func (fewFiles) MaxOpenFiles() int { return 2 * descriptorsPerCacheEntry }

func TestCacheIsBounded(t *testing.T) {
	r := newRig(t)
	r.opts.FS = fewFiles{r.disk}
	r.restart()
	for id := range int64(5) {
		r.finalized(id, 10)
		r.warm(hdfs.Block{ID: id})
	}
	expect.Eventually(r.t, "two replicas stay open", func() bool { return r.openFiles() == 4 })
}

func TestOutOfDescriptors(t *testing.T) {
	r := started(t)
	r.finalized(1, 10)
	r.finalized(blockID, 700)
	r.warm(hdfs.Block{ID: 1})
	heal := r.disk.Fail(func(op vfs.Op) bool { return op.Kind == vfs.OpOpen && r.openFiles() >= 2 }, unix.EMFILE)
	r.warm(block(genStamp, 0)) // By dropping the cache.
	heal()

	for _, file := range []string{blockFile, ".meta"} {
		r.clock.Advance(cacheLifetime)
		heal = r.disk.Fail(faultfs.On(vfs.OpOpen, file), unix.ENFILE)
		r.wantErr(r.Open(block(genStamp, 0), new(Reader)), unix.ENFILE)
		_, err := r.CheckTransferable(block(genStamp, 700))
		r.wantErr(err, unix.ENFILE)
		r.Suspect(block(genStamp, 0))
		r.wantEvents()
		heal()
	}
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
}

func TestDamage(t *testing.T) {
	edit := func(data []byte, at int, value byte) []byte {
		data = slices.Clone(data)
		data[at] = value
		return data
	}
	data, meta := content[:2000], metaOf(2000)
	for name, tc := range map[string]struct {
		data, meta []byte // Nil for a missing file.
		open       error
		event      string
	}{
		"short block file":   {data[:1999], meta, ErrCorrupt, "corrupt 1000"},
		"short meta file":    {data, meta[:len(meta)-1], ErrCorrupt, "corrupt 1000"},
		"empty meta file":    {data, []byte{}, ErrCorrupt, "corrupt 1000"},
		"garbled version":    {data, edit(meta, 0, 9), ErrCorrupt, "corrupt 1000"},
		"unknown type":       {data, edit(meta, 2, 9), ErrCorrupt, "corrupt 1000"},
		"type turned null":   {data, edit(meta, 2, 0), ErrCorrupt, "corrupt 1000"},
		"larger chunks":      {data, edit(meta, 5, 4), ErrCorrupt, "corrupt 1000"},
		"huge chunks":        {data, edit(meta, 3, 0x7f), ErrCorrupt, "corrupt 1000"},
		"no chunk size":      {data, edit(meta, 5, 0), ErrCorrupt, "corrupt 1000"},
		"missing meta file":  {data, nil, nil, "corrupt 1000"},
		"missing block file": {nil, meta, ErrNotFound, "deleted 1000"},
		"checksums to spare": {data, append(slices.Clone(meta), 1, 2, 3, 4), nil, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.finalized(blockID, 2000)
			for file, content := range map[string][]byte{blockFile: tc.data, metaFile(genStamp): tc.meta} {
				if r.put(r.path(0, leaf, file), content); content == nil {
					r.must(os.Remove(r.path(0, leaf, file)))
				}
			}
			if tc.event != "" {
				_, err := r.CheckTransferable(block(genStamp, 2000))
				r.wantErr(err, ErrCorrupt)
				r.wantEvents("corrupt 1000")
			}
			var reader Reader
			r.wantErr(r.Open(block(genStamp, 0), &reader), tc.open)
			defer reader.Close()
			if tc.meta == nil && (reader.Meta != -1 || !reader.MetaMissing || reader.Checksum.Type != checksum.Null) {
				t.Errorf("reader is %+v", reader)
			}
			r.wantEvents(slices.DeleteFunc([]string{tc.event}, func(e string) bool { return e == "" })...)
			if _, found := r.Lookup(blockID); found != (tc.data != nil) {
				t.Errorf("found: %v", found)
			}
		})
	}
}

func TestRotIsNeverGivenANewChecksum(t *testing.T) {
	b := block(genStamp, 1000)
	for name, call := range map[string]func(*rig) error{
		"append":           func(r *rig) error { return closing(r.Append(request(genStamp, genStamp+1, 1000))) },
		"truncate":         func(r *rig) error { return r.truncate(b, genStamp+1, 0, 700) },
		"copy on truncate": func(r *rig) error { return r.truncate(b, genStamp+1, blockID+1, 700) },
		"move":             func(r *rig) error { return r.Move(b, hdfs.SSD) },
		"checksum": func(r *rig) error {
			_, err := r.BlockChecksum(block(genStamp, 700), false, 0)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t, hdfs.Disk, hdfs.SSD)
			r.finalized(blockID, 1000)
			rotten := slices.Clone(content[:1000])
			rotten[600] ^= 1
			r.put(r.path(0, leaf, blockFile), rotten)
			r.wantErr(call(r), ErrCorrupt)
			r.wantEvents("corrupt 1000")
			r.wantFile(r.path(0, leaf, metaFile(genStamp)), metaOf(1000))
			r.wantAtRest()
		})
	}
}

func TestReadErrorIsReported(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 700)
	r.disk.Fail(faultfs.On(vfs.OpRead, blockFile), unix.EIO)
	r.wantErr(r.Open(block(genStamp, 0), new(Reader)), unix.EIO)
	r.wantEvents("corrupt 1000")
	if stats := r.store.Stats(); stats != (Stats{BlocksVerified: 1, VerificationFailures: 1}) {
		t.Errorf("stats are %+v", stats)
	}
}

func TestTruncateDuringVerificationIsNoCorruption(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 2000)
	var reads atomic.Int32
	reached, release := r.disk.Stall(func(op vfs.Op) bool {
		return op.Kind == vfs.OpRead && op.Path == r.path(0, leaf, blockFile) && reads.Add(1) == 1
	})
	r.Suspect(block(genStamp, 0))
	<-reached
	r.must(r.truncate(block(genStamp, 2000), genStamp+1, 0, 700))
	release()
	r.wantEvents("received 1001 700 DISK")
}

func TestReadersRaceAppends(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 1)
	var done atomic.Bool
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			var reader Reader
			for b := block(genStamp, 0); !done.Load(); reader.Close() {
				if err := r.Open(b, &reader); err != nil || reader.Tail != tailOf(reader.Block.NumBytes) {
					t.Errorf("read %+v, %v", reader, err)
					return
				}
			}
		})
	}
	for length := int64(1); length < 2000; length += 37 {
		w := r.writer(r.Append(request(genStamp, genStamp, length)))
		r.write(w, length+37, length+37)
		r.must(w.Finalize(FinalizeOptions{}))
		w.Close()
	}
	done.Store(true)
	readers.Wait()
}

func TestBlockChecksum(t *testing.T) {
	const whole = 5000
	r := started(t)
	r.finalized(blockID, whole)
	for _, asked := range []int64{0, 1, 512, 1300, 4608, 4700, whole, whole + 1} {
		length := min(asked, whole)
		want := md5.Sum(metaOf(length)[MetaHeaderLen:])
		got, err := r.BlockChecksum(block(genStamp, asked), false, 0)
		if err != nil || !bytes.Equal(got.Sum, want[:]) || got.Chunks != 10 || got.Checksum != scheme {
			t.Errorf("MD5 of %d bytes: %+v, %v", asked, got, err)
		}
		for stripe, each := range map[int64]int{0: whole, 1024: 1024, 1 << 20: whole} {
			var want []byte
			for data := range slices.Chunk(content[:length], each) {
				want = binary.BigEndian.AppendUint32(want, crcOf(data))
			}
			if got, err := r.BlockChecksum(block(genStamp, asked), true, stripe); err != nil || !bytes.Equal(got.Sum, want) {
				t.Errorf("CRC of %d bytes in stripes of %d: %x, %v; want %x", asked, stripe, got.Sum, err, want)
			}
		}
	}
	if _, err := r.BlockChecksum(block(genStamp, whole), true, 1000); err == nil {
		t.Error("accepted stripes that end within a chunk")
	}
	_, err := r.BlockChecksum(block(genStamp, -1), false, 0)
	r.wantErr(err, ErrLength)
}
