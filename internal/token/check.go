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
	k, err := r.keyFor(id, t.Identifier)
	if err != nil {
		return err
	}
	if !k.signed(t) {
		return errForged
	}
	return id.allows(a)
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

// Sign makes a token for this node's own request to another. With tokens off, or no keys of the pool, it is empty.
func (r *Keyring) Sign(a *Access) Token {
	p := r.pool(a.Block.Pool)
	if p == nil {
		return Token{}
	}
	id := identifier{
		protobuf: r.options.Protobuf, expiry: r.options.Now().Add(p.lifetime).UnixMilli(), user: []byte(r.options.User),
		pool: []byte(a.Block.Pool), blockID: a.Block.ID, modes: a.Mode, storageTypes: a.StorageTypes,
	}
	for _, storage := range a.StorageIDs {
		id.storageIDs = append(id.storageIDs, []byte(storage))
	}
	return p.sign(&id)
}

// WithHandshakeSecret signs a good token anew, with another handshake secret and all else as it was.
func (r *Keyring) WithHandshakeSecret(t Token, secret string) (Token, error) {
	var id identifier
	k, err := r.keyFor(&id, t.Identifier)
	if err != nil {
		return Token{}, err
	}
	if !k.signed(t) {
		return Token{}, errForged
	}
	id.handshakeSecret = []byte(secret)
	raw := id.bytes()
	return Token{raw, k.sign(raw)}, nil
}

func (p *poolKeys) sign(id *identifier) Token {
	id.keyID = p.current
	raw := id.bytes()
	return Token{raw, p.byID[p.current].sign(raw)}
}
