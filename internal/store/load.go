package store

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"iter"
	"slices"
	"sync"

	"ringnode/internal/clock"
	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// salvageWorkers is how many unfinished replicas of a volume are checked at once.
const salvageWorkers = 8

// loaded is what one volume holds of a pool.
type loaded struct {
	finalized  [][]hdfs.Block
	unfinished []replica
	bytes      int64
	leftOut    []int64
}

func (m *mount) load() error {
	slice, v := m.slice, m.slice.volume
	opts := &v.store.opts
	found, err := slice.Load(layout.LoadOptions{
		ReplicaCacheRoot: opts.ReplicaCacheRoot, Log: opts.Log,
		Match: func(block, meta string) bool { return blockfile.Match(v.fs, block, meta) },
	})
	if err != nil {
		return err
	}
	m.loaded = loaded{found.Finalized, make([]replica, len(found.RBW)), found.Bytes, found.LeftOut}
	var salvages sync.WaitGroup
	slots := make(chan struct{}, salvageWorkers)
	for i, b := range found.RBW {
		slots <- struct{}{}
		salvages.Go(func() {
			defer func() { <-slots }()
			r, err := salvage(replica{Block: b, state: hdfs.RWR, slice: slice, synced: true})
			switch {
			case r.unchecked:
				opts.Log.Warn("cannot check an unfinished replica", "block", b, "error", err)
			case err != nil:
				opts.Log.Info("an unfinished replica was never flushed, and is empty", "block", b)
			case found.Restarts[b.ID].After(opts.Clock.Now()) || slices.Contains(m.writable, b.ID):
				r.state, r.acked = hdfs.RBW, r.NumBytes
			}
			m.loaded.unfinished[i] = r
		})
	}
	salvages.Wait()
	for _, r := range m.loaded.unfinished {
		m.loaded.bytes += slice.footprint(r.place(), r.NumBytes)
	}
	if err := slice.MakeAreas(); vfs.IsFull(err) {
		slice.cramped.Store(true)
	}
	if opts.DiskCheck.Timeout > 0 {
		if err := persistent(slice.Probe); err != nil {
			return err
		}
	}
	return v.sample()
}

// salvage finds the length of a replica that was being written when the last
// process ended. It returns a replica to go on with even when it fails.
func salvage(r replica) (replica, error) {
	files, err := r.slice.open(r.place(), true)
	var tail Tail
	if err == nil {
		tail, err = files.Salvage()
		err = r.noteWriteBack(err)
		files.Close()
	}
	// Recovery deletes a block whose replicas are all empty, so neither a passing fault nor damage may make one so.
	if r.unchecked = err != nil && (!errors.Is(err, ErrCorrupt) || !neverFlushed(r)); !r.unchecked {
		r.NumBytes, r.tailCRC = tail.Length, tail.CRC
	}
	return r, err
}

// neverFlushed reports whether a replica has no data, or never had a checksum on the disk. A kill at its creation leaves
// the meta file without one, and a power cut before its first sync may leave that file's length with nothing in it.
func neverFlushed(r replica) bool {
	const longestMeta = 64 << 20 // That of a block of 8 GiB.
	_, meta := r.slice.Paths(r.place())
	info, err := r.slice.volume.fs.Stat(meta)
	if err != nil || info.Size > longestMeta {
		return errors.Is(err, fs.ErrNotExist)
	}
	if r.NumBytes == 0 || info.Size <= MetaHeaderLen {
		return true
	}
	content, err := vfs.ReadFile(r.slice.volume.fs, meta, int(info.Size))
	return err == nil && bytes.Count(content, []byte{0}) == len(content)
}

// replicas yields what was loaded of a slice.
func (m *mount) replicas() iter.Seq[replica] {
	return func(yield func(replica) bool) {
		for _, dir := range m.loaded.finalized {
			for _, b := range dir {
				if !yield(replica{Block: b, state: hdfs.Finalized, slice: m.slice}) {
					return
				}
			}
		}
		for _, r := range m.loaded.unfinished {
			if !yield(r) {
				return
			}
		}
	}
}

