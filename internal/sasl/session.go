package sasl

import (
	"crypto/cipher"
	"crypto/des"
	"crypto/hmac"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"hash"
	"slices"
)

// A wrapped message is laid out so. Privacy encrypts the first three parts, and only 3DES pads.
//
//	message | padding | 10 bytes of HMAC-MD5(sequence number, message) | u16 1 | u32 sequence number
const (
	macLen      = 10
	trailerLen  = 2 + 4
	messageType = 1

	// MaxOverhead is the most that [Session.Wrap] adds to a message.
	MaxOverhead = des.BlockSize + macLen + trailerLen

	// MaxMessage is the longest message that every peer must take, by the RFC's default buffer. Hadoop's take any.
	MaxMessage = 64<<10 - 32
)

// ErrTampered is a wrapped message that was changed, dropped, repeated or never the peer's. The session is then useless.
var ErrTampered = errors.New("a SASL message fails its integrity check")

// The directions, as the RFC's key constants spell them.
const (
	toServer = "client-to-server"
	toClient = "server-to-client"
)

// Session is a finished handshake. One goroutine may wrap while another unwraps.
// Under [Authentication] there is nothing to wrap, and neither may be called.
type Session struct {
	QOP  QOP
	User string

	padded  bool
	in, out half
}

// half is the state of one direction.
type half struct {
	mac      hash.Hash
	crypt    func([]byte) // Nil short of privacy.
	sequence uint32
	scratch  [md5.Size]byte
}

func newSession(e *exchange, out, in string) *Session {
	s := &Session{QOP: e.qop, User: e.user, padded: e.qop == Privacy && e.cipher == TripleDES}
	if e.qop > Authentication {
		s.out, s.in = newHalf(e, out, cipher.NewCBCEncrypter), newHalf(e, in, cipher.NewCBCDecrypter)
	}
	return s
}

func newHalf(e *exchange, direction string, mode func(cipher.Block, []byte) cipher.BlockMode) half {
	key := func(secret []byte, purpose string) [md5.Size]byte {
		return md5.Sum(slices.Concat(secret, []byte(purpose+" key magic constant")))
	}
	signing := key(e.secret[:], "Digest session key to "+direction+" signing")
	h := half{mac: hmac.New(md5.New, signing[:])}
	if e.qop == Privacy {
		h.crypt = e.cipher.start(key(e.secret[:e.cipher.secretLen()], "Digest H(A1) to "+direction+" sealing"), mode)
	}
	return h
}

func (h *half) sign(message []byte) []byte {
	h.mac.Reset()
	h.mac.Write(binary.BigEndian.AppendUint32(h.scratch[:0], h.sequence))
	h.mac.Write(message)
	return h.mac.Sum(h.scratch[:0])[:macLen]
}

// Wrap appends the wrapped message to dst, with no length before it. As in the JDK, nothing wraps to nothing.
func (s *Session) Wrap(dst, message []byte) []byte {
	if len(message) == 0 {
		return dst
	}
	h, start := &s.out, len(dst)
	dst = append(dst, message...)
	if s.padded {
		padding := des.BlockSize - (len(message)+macLen)%des.BlockSize
		for range padding {
			dst = append(dst, byte(padding))
		}
	}
	if dst = append(dst, h.sign(message)...); h.crypt != nil {
		h.crypt(dst[start:])
	}
	dst = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(dst, messageType), h.sequence)
	h.sequence++
	return dst
}

// Unwrap decrypts in place, and gives the part of wrapped that is the message.
// The JDK drops a message with a bad signature and reads on; here it is an error.
func (s *Session) Unwrap(wrapped []byte) ([]byte, error) {
	if len(wrapped) == 0 {
		return nil, nil
	}
	h, bodyLen := &s.in, len(wrapped)-trailerLen
	if bodyLen < macLen || s.padded && bodyLen%des.BlockSize != 0 {
		return nil, ErrTampered
	}
	body, trailer := wrapped[:bodyLen], wrapped[bodyLen:]
	if h.crypt != nil {
		h.crypt(body)
	}
	message, mac := body[:bodyLen-macLen], body[bodyLen-macLen:]
	if s.padded { // Bad padding shows as a bad signature, and no sooner.
		message = message[:max(len(message)-int(message[len(message)-1]), 0)]
	}
	if !hmac.Equal(mac, h.sign(message)) ||
		binary.BigEndian.Uint16(trailer) != messageType || binary.BigEndian.Uint32(trailer[2:]) != h.sequence {
		return nil, ErrTampered
	}
	h.sequence++
	return message, nil
}
