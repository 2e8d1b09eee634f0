package kerberos

import (
	"crypto/sha256"
	"sync"
	"time"
)

// replayCache remembers authenticators for as long as their time stamps pass. It keeps
// two generations, and drops the older whole. Only proven clients add to it.
type replayCache struct {
	mu           sync.Mutex
	newer, older map[[sha256.Size]byte]bool
	turnAt       time.Time
}

// admit reports whether an authenticator is new, and remembers it for at least span.
func (c *replayCache) admit(authenticator []byte, now time.Time, span time.Duration) bool {
	sum := sha256.Sum256(authenticator)
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.After(c.turnAt) {
		c.newer, c.older, c.turnAt = map[[sha256.Size]byte]bool{}, c.newer, now.Add(span)
	}
	if c.newer[sum] || c.older[sum] {
		return false
	}
	c.newer[sum] = true
	return true
}
