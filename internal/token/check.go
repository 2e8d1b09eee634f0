package token

import (
	"fmt"
	"strconv"
	"sync"
)

var identifiers = sync.Pool{New: func() any { return new(identifier) }}

// Check says why a token does not allow an access, with an error of class [ErrInvalid].
// With tokens off it allows everything. A good token costs no allocation.
func (r *Keyring) Check(t Token, a *Access) error {
	if r.Off() {
		return nil
	}
	id := identifiers.Get().(*identifier)
	defer identifiers.Put(id)
	if err := r.verify(id, t); err != nil {
		return err
	}
	return id.allows(a)
}

// verify parses a token into id, and checks that it is genuine and has not expired.
func (r *Keyring) verify(id *identifier, t Token) error {
	k, err := r.keyFor(id, t.Identifier)
	if err == nil && !k.signed(t) {
		return errForged
	}
	return err
}

// keyFor parses an identifier into id, and finds its key unless it has expired.
func (r *Keyring) keyFor(id *identifier, raw []byte) (*key, error) {
	if err := id.parse(raw); err != nil {
		return nil, err
	}
	now := r.options.Now()
	if now.UnixMilli() > id.expiry {
		return nil, errExpired
	}
	k, err := (*r.pools.Load())[string(id.pool)].find(id.keyID, now)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return k, nil
}

// Complete gives an identifier its password, for a SASL handshake in which the peer is to prove that it
// knows it. The token must go to nobody. It also names the token's user. An error is of class [ErrInvalid].
func (r *Keyring) Complete(raw []byte) (_ Token, user string, _ error) {
	var id identifier
	k, err := r.keyFor(&id, raw)
	if err != nil {
		return Token{}, "", err
	}
	if user = string(id.user); user == "" {
		user = string(id.pool) + ":" + strconv.FormatInt(id.blockID, 10)
	}
	return Token{raw, k.sign(raw)}, user, nil
}
