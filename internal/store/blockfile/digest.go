package blockfile

import (
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
)

// MD5 digests the CRCs of the first length bytes of a replica that ends at end.
func (p *Pair) MD5(length int64, end Tail) ([]byte, error) {
	digest := md5.New()
	err := p.eachSums(0, length, end, func(sums []byte, _ int64) { digest.Write(sums) })
	return digest.Sum(nil), err
}

// CompositeCRC returns one CRC for each stripe of the first length bytes. A stripeLength of 0 means a single stripe.
func (p *Pair) CompositeCRC(length, stripeLength int64, end Tail) ([]byte, error) {
	switch {
	case !p.HasChecksums():
		return nil, errors.New("a replica without checksums has no composite CRC")
	case stripeLength <= 0 || stripeLength >= length:
		stripeLength = length
	case stripeLength%p.chunkLen() != 0:
		return nil, fmt.Errorf("stripe length %d is not a multiple of the chunk size %d", stripeLength, p.chunkLen())
	}
	crcs := []byte{}
	for start := int64(0); start < length; start += stripeLength {
		var crc uint32
		err := p.eachSums(start, min(start+stripeLength, length), end, func(sums []byte, dataLen int64) {
			crc = p.Checksum.Compose(crc, sums, dataLen)
		})
		if err != nil {
			return nil, err
		}
		crcs = binary.BigEndian.AppendUint32(crcs, crc)
	}
	return crcs, nil
}

// eachSums visits the CRCs of the bytes from start, which is the start of a chunk, up to stop.
func (p *Pair) eachSums(start, stop int64, end Tail, visit func(sums []byte, dataLen int64)) error {
	if !p.HasChecksums() {
		return nil
	}
	partial := stop % p.chunkLen()
	buf := make([]byte, min(batchLen, p.Checksum.SumsLen(stop-start)))
	for start < stop-partial {
		dataLen := min(batchLen/crcLen*p.chunkLen(), stop-partial-start)
		sums := buf[:p.Checksum.SumsLen(dataLen)]
		if err := readFull(p.Meta, p.metaPath, sums, p.crcOffset(start)); err != nil {
			return err
		}
		visit(sums, dataLen)
		start += dataLen
	}
	if partial == 0 {
		return nil
	}
	if stop < end.Length {
		var err error
		if end, err = p.TailAt(stop, end); err != nil {
			return err
		}
	}
	visit(binary.BigEndian.AppendUint32(buf[:0], end.CRC), partial)
	return nil
}
