package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"ringnode/checksum"
	"ringnode/internal/store"
	"ringnode/internal/wire"
)

// maxKeptSums is twice the checksums of the largest packet at the usual chunk size. An idle write holds no more.
const maxKeptSums = 256 << 10

var errResendDiffers = errors.New("a resent chunk differs from what was stored")

// appender works out what packets add to a replica's two files. It does no I/O.
//
// A packet need not start where the replica ends, nor on a chunk's edge: after
// a flush or a recovery a client sends again what is stored, and an append
// starts in mid-chunk. So the checksum of a partial chunk is always extended
// from the stored one, never taken from a packet, and cannot come to vouch for
// bytes that it did not cover before.
type appender struct {
	scheme checksum.Scheme // The replica's.
	sent   checksum.Type   // The packets'.
	tail   store.Tail      // With all that has been added.

	// What has been added since reset, and where each part goes in its file.
	data                   [][]byte
	sums                   []byte
	dataOffset, sumsOffset int64
}

// reset starts a new batch at the tail.
func (a *appender) reset() {
	if clear(a.data); cap(a.sums) > maxKeptSums {
		a.sums = nil
	}
	a.data, a.sums = a.data[:0], a.sums[:0]
	a.dataOffset = a.tail.Length
	a.sumsOffset = store.MetaHeaderLen + a.scheme.SumsLen(a.tail.Length-a.partial())
}

// partial is the length of the unfinished chunk at the tail.
func (a *appender) partial() int64 { return a.tail.Length % int64(a.scheme.BytesPerChecksum) }

// add takes the new bytes of a verified packet that starts at or before the tail.
func (a *appender) add(p *wire.Packet) error {
	stored := a.tail.Length - p.Offset
	if stored >= int64(len(p.Data)) {
		return nil
	}
	fresh := p.Data[stored:]
	if a.scheme.Type != checksum.Null {
		if err := a.addSums(p, fresh); err != nil {
			return err
		}
	}
	a.data = append(a.data, fresh)
	if a.tail.Length += int64(len(fresh)); a.partial() == 0 || len(a.sums) == 0 {
		a.tail.CRC = 0
	} else {
		a.tail.CRC = binary.BigEndian.Uint32(a.sums[len(a.sums)-4:])
	}
	return nil
}

func (a *appender) addSums(p *wire.Packet, fresh []byte) error {
	chunk := int64(a.scheme.BytesPerChecksum)
	var theirs []byte // The packet's checksums from the tail's chunk on, if they are the ones that we need.
	if len(p.Sums) > 0 && a.sent == a.scheme.Type && p.Offset%chunk == 0 {
		theirs = p.Sums[a.scheme.SumsLen(a.tail.Length-a.partial()-p.Offset):]
	}

	if partial := a.partial(); partial > 0 {
		n := min(int(chunk-partial), len(fresh))
		crc := a.scheme.Type.Update(a.tail.CRC, fresh[:n])
		if theirs != nil {
			if binary.BigEndian.Uint32(theirs) != crc {
				return fmt.Errorf("at offset %d: %w", a.tail.Length-partial, errResendDiffers)
			}
			theirs = theirs[4:]
		}
		a.sums = binary.BigEndian.AppendUint32(a.sums[:max(len(a.sums)-4, 0)], crc)
		fresh = fresh[n:]
	}

	if theirs != nil {
		a.sums = append(a.sums, theirs...)
		return nil
	}
	before, n := len(a.sums), int(a.scheme.SumsLen(int64(len(fresh))))
	a.sums = slices.Grow(a.sums, n)[:before+n]
	a.scheme.Sum(a.sums[before:], fresh)
	return nil
}
