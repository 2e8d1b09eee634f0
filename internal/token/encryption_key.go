package token

import (
	"crypto/rand"
	"fmt"
)

// nonceLen is Hadoop's.
const nonceLen = 8

// EncryptionKey is the password of a handshake under dfs.encrypt.data.transfer.
// Whoever has the block key can work out the secret from the rest.
type EncryptionKey struct {
	KeyID         int32
	Pool          string
	Nonce, Secret []byte
}

// Format keeps a key out of whatever prints it by mistake.
func (EncryptionKey) Format(f fmt.State, _ rune) { fmt.Fprint(f, "<data encryption key>") }

// NewEncryptionKey makes a key for one connection to another node, so that none is ever kept
// until it is stale (HDFS-17899). Given one that the peer has refused, it draws on another block key.
func (r *Keyring) NewEncryptionKey(pool string, refused *EncryptionKey) (*EncryptionKey, error) {
	p := r.pool(pool)
	if p == nil {
		return nil, ErrUnknownPool
	}
	k := p.byID[p.current]
	if refused != nil {
		k = p.byID[p.insteadOf(refused.KeyID)]
	}
	nonce := make([]byte, nonceLen)
	_, _ = rand.Read(nonce) // It never fails.
	return &EncryptionKey{KeyID: k.id, Pool: pool, Nonce: nonce, Secret: k.sign(nonce)}, nil
}

// EncryptionSecret works out the secret of a peer's key. It fails with [ErrUnknownPool] or [ErrUnknownKey].
func (r *Keyring) EncryptionSecret(pool string, keyID int32, nonce []byte) ([]byte, error) {
	k, err := r.pool(pool).find(keyID, r.options.Now())
	if err != nil {
		return nil, err
	}
	return k.sign(nonce), nil
}
