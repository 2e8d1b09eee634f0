package kerberos

import (
	"bytes"
	"crypto/hmac"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/jcmturner/gokrb5/v8/crypto"
	"github.com/jcmturner/gokrb5/v8/crypto/etype"
	"github.com/jcmturner/gokrb5/v8/iana/keyusage"
	"github.com/jcmturner/gokrb5/v8/types"
)

// A wrap token (RFC 4121, section 4.2.6.2) is a header and a body, big-endian:
//
//	header  05 04 | u8 flags | ff | u16 extra count | u16 rotation | u64 sequence number
//	signed  message | checksum(message | header with both counts 0)
//	sealed  encrypt(message | extra bytes | header with rotation 0)
//
// The sender may rotate the body to the right.
const (
	wrapHeaderLen = 16
	// maxWrapOverhead is two headers, a confounder and the longest checksum.
	maxWrapOverhead = 2*wrapHeaderLen + 16 + 24

	flagFromAcceptor   = 1
	flagSealed         = 2
	flagAcceptorSubkey = 4
)

// session is an established GSS-API context. One goroutine may wrap while another unwraps.
type session struct {
	key     types.EncryptionKey
	cipher  etype.EType
	out, in direction
}

type direction struct {
	flags byte
	usage uint32
	next  uint64 // The sequence number.
}

func newSession(key types.EncryptionKey, acceptor, acceptorSubkey bool, initiatorSeq, acceptorSeq int64) (*session, error) {
	if !slices.Contains(aesTypes, key.KeyType) {
		return nil, fmt.Errorf("the session key has encryption type %d, and ringnode needs AES: give both principals AES keys", key.KeyType)
	}
	cipher, err := crypto.GetEtype(key.KeyType)
	if err != nil {
		return nil, err
	}
	var shared byte
	if acceptorSubkey {
		shared = flagAcceptorSubkey
	}
	s := &session{ // The first numbers have 32 bits, and some peers encode them with a sign.
		key: key, cipher: cipher,
		out: direction{shared, keyusage.GSSAPI_INITIATOR_SEAL, uint64(uint32(initiatorSeq))},
		in:  direction{shared | flagFromAcceptor, keyusage.GSSAPI_ACCEPTOR_SEAL, uint64(uint32(acceptorSeq))},
	}
	if acceptor {
		s.out, s.in = s.in, s.out
	}
	return s, nil
}

// header is that of the next token, with both counts 0.
func (d *direction) header(sealed bool) []byte {
	flags := d.flags
	if sealed {
		flags |= flagSealed
	}
	return binary.BigEndian.AppendUint64([]byte{5, 4, flags, 0xff, 0, 0, 0, 0}, d.next)
}

func (s *session) wrap(message []byte, sealed bool) ([]byte, error) {
	header := s.out.header(sealed)
	s.out.next++
	if sealed {
		_, body, err := s.cipher.EncryptMessage(s.key.KeyValue, slices.Concat(message, header), s.out.usage)
		return append(header, body...), err
	}
	sum, err := s.cipher.GetChecksumHash(s.key.KeyValue, slices.Concat(message, header), s.out.usage)
	binary.BigEndian.PutUint16(header[4:], uint16(len(sum)))
	return slices.Concat(header, message, sum), err
}

var errAltered = errors.New("a GSSAPI message was altered, repeated or reordered, or lacks the protection agreed")

// unwrap takes only the peer's next token, and only in the form asked for.
func (s *session) unwrap(token []byte, sealed bool) ([]byte, error) {
	header := s.in.header(sealed)
	if len(token) <= wrapHeaderLen || !bytes.Equal(token[:4], header[:4]) || !bytes.Equal(token[8:wrapHeaderLen], header[8:]) {
		return nil, errAltered
	}
	extra, body := int(binary.BigEndian.Uint16(token[4:])), token[wrapHeaderLen:]
	rotation := int(binary.BigEndian.Uint16(token[6:])) % len(body)
	body = slices.Concat(body[rotation:], body[:rotation])

	var message []byte
	if sealed {
		copy(header[4:6], token[4:6])
		plain, err := decrypt(body, s.key, s.in.usage)
		if err != nil || len(plain) < extra+wrapHeaderLen || !bytes.HasSuffix(plain, header) {
			return nil, errAltered
		}
		message = plain[:len(plain)-wrapHeaderLen-extra]
	} else {
		end := len(body) - s.cipher.GetHMACBitLength()/8
		if end < 0 {
			return nil, errAltered
		}
		message = body[:end]
		sum, err := s.cipher.GetChecksumHash(s.key.KeyValue, slices.Concat(message, header), s.in.usage)
		if err != nil || !hmac.Equal(sum, body[end:]) {
			return nil, errAltered
		}
	}
	s.in.next++
	return message, nil
}
