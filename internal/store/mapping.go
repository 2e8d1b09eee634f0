package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/vfs/mapped"
)

// verifyStep bounds the bytes of one call to a checksum kernel, which the scheduler cannot interrupt.
const verifyStep = 1 << 20

// ownScheme guards the mapping of a replica that has no checksums.
var ownScheme = checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}

var (
	errCacheFull       = errors.New("dfs.datanode.max.locked.memory is used up")
	errTooManyMappings = errors.New("too many replicas are mapped: raise the sysctl vm.max_map_count")
)

// Mapping is a finalized replica that is verified and locked in memory, with a
// copy of its checksums. It stays so while the cache or any reader holds it.
type Mapping struct {
	view   Reader // What each reader gets a copy of.
	data   []byte
	sums   []byte
	scheme checksum.Scheme // Of sums.
	refs   atomic.Int32
	local  *localState
}

// Pages gives n bytes at offset, for the kernel to read. Go code that touched them could crash.
func (m *Mapping) Pages(offset int64, n int) []byte { return m.data[offset:][:n] }

// CopySums fills sums with the checksums of the chunks from offset on.
func (m *Mapping) CopySums(sums []byte, offset int64) { copy(sums, m.sums[m.scheme.SumsLen(offset):]) }

// CopyData fills data from offset on.
func (m *Mapping) CopyData(data []byte, offset int64) error {
	return mapped.Guard(func() error {
		copy(data, m.Pages(offset, len(data)))
		return nil
	})
}

// Reaches checks that the file has not been cut short of end. The page that a cut
// falls in stays mapped, and reads as zeros from there on, so only its checksums can tell.
func (m *Mapping) Reaches(end int64) error { return m.verify((end-1)/pageSize*pageSize, end) }

// verify checks the chunks that cover a range.
func (m *Mapping) verify(from, to int64) error {
	chunk := int64(m.scheme.BytesPerChecksum)
	from, to = from/chunk*chunk, min((to+chunk-1)/chunk*chunk, int64(len(m.data)))
	return mapped.Guard(func() error {
		if bad, ok := m.scheme.Verify(m.sums[m.scheme.SumsLen(from):], m.data[from:to]); !ok {
			return fmt.Errorf("checksum mismatch at offset %d: %w", from+int64(bad), ErrCorrupt)
		}
		return nil
	})
}

// release never blocks, though munmap(2) can.
func (m *Mapping) release() {
	if m.refs.Add(-1) == 0 {
		go m.free()
	}
}

func (m *Mapping) free() {
	mapped.Unlock(m.data)
	m.local.mappings.Add(-1)
	m.local.locked.release(m.view.Tail.Length)
}

// mapReplica reads a finalized replica into locked memory, and verifies it there. It blocks.
func (p *Pool) mapReplica(id int64) (*Mapping, error) {
	var r Reader
	if err := p.Open(hdfs.Block{ID: id}, &r); err != nil {
		return nil, err
	}
	defer r.Close()
	local := &p.store.local
	if !local.locked.reserve(r.Tail.Length) {
		return nil, errCacheFull
	}
	m := &Mapping{view: r, local: local}
	m.view.Data, m.view.Meta, m.view.open, m.view.Mapping = -1, -1, nil, m
	m.refs.Store(1)
	err := errTooManyMappings
	if local.mappings.Add(1) <= local.maxMappings {
		err = m.load(r.open.files)
	}
	if err != nil {
		m.free()
		return nil, err
	}
	return m, nil
}

func (m *Mapping) load(files *blockfile.Pair) (err error) {
	tail := m.view.Tail
	if err := files.RequireMeta(); err != nil {
		return err
	}
	if m.data, err = mapped.Lock(files.Data.Fd(), tail.Length); err != nil {
		return err
	}
	if !files.HasChecksums() {
		m.scheme, m.sums = ownScheme, make([]byte, ownScheme.SumsLen(tail.Length))
		return m.inSteps(m.sum)
	}
	m.scheme, m.sums = files.Checksum, make([]byte, files.Checksum.SumsLen(tail.Length))
	if _, err := files.Meta.ReadAt(m.sums, MetaHeaderLen); err != nil {
		return fmt.Errorf("read the checksums: %w", err)
	}
	if tail.Length%int64(m.scheme.BytesPerChecksum) != 0 {
		binary.BigEndian.PutUint32(m.sums[len(m.sums)-m.scheme.Type.Size():], tail.CRC)
	}
	return m.inSteps(m.verify)
}

func (m *Mapping) sum(from, to int64) error {
	return mapped.Guard(func() error {
		m.scheme.Sum(m.sums[m.scheme.SumsLen(from):], m.data[from:to])
		return nil
	})
}

func (m *Mapping) inSteps(visit func(from, to int64) error) (err error) {
	length, step := int64(len(m.data)), int64(max(verifyStep, m.scheme.BytesPerChecksum))
	for from := int64(0); from < length && err == nil; from += step {
		err = visit(from, min(from+step, length))
	}
	return err
}
