package token

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
	"errors"
	"hash"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"ringnode/internal/wire/pb"
)

// Algorithm is an HMAC, by its name in Java.
type Algorithm string

// DefaultAlgorithm is Hadoop's.
const DefaultAlgorithm Algorithm = "HmacSHA1"

var hashes = map[Algorithm]func() hash.Hash{
	"HmacMD5": md5.New, DefaultAlgorithm: sha1.New,
	"HmacSHA224": sha256.New224, "HmacSHA256": sha256.New, "HmacSHA384": sha512.New384, "HmacSHA512": sha512.New,
	"HmacSHA512/224": sha512.New512_224, "HmacSHA512/256": sha512.New512_256,
	"HmacSHA3-224": func() hash.Hash { return sha3.New224() }, "HmacSHA3-256": func() hash.Hash { return sha3.New256() },
	"HmacSHA3-384": func() hash.Hash { return sha3.New384() }, "HmacSHA3-512": func() hash.Hash { return sha3.New512() },
}

// ParseAlgorithm reads an algorithm's name, in any case.
func ParseAlgorithm(name string) (Algorithm, error) {
	var names []string
	for _, a := range slices.Sorted(maps.Keys(hashes)) {
		if strings.EqualFold(name, string(a)) {
			return a, nil
		}
		names = append(names, string(a))
	}
	return "", errors.New("want one of " + strings.Join(names, ", "))
}

// keyGrace is how long a key is still taken after its date, unless an update drops it first.
// A NameNode puts that date back as it rotates, and this node hears of that a heartbeat later.
const keyGrace = time.Minute

// key is one of a NameNode's block keys. Its secret is held only by the function that makes its signers.
type key struct {
	id      int32
	expiry  time.Time
	signers sync.Pool
}

type signer struct {
	hash.Hash
	sum [sha512.Size]byte
}

func newKey(m *pb.BlockKeyProto, algorithm Algorithm) *key {
	k, secret := &key{id: int32(m.GetKeyId()), expiry: time.UnixMilli(int64(m.GetExpiryDate()))}, m.GetKeyBytes()
	k.signers.New = func() any { return &signer{Hash: hmac.New(hashes[algorithm], secret)} }
	return k
}

func (k *key) usable(now time.Time) bool { return k != nil && now.Before(k.expiry.Add(keyGrace)) }

// withMAC lends use the HMAC of message.
func (k *key) withMAC(message []byte, use func(mac []byte)) {
	s := k.signers.Get().(*signer)
	s.Reset()
	s.Write(message)
	use(s.Sum(s.sum[:0]))
	k.signers.Put(s)
}

func (k *key) sign(message []byte) (password []byte) {
	k.withMAC(message, func(mac []byte) { password = slices.Clone(mac) })
	return password
}

// signed takes the same time wherever a wrong password differs.
func (k *key) signed(t Token) (ok bool) {
	k.withMAC(t.Identifier, func(mac []byte) { ok = hmac.Equal(mac, t.Password) })
	return ok
}