// newPool builds the replica map from what the volumes hold.
func (s *Store) newPool(ns hdfs.Namespace, mounts []*mount) *Pool {
	p := &Pool{store: s, namespace: ns}
	var usable []*mount
	count := 0
	for _, m := range mounts {
		if m.err == nil {
			usable = append(usable, m)
			p.beginAdopting(m)
			for _, dir := range m.loaded.finalized {
				count += len(dir)
			}
		}
	}
	for i := 0; i < shardCount && count >= shardCount; i++ {
		p.shards[i].finalized = make(map[int64]finalizedReplica, count/shardCount)
	}
	// Finalized replicas go first, so that they win a tie.
	for _, finalized := range []bool{true, false} {
		for _, m := range usable {
			for r := range m.replicas() {
				if (r.state == hdfs.Finalized) == finalized {
					p.adopt(r, p.store.opts.KeepDuplicates)
				}
			}
		}
	}
	for _, m := range usable {
		p.endAdopting(m)
	}
	return p
}

// merge adds what a volume holds to a pool that is in service. It displaces no replica that is in use.
// Of two finalized ones it deletes neither, since the other's disk may be about to leave: that is for the directory scanner.
func (p *Pool) merge(m *mount) {
	p.beginAdopting(m)
	for r := range m.replicas() {
		if !p.lockPatiently(r.ID) {
			p.passOver(r)
			continue
		}
		if present, _ := p.purge(r.ID); present.writer != nil || present.state == hdfs.RUR {
			p.passOver(r)
		} else {
			p.adopt(r, p.store.opts.KeepDuplicates || present.state == hdfs.Finalized && r.state == hdfs.Finalized)
		}
		p.unlock(r.ID)
	}
	p.endAdopting(m)
}

// lockPatiently gives up on a transition lock whose holder seems to be caught in a hung disk.
func (p *Pool) lockPatiently(id int64) bool {
	expired, cancel := clock.After(p.store.opts.Clock, stallTime)
	defer cancel()
	return p.lockUnless(id, expired)
}

func (p *Pool) beginAdopting(m *mount) {
	m.slice.leftOut = m.loaded.leftOut
	m.slice.charge(m.loaded.bytes)
	p.addSlice(m.slice)
	m.slice.volume.reclassify(m.loaded.bytes)
}

func (p *Pool) endAdopting(m *mount) {
	v := m.slice.volume
	m.slice.ready.Store(true)
	p.log().Info("loaded a volume", "dir", v.dir, "storage", v.storage.ID, "replicas", v.blocks.Load())
}

// adopt puts a replica from disk in the map, unless that has a better one.
func (p *Pool) adopt(r replica, keepLesser bool) {
	present := p.get(r.ID)
	if !present.exists() {
		p.commit(load, r)
		return
	}
	better, lesser := present, r
	if supersedes(r, present) {
		better, lesser = r, present
		p.commit(drop, lesser.gone())
		p.commit(load, better)
	}
	keep := keepLesser || better.unchecked || r.unchecked || wantApart(better, lesser) != nil || better.Block == lesser.Block && !better.looksWhole() ||
		better.makeDurable() != nil
	p.log().Warn("found a duplicate replica", "block", lesser.Block, "dir", lesser.slice.volume.dir, "deleted", !keep)
	if keep {
		p.passOver(lesser)
	} else {
		p.deleteFiles(lesser)
	}
}

// makeDurable is for a replica that was found: a kill may have come between its making and its sync.
func (r replica) makeDurable() error {
	files, err := r.slice.open(r.place(), true)
	if err != nil {
		return err
	}
	defer files.Close()
	if r.unwritten(files) {
		return blockfile.ErrWriteBack
	}
	return cmp.Or(r.noteWriteBack(files.Persist()), r.slice.SyncNames(r.place()))
}

// looksWhole is the test that a start has time for: the sizes of the files, and the last chunk.
func (r replica) looksWhole() bool {
	block, meta := r.slice.Paths(r.place())
	return blockfile.Match(r.slice.volume.fs, block, meta)
}

// supersedes is Hadoop's rule for two replicas of one block: the newer, then the longer, then the one not in memory.
func supersedes(a, b replica) bool {
	if a.GenStamp != b.GenStamp {
		return a.GenStamp > b.GenStamp
	}
	if a.NumBytes != b.NumBytes {
		return a.NumBytes > b.NumBytes
	}
	return b.inMemory() && !a.inMemory()
}
