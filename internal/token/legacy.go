package token

import (
	"encoding/binary"
	"math/bits"

	"ringnode/internal/hdfs"
)

// The legacy form is a Hadoop Writable. Older NameNodes stop after the modes, or after any later list.
//
//	number expiry | number key id | string user | string pool | number block id |
//	list of text modes | list of text storage types | list of string storage ids | text handshake secret
//
// A text or a list follows its length as a number, and a string as an i32, where -1 is null.
// A number from -112 to 127 is one byte. Any other follows a byte that gives its sign and length.
const (
	positiveMark = -112 // Less the length.
	negativeMark = -120 // Likewise; the number is then inverted.
)

func (id *identifier) parseLegacy(b []byte) bool {
	r := writable{rest: b}
	id.expiry, id.keyID = r.number(), int32(r.number())
	id.user, id.pool, id.blockID = r.string(), r.string(), r.number()
	for range r.length() {
		id.modes |= modeNamed(r.text())
	}
	if len(r.rest) > 0 {
		for range r.length() {
			id.storageTypes = append(id.storageTypes, storageTypeNamed(r.text()))
		}
	}
	if len(r.rest) > 0 {
		for range r.length() {
			id.storageIDs = append(id.storageIDs, r.string())
		}
	}
	if len(r.rest) > 0 {
		id.handshakeSecret = r.text()
	}
	return !r.short
}

// modeNamed gives no mode for a name that is unknown.
func modeNamed(name []byte) Mode {
	for i, known := range modeNames {
		if string(name) == known {
			return 1 << i
		}
	}
	return 0
}

// storageTypeNamed gives a type that no volume has for a name that is unknown.
func storageTypeNamed(name []byte) hdfs.StorageType {
	for t := hdfs.Disk; t <= hdfs.NVDIMM; t++ {
		if string(name) == t.String() {
			return t
		}
	}
	return 0
}

// writable reads fields in turn. Once one is cut short, the rest are zero.
type writable struct {
	rest  []byte
	short bool
}

func (r *writable) take(n int64) (taken []byte) {
	if n < 0 || n > int64(len(r.rest)) {
		r.rest, r.short = nil, true
		return nil
	}
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *writable) bigEndian(size int64) (n int64) {
	for _, b := range r.take(size) {
		n = n<<8 | int64(b)
	}
	return n
}

func (r *writable) number() int64 {
	switch first := int64(int8(r.bigEndian(1))); {
	case first >= positiveMark:
		return first
	case first >= negativeMark:
		return r.bigEndian(positiveMark - first)
	default:
		return ^r.bigEndian(negativeMark - first)
	}
}

// length is that of a list, whose every entry takes a byte at least.
func (r *writable) length() int64 {
	n := r.number()
	if n < 0 || n > int64(len(r.rest)) {
		r.take(n)
		return 0
	}
	return n
}

func (r *writable) text() []byte { return r.take(r.number()) }

func (r *writable) string() []byte {
	if n := int32(r.bigEndian(4)); n != -1 {
		return r.take(int64(n))
	}
	return nil
}

func (id *identifier) legacyBytes() []byte {
	b := appendNumber(appendNumber(nil, id.expiry), int64(id.keyID))
	b = appendNumber(appendString(appendString(b, id.user), id.pool), id.blockID)
	modes := id.modes.names()
	b = appendNumber(b, int64(len(modes)))
	for _, mode := range modes {
		b = appendText(b, mode)
	}
	b = appendNumber(b, int64(len(id.storageTypes)))
	for _, t := range id.storageTypes {
		b = appendText(b, t.String())
	}
	b = appendNumber(b, int64(len(id.storageIDs)))
	for _, storage := range id.storageIDs {
		b = appendString(b, storage)
	}
	if len(id.handshakeSecret) > 0 {
		b = appendText(b, string(id.handshakeSecret))
	}
	return b
}

func appendNumber(b []byte, n int64) []byte {
	if n >= positiveMark && n <= 127 {
		return append(b, byte(n))
	}
	mark := positiveMark
	if n < 0 {
		n, mark = ^n, negativeMark
	}
	size := (bits.Len64(uint64(n)) + 7) / 8
	return append(append(b, byte(mark-size)), binary.BigEndian.AppendUint64(nil, uint64(n))[8-size:]...)
}

func appendText(b []byte, text string) []byte {
	return append(appendNumber(b, int64(len(text))), text...)
}

func appendString(b, s []byte) []byte {
	if s == nil {
		return append(b, 0xff, 0xff, 0xff, 0xff)
	}
	return append(binary.BigEndian.AppendUint32(b, uint32(len(s))), s...)
}
