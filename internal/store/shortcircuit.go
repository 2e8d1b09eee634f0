package store

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/vfs/shm"
)

// LocalFiles are a replica's files, opened for one client on this machine.
//
// They never come from the file cache. A passed descriptor shares its offset and
// its flags with every other copy, and clients seek, advise and set flags as they please.
type LocalFiles struct {
	Data, Meta int
	pair       *blockfile.Pair // Nil if the descriptors are bare.
}

// Close may block.
func (f LocalFiles) Close() {
	if f.pair != nil {
		f.pair.Close()
		return
	}
	_, _ = unix.Close(f.Data), unix.Close(f.Meta) // Nothing was written.
}

// lendable finds the replica that a local client may read for b, of b's generation up to the newest.
func (p *Pool) lendable(b hdfs.Block, newest int64) (replica, error) {
	r := p.get(b.ID)
	switch {
	case !r.exists() || r.stranded():
		return r, ErrNotFound
	case r.visible() < 0:
		return r, fmt.Errorf("%w: %v is not readable", ErrWrongState, r.underlying())
	default:
		return r, wantGenStamp(r, b.GenStamp, newest)
	}
}

// TryOpenLocal is [Pool.OpenLocal] for a finalized replica whose paths the kernel has cached. It never blocks.
//
// It does without the transition lock. A change that overtakes it either fails
// an open, or is one that might as well have come just after the client got the files.
func (p *Pool) TryOpenLocal(b hdfs.Block, areas *OpenAreas) (files LocalFiles, ok bool) {
	r, err := p.lendable(b, b.GenStamp)
	if err != nil || r.state != hdfs.Finalized || r.slice.volume.CachedReadsBlock() {
		return LocalFiles{}, false
	}
	area, data, meta := r.slice.PathsInArea(r.place())
	dir, err := areas.open(r.slice, area)
	if err != nil {
		return LocalFiles{}, false
	}
	if files.Data, err = openCached(dir, data, readQuietly); err != nil {
		return LocalFiles{}, false
	}
	if files.Meta, err = openCached(dir, meta, readQuietly); err != nil {
		go unix.Close(files.Data) //nolint:errcheck // Nothing was written.
		return LocalFiles{}, false
	}
	p.noteRead(r.slice.volume, b.ID)
	return files, true
}

// OpenLocal opens the files of a readable replica of just b's generation. It blocks. A client that missed
// an append would read the files to their end, and could take the last checksum's being rewritten for corruption.
func (p *Pool) OpenLocal(b hdfs.Block) (_ LocalFiles, err error) {
	defer p.describe(&err, "open", b)
	p.lock(b.ID)
	defer p.unlock(b.ID)
	r, err := p.lendable(b, b.GenStamp)
	if err != nil {
		return LocalFiles{}, err
	}
	pair, err := r.slice.open(r.place(), false)
	if err != nil {
		return LocalFiles{}, p.noteFault(r, err)
	}
	if err := pair.RequireMeta(); err != nil {
		pair.Close()
		return LocalFiles{}, p.noteFault(r, err)
	}
	p.noteRead(r.slice.volume, b.ID)
	return LocalFiles{pair.Data.Fd(), pair.Meta.Fd(), pair}, nil
}

// LocalPaths gives the absolute paths of a readable replica of b's generation
// or a later one, and b with that replica's generation stamp. It never blocks.
func (p *Pool) LocalPaths(b hdfs.Block) (current hdfs.Block, data, meta string, err error) {
	defer p.describe(&err, "locate", b)
	r, err := p.lendable(b, math.MaxInt64)
	if err != nil {
		return hdfs.Block{}, "", "", err
	}
	data, meta = r.slice.Paths(r.place())
	data, err = filepath.Abs(data)
	b.GenStamp = r.GenStamp
	return b, data, filepath.Join(filepath.Dir(data), filepath.Base(meta)), err
}

// Watch keeps a slot true to a block's replica: anchorable while that is cached, and invalid from its
// next change on. Call it before the files are opened, so that no change is missed. It never blocks.
func (p *Pool) Watch(id int64, slot shm.Slot) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	slot.SetAnchorable(sh.local.mapping(id) != nil)
	insert(&sh.local.slots, id, append(sh.local.slots[id], slot))
}

// Unwatch undoes [Pool.Watch], after which the store does not touch the slot. It never blocks.
func (p *Pool) Unwatch(id int64, slot shm.Slot) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if rest := slices.DeleteFunc(sh.local.slots[id], func(s shm.Slot) bool { return s == slot }); len(rest) > 0 {
		sh.local.slots[id] = rest
	} else {
		delete(sh.local.slots, id)
	}
}

func (l *localReplicas) setAnchorable(id int64, may bool) {
	for _, slot := range l.slots[id] {
		slot.SetAnchorable(may)
	}
}

func (l *localReplicas) anchored(id int64) bool {
	return slices.ContainsFunc(l.slots[id], shm.Slot.Anchored)
}
