package blockfile

import (
	"encoding/binary"
	"fmt"

	"ringnode/internal/vfs"
)

// batchLen is about how much is read at a time when going through a whole file.
const batchLen = 1 << 20

// MismatchError is the [ErrCorrupt] of data that differs from its checksums.
type MismatchError struct {
	Path   string
	Offset int64 // Of the first bad chunk.
}

func (e *MismatchError) Error() string {
	return fmt.Sprintf("%s: checksum mismatch at offset %d: %v", e.Path, e.Offset, ErrCorrupt)
}

func (*MismatchError) Unwrap() error { return ErrCorrupt }

// Covers checks that the files are long enough for length bytes of data.
func (p *Pair) Covers(length int64) error {
	switch want := MetaLen(p.Checksum, length); {
	case p.data.Size < length:
		return corrupt(p.dataPath, "%d bytes, want %d", p.data.Size, length)
	case p.Meta == nil:
	case p.meta.Size < want:
		return corrupt(p.metaPath, "%d bytes, want %d", p.meta.Size, want)
	case !p.HasChecksums() && p.meta.Size > want:
		return corrupt(p.metaPath, "holds checksums, but its header says that it has none")
	}
	return nil
}

// IgnoreChecksums goes on as if the header said that there are none.
func (p *Pair) IgnoreChecksums() { p.Checksum = NoChecksums }

// StoredTail checks the files of a finalized replica against its length, and returns its tail.
func (p *Pair) StoredTail(length int64) (Tail, error) {
	tail := Tail{Length: length}
	err := p.Covers(length)
	if err != nil || !p.HasChecksums() || length == 0 {
		return tail, err
	}
	if length%p.chunkLen() != 0 {
		tail.CRC, err = p.storedCRC(length)
	}
	// Java's restart can leave a healthy replica with CRCs to spare. So does a garbled chunk size.
	if err == nil && p.meta.Size > MetaLen(p.Checksum, length) {
		_, err = p.verifiedChunk(length-1, tail)
	}
	return tail, err
}

// CoveredTail returns the tail that [Pair.Salvage] would leave, and changes nothing.
func (p *Pair) CoveredTail() (Tail, error) {
	tail, _, err := p.lastCovered()
	return tail, err
}

// TailAt returns the tail that a replica which ends at end would have if it
// ended at length. It verifies the chunk first, so that no new CRC vouches for damaged bytes.
func (p *Pair) TailAt(length int64, end Tail) (Tail, error) {
	partial := length % p.chunkLen()
	if partial == 0 || !p.HasChecksums() {
		return Tail{Length: length}, nil
	}
	chunk, err := p.verifiedChunk(length, end)
	if err != nil {
		return Tail{}, err
	}
	return Tail{length, p.Checksum.Type.Update(0, chunk[:partial])}, nil
}

// verifiedChunk reads the chunk around offset.
func (p *Pair) verifiedChunk(offset int64, end Tail) ([]byte, error) {
	start := offset - offset%p.chunkLen()
	chunk := make([]byte, min(p.chunkLen(), end.Length-start))
	return chunk, p.readVerified(chunk, make([]byte, crcLen), start, end)
}

// readVerified fills data and sums from start, which is the start of a chunk, and checks one against the other.
func (p *Pair) readVerified(data, sums []byte, start int64, end Tail) error {
	if err := readFull(p.Data, p.dataPath, data, start); err != nil || !p.HasChecksums() {
		return err
	}
	if err := readFull(p.Meta, p.metaPath, sums, p.crcOffset(start)); err != nil {
		return err
	}
	if int64(len(data))%p.chunkLen() != 0 {
		binary.BigEndian.PutUint32(sums[len(sums)-crcLen:], end.CRC)
	}
	if bad, ok := p.Checksum.Verify(sums, data); !ok {
		return &MismatchError{p.dataPath, start + int64(bad)}
	}
	return nil
}

// Scan verifies the first length bytes of a replica that ends at end, and
// hands them to visit piece by piece, with their checksums.
func (p *Pair) Scan(length int64, end Tail, visit func(offset int64, data, sums []byte) error) error {
	step := max(batchLen/p.chunkLen(), 1) * p.chunkLen()
	dataBuf := make([]byte, min(step, end.Length))
	sumsBuf := make([]byte, p.Checksum.SumsLen(int64(len(dataBuf))))
	for offset := int64(0); offset < length; offset += step {
		wanted := min(step, length-offset)
		wholeChunks := (wanted + p.chunkLen() - 1) / p.chunkLen() * p.chunkLen()
		data, sums := dataBuf[:min(wholeChunks, end.Length-offset)], sumsBuf[:p.Checksum.SumsLen(wanted)]
		if err := p.readVerified(data, sums, offset, end); err != nil {
			return err
		}
		if wanted < int64(len(data)) {
			data = data[:wanted]
			p.Checksum.Sum(sums, data)
		}
		if err := visit(offset, data, sums); err != nil {
			return err
		}
	}
	return nil
}

// Match reports whether two files make a whole replica, as far as their sizes and last chunk tell.
func Match(fsys vfs.FS, dataPath, metaPath string) bool {
	p, err := Open(fsys, dataPath, metaPath, false)
	if err != nil {
		return false
	}
	defer p.Close()
	tail, err := p.StoredTail(p.data.Size)
	if err == nil && p.HasChecksums() && tail.Length > 0 {
		_, err = p.verifiedChunk(tail.Length-1, tail)
	}
	return err == nil && p.meta.Size == MetaLen(p.Checksum, tail.Length)
}
