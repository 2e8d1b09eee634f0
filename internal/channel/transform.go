package channel

import (
	"crypto/cipher"
	"encoding/binary"
	"fmt"

	"ringnode/internal/sasl"
	"ringnode/internal/wire"
)

const (
	lengthLen = 4

	// Piece is how much of a stream to seal as one frame. It bounds how long 3DES holds its caller.
	Piece = sasl.MaxMessage

	// MaxOverhead is the most that Seal adds.
	MaxOverhead = lengthLen + sasl.MaxOverhead

	// The buffer of frames starts small, for an idle connection's sake, and doubles as receives fill it:
	// up to streamBuffer freely, and beyond that only for a frame that needs it.
	firstBuffer  = 512
	streamBuffer = 256 << 10

	// LongFrame is the size past which a frame is too much work for an event loop.
	LongFrame = streamBuffer
)

// Transform is what a handshake has settled for the rest of the stream. Its two directions share nothing.
// Once its buffer has grown it allocates nothing.
type Transform struct {
	encrypt, decrypt cipher.Stream // Under a suite, which changes no lengths.
	session          *sasl.Session // For frames.

	buffer     []byte
	start, end int    // What has been received and not unwrapped.
	opened     []byte // What has been unwrapped and not read. It lies before start.
	failure    error
}

func wrapping(session *sasl.Session) *Transform {
	if session.QOP == sasl.Authentication {
		return new(Transform)
	}
	return &Transform{session: session}
}

// Plain reports whether the stream goes on as it is.
func (t *Transform) Plain() bool { return t.encrypt == nil && t.session == nil }

// Framed reports whether bytes are received through Room, Received and Read. Otherwise they go through Decrypt.
func (t *Transform) Framed() bool { return t.session != nil }

// Seal gives the wire's bytes for the start of plain, and how much of plain they hold. They lie in
// scratch, which must have room for some bytes beyond MaxOverhead, or if the stream is not framed may be plain itself.
func (t *Transform) Seal(scratch, plain []byte) (sealed []byte, used int) {
	if !t.Framed() {
		used = min(len(plain), len(scratch))
		t.encrypt.XORKeyStream(scratch[:used], plain[:used])
		return scratch[:used], used
	}
	used = min(len(plain), len(scratch)-MaxOverhead)
	sealed = t.session.Wrap(scratch[:lengthLen], plain[:used])
	binary.BigEndian.PutUint32(sealed, uint32(len(sealed)-lengthLen))
	return sealed, used
}

// Decrypt works in place, on each byte received and in order.
func (t *Transform) Decrypt(received []byte) { t.decrypt.XORKeyStream(received, received) }

// Room gives the place for the next receive. It is called when Read has given nothing.
func (t *Transform) Room() []byte {
	partial, full := t.buffer[t.start:t.end], t.end == len(t.buffer)
	switch {
	case full && (len(t.buffer) < streamBuffer || t.start == 0):
		t.buffer = make([]byte, max(2*len(t.buffer), firstBuffer))
	case t.start == 0:
		return t.buffer[t.end:]
	case t.Excess() > 0 && len(partial) < streamBuffer: // The long frame has passed.
		t.buffer = make([]byte, streamBuffer)
	}
	t.start, t.end = 0, copy(t.buffer, partial)
	return t.buffer[t.end:]
}

// Excess is the memory that long frames hold, beyond what any stream may.
func (t *Transform) Excess() int { return max(len(t.buffer)-2*streamBuffer, 0) }

// HasLongWork reports whether the next Read may unwrap more than a [LongFrame].
func (t *Transform) HasLongWork() bool {
	rest := t.buffer[t.start:t.end]
	return len(rest) > LongFrame && int64(binary.BigEndian.Uint32(rest)) <= int64(len(rest)-lengthLen)
}

// Received counts the bytes that have arrived in the room.
func (t *Transform) Received(n int) { t.end += n }

// Adopt takes the bytes that arrived along with the handshake's last, and gives those that are plain at once.
func (t *Transform) Adopt(early []byte) []byte {
	switch {
	case t.Framed():
		t.buffer, t.end = append([]byte(nil), early...), len(early)
		return nil
	case !t.Plain():
		t.Decrypt(early)
	}
	return early
}

// Read gives what it can of the frames that are whole, each of which may be maxFrame long:
// HBase wraps all of a flush as one. No byte is given before its frame is verified.
func (t *Transform) Read(into []byte, maxFrame int) (n int, _ error) {
	for n < len(into) && t.failure == nil && (len(t.opened) > 0 || t.openFrame(maxFrame)) {
		copied := copy(into[n:], t.opened)
		n, t.opened = n+copied, t.opened[copied:]
	}
	if n > 0 {
		return n, nil
	}
	return 0, t.failure
}

func (t *Transform) openFrame(maxFrame int) bool {
	rest := t.buffer[t.start:t.end]
	if len(rest) < lengthLen {
		return false
	}
	size := int64(binary.BigEndian.Uint32(rest))
	if size > int64(maxFrame) {
		t.failure = fmt.Errorf("%w: a SASL frame of %d bytes", wire.ErrTooLarge, size)
		return false
	}
	if rest = rest[lengthLen:]; int64(len(rest)) < size {
		return false
	}
	t.start += lengthLen + int(size)
	t.opened, t.failure = t.session.Unwrap(rest[:size])
	return t.failure == nil
}
