package token

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/wire/pb"
)

// Options configure a [Keyring].
type Options struct {
	Required  bool      // A NameNode that has tokens off is refused.
	Protobuf  bool      // The form of the tokens that this node signs. It takes both.
	Algorithm Algorithm // Empty is the default.
	User      string    // In the tokens that this node signs.

	Now func() time.Time // Nil is the system's clock.
}

// Keyring holds the keys of every NameNode of every block pool. Any goroutine may use it, and no check takes a lock.
//
// The first NameNode to register the node decides whether tokens are on. Until then no token is good.
type Keyring struct {
	options Options
	mu      sync.Mutex // Orders changes.
	pools   atomic.Pointer[map[string]*poolKeys]
	off     atomic.Bool
	on      bool
}

// poolKeys is never changed once it is published. Each NameNode has its own range of ids.
type poolKeys struct {
	byID     map[int32]*key
	lifetime time.Duration // Of a token.

	// current signs. standIn is for a peer that does not know it.
	current, standIn int32
}

// The ways in which a key cannot be found.
var (
	ErrUnknownPool = errors.New("no keys of that block pool are here")
	ErrUnknownKey  = errors.New("the block key is unknown or has expired")
)

// ErrDisagreement is a NameNode whose choice for or against tokens this node cannot follow.
var ErrDisagreement = errors.New("dfs.block.access.token.enable must be the same on every NameNode and DataNode")

// NewKeyring makes a keyring with no keys.
func NewKeyring(options Options) *Keyring {
	options.Algorithm = cmp.Or(options.Algorithm, DefaultAlgorithm)
	if options.Now == nil {
		options.Now = time.Now
	}
	r := &Keyring{options: options}
	r.pools.Store(&map[string]*poolKeys{})
	return r
}

// NoKeys is the keyring of a cluster that uses no tokens.
func NoKeys() *Keyring {
	r := NewKeyring(Options{})
	r.off.Store(true)
	return r
}

// Off reports whether the cluster is known to use no tokens.
func (r *Keyring) Off() bool { return r.off.Load() }

// Merge adds a NameNode's keys to its pool's, and drops those that have expired. The node signs with the
// active NameNode's: a standby that has just started has keys that other nodes may not have yet (HDFS-17383).
func (r *Keyring) Merge(pool string, exported *pb.ExportedBlockKeysProto, active bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch enabled := exported.GetIsBlockTokenEnabled(); {
	case !enabled && (r.on || r.options.Required):
		return fmt.Errorf("the NameNode has block tokens off, and this node needs them: %w", ErrDisagreement)
	case enabled && r.Off():
		return fmt.Errorf("the NameNode has block tokens on, and this node has been serving without; restart it: %w", ErrDisagreement)
	case !enabled:
		r.off.Store(true)
		return nil
	case len(exported.GetCurrentKey().GetKeyBytes()) == 0:
		return errors.New("the NameNode has block tokens on, but sent no key")
	}
	r.on = true
	pools := maps.Clone(*r.pools.Load())
	pools[pool] = r.merged(pools[pool], exported, active)
	r.pools.Store(&pools)
	return nil
}

func (r *Keyring) merged(old *poolKeys, exported *pb.ExportedBlockKeysProto, active bool) *poolKeys {
	p := &poolKeys{byID: map[int32]*key{}, lifetime: time.Duration(exported.GetTokenLifeTime()) * time.Millisecond}
	current := newKey(exported.GetCurrentKey(), r.options.Algorithm)
	next := current
	for _, m := range exported.GetAllKeys() {
		if k := newKey(m, r.options.Algorithm); len(m.GetKeyBytes()) > 0 {
			if p.byID[k.id] = k; k.expiry.After(next.expiry) {
				next = k
			}
		}
	}
	// A peer that is ahead of this node has the next key at least.
	p.byID[current.id], p.current, p.standIn = current, current.id, next.id
	if old == nil {
		return p
	}

	restarted := p.byID[old.current] == nil // Or another NameNode has taken over.
	now := r.options.Now()
	for id, k := range old.byID {
		if p.byID[id] == nil && k.expiry.After(now) {
			p.byID[id] = k
		}
	}
	switch {
	case p.byID[old.current] == nil:
	case !active:
		p.current, p.standIn, p.lifetime = old.current, old.standIn, old.lifetime
	case restarted: // A peer that is behind has only the old keys.
		p.standIn = old.current
	case old.current == p.current:
		p.standIn = old.standIn
	}
	return p
}

// Forget drops the keys of a pool that is no longer served.
func (r *Keyring) Forget(pool string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	pools := maps.Clone(*r.pools.Load())
	delete(pools, pool)
	r.pools.Store(&pools)
}

func (r *Keyring) pool(id string) *poolKeys { return (*r.pools.Load())[id] }

// insteadOf gives the key to try on a peer that has refused another.
func (p *poolKeys) insteadOf(refused int32) int32 {
	if refused == p.current && p.byID[p.standIn] != nil {
		return p.standIn
	}
	return p.current
}

func (p *poolKeys) find(id int32, now time.Time) (*key, error) {
	if p == nil {
		return nil, ErrUnknownPool
	}
	if k := p.byID[id]; k.usable(now) {
		return k, nil
	}
	return nil, ErrUnknownKey
}
