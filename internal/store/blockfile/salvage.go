package blockfile

import "encoding/binary"

// pageLen is the unit in which a kill can cut a write short.
const pageLen = 4096

// Salvage cuts the files of an interrupted write to the longest prefix that their CRCs cover.
//
// It looks from the end backwards. Damage further in is left for readers to
// find: cutting there would make block recovery shorten the healthy replicas too.
func (p *Pair) Salvage() (Tail, error) {
	tail, torn, err := p.lastCovered()
	if err != nil {
		return Tail{}, err
	}
	if torn {
		if err := p.Unshare(); err != nil {
			return Tail{}, err
		}
		crc := binary.BigEndian.AppendUint32(nil, tail.CRC)
		if _, err := p.Meta.WriteAt(crc, p.crcOffset(tail.Length)); err != nil {
			return Tail{}, err
		}
	}
	if err := p.Cut(tail, true); err != nil {
		return Tail{}, err
	}
	return tail, p.Trim()
}

// lastCovered finds the tail, and says whether its CRC in the meta file is half overwritten.
func (p *Pair) lastCovered() (tail Tail, torn bool, err error) {
	if !p.HasChecksums() {
		return Tail{Length: p.data.Size}, false, nil
	}
	chunks := min((p.data.Size+p.chunkLen()-1)/p.chunkLen(), (p.meta.Size-HeaderLen)/crcLen)
	buf := make([]byte, min(p.chunkLen(), p.data.Size))
	for start := (chunks - 1) * p.chunkLen(); start >= 0; start -= p.chunkLen() {
		chunk := buf[:min(p.chunkLen(), p.data.Size-start)]
		if err := readFull(p.Data, p.dataPath, chunk, start); err != nil {
			return Tail{}, false, err
		}
		stored, err := p.storedCRC(start)
		if err != nil {
			return Tail{}, false, err
		}
		n, crc := p.longestPrefix(chunk, stored, 0xffffffff)
		if n == int(p.chunkLen()) {
			return Tail{Length: start + p.chunkLen()}, false, nil
		}
		// One CRC in 1024 has its first byte at the end of a page, so that byte alone may be new.
		if n == 0 && (p.crcOffset(start)+1)%pageLen == 0 {
			n, crc = p.longestPrefix(chunk[:min(len(chunk), int(p.chunkLen())-1)], stored, 0x00ffffff)
		}
		if n > 0 {
			return Tail{start + int64(n), crc}, crc != stored, nil
		}
	}
	if chunks > 1 { // No torn write looks like this, so the data is not ours to cut away.
		return Tail{}, false, corrupt(p.metaPath, "no checksum matches the data")
	}
	return Tail{}, false, nil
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
