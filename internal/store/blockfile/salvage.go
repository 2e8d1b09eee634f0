package blockfile

import (
	"encoding/binary"
	"errors"
)

// SectorLen is the least unit in which a kill or a power cut can tear a write.
const SectorLen = 512

// luckyDistance is how far from the end a match of part of a chunk, or of part of a CRC, stands alone. Each byte
// that is searched is a chance of a false one: in a block of 128 MiB that matches nothing they add up to 9%.
const luckyDistance = 1 << 20

// Salvage cuts the files of an interrupted write to the longest prefix that their CRCs cover.
//
// It looks from the end backwards. Damage further in is left for readers to
// find: cutting there would make block recovery shorten the healthy replicas too.
func (p *Pair) Salvage() (Tail, error) {
	tail, torn, err := p.lastCovered()
	if err != nil {
		return Tail{}, err
	}
	if torn != nil {
		if err := p.Unshare(); err != nil {
			return Tail{}, err
		}
		if _, err := p.Meta.WriteAt(torn, p.crcOffset(tail.Length-1)); err != nil {
			return Tail{}, err
		}
	}
	if err := p.Cut(tail, true); err != nil {
		return Tail{}, err
	}
	return tail, p.Trim()
}

// lastCovered finds the tail, and gives its last CRC if that is half overwritten in the meta file.
func (p *Pair) lastCovered() (tail Tail, torn []byte, err error) {
	if !p.HasChecksums() {
		return Tail{Length: p.data.Size}, nil, nil
	}
	chunks := min((p.data.Size+p.chunkLen()-1)/p.chunkLen(), (p.meta.Size-HeaderLen)/crcLen)
	buf := make([]byte, min(p.chunkLen(), p.data.Size))
	for start := (chunks - 1) * p.chunkLen(); start >= 0; start -= p.chunkLen() {
		chunk := buf[:min(p.chunkLen(), p.data.Size-start)]
		if err := readFull(p.Data, p.dataPath, chunk, start); err != nil {
			return Tail{}, nil, err
		}
		stored, err := p.storedCRC(start)
		if err != nil {
			return Tail{}, nil, err
		}
		n, crc := p.longestPrefix(chunk, stored, 0xffffffff)
		// One CRC in 128 has its first byte at the end of a sector, so that byte may be newer or older than the rest.
		if n == 0 && (p.crcOffset(start)+1)%SectorLen == 0 {
			n, crc = p.longestPrefix(chunk, stored, 0x00ffffff)
		}
		if n == 0 {
			continue
		}
		if start > 0 && (chunks-1)*p.chunkLen()-start > luckyDistance && (n < len(chunk) || crc != stored) {
			if _, err := p.verifiedChunk(start-1, Tail{Length: start}); errors.Is(err, ErrCorrupt) {
				continue
			} else if err != nil {
				return Tail{}, nil, err
			}
		}
		if crc != stored {
			torn = binary.BigEndian.AppendUint32(nil, crc)
		}
		if n == int(p.chunkLen()) {
			crc = 0
		}
		return Tail{start + int64(n), crc}, torn, nil
	}
	if chunks > 1 { // No torn write looks like this, so the data is not ours to cut away.
		return Tail{}, nil, corrupt(p.metaPath, "no checksum matches the data")
	}
	return Tail{}, nil, nil
}

// longestPrefix finds the longest prefix of chunk whose CRC equals want in the bits of mask.
func (p *Pair) longestPrefix(chunk []byte, want, mask uint32) (length int, crc uint32) {
	if whole := p.Checksum.Type.Update(0, chunk); (whole^want)&mask == 0 {
		return len(chunk), whole
	}
	var running uint32
	for i := range chunk {
		if running = p.Checksum.Type.Update(running, chunk[i:i+1]); (running^want)&mask == 0 {
			length, crc = i+1, running
		}
	}
	return length, crc
}
