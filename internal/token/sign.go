package token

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
	id.keyID = p.current
	return p.byID[p.current].issue(&id)
}

// WithHandshakeSecret signs a good token anew, with another handshake secret and all else as it was.
func (r *Keyring) WithHandshakeSecret(t Token, secret string) (Token, error) {
	return r.reissue(t, func(id *identifier, _ *poolKeys) { id.handshakeSecret = []byte(secret) })
}

// WithKey signs a good token anew with the given key, and all else as it was.
func (r *Keyring) WithKey(t Token, keyID int32) (Token, error) {
	return r.reissue(t, func(id *identifier, _ *poolKeys) { id.keyID = keyID })
}

// WithOtherKey is [Keyring.WithKey], for a peer that does not know the token's own key.
func (r *Keyring) WithOtherKey(t Token) (Token, error) {
	return r.reissue(t, func(id *identifier, p *poolKeys) { id.keyID = p.insteadOf(id.keyID) })
}

func (r *Keyring) reissue(t Token, change func(*identifier, *poolKeys)) (Token, error) {
	var id identifier
	if err := r.verify(&id, t); err != nil {
		return Token{}, err
	}
	p := r.pool(string(id.pool))
	if p != nil {
		change(&id, p)
	}
	k, err := p.find(id.keyID, r.options.Now())
	if err != nil {
		return Token{}, err
	}
	return k.issue(&id), nil
}

func (k *key) issue(id *identifier) Token {
	raw := id.bytes()
	return Token{raw, k.sign(raw)}
}
