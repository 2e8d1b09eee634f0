package sasl

import (
	"crypto/md5"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"strings"
)

// ErrAuthentication says that the peer does not know the password.
var ErrAuthentication = errors.New("the peer's digest does not match the password")

// firstUse is the only nonce count, since no handshake is ever resumed.
const firstUse = "00000001"

// exchange is what the two sides must agree on. Hadoop's names and passwords are
// all ASCII, so the RFC's conversion to ISO 8859-1 has nothing to do.
type exchange struct {
	user, realm, uri string
	nonce, cnonce    string
	qop              QOP
	cipher           Cipher
	secret           [md5.Size]byte // The RFC's H(A1).
}

func digest(parts ...string) [md5.Size]byte { return md5.Sum([]byte(strings.Join(parts, ":"))) }

func hexDigest(parts ...string) string {
	sum := digest(parts...)
	return hex.EncodeToString(sum[:])
}

// deriveSecret takes the authorization id as a list, since an empty one differs from none.
func (e *exchange) deriveSecret(password string, authzid ...string) {
	credentials := digest(e.user, e.realm, password)
	e.secret = digest(append([]string{string(credentials[:]), e.nonce, e.cnonce}, authzid...)...)
}

func (e *exchange) clientProof() string { return e.proof("AUTHENTICATE") }
func (e *exchange) serverProof() string { return e.proof("") }

func (e *exchange) proof(method string) string {
	a2 := []string{method, e.uri}
	if e.qop > Authentication {
		a2 = append(a2, strings.Repeat("0", 2*md5.Size))
	}
	return hexDigest(hex.EncodeToString(e.secret[:]), e.nonce, firstUse, e.cnonce, e.qop.String(), hexDigest(a2...))
}

func sameProof(got, want string) bool {
	return subtle.ConstantTimeCompare([]byte(got), []byte(want)) == 1
}
