package rpc

import (
	"io"
	"maps"
	"sync"
	"time"
)

// Stats is what a Server has done since it started, and what it is doing.
type Stats struct {
	ReceivedBytes, SentBytes int64

	AuthenticationSuccesses, AuthenticationFailures int64 // Of SASL handshakes.
	AuthorizationSuccesses, AuthorizationFailures   int64 // By the proxy rules and the service ACLs.
	DroppedConnections                              int64 // For being over the limit.

	OpenConnections  int
	Waiting, Running int // Calls.

	Queued, Processed Timing
	Methods           map[string]Timing // Processed, by the name of each method.
}

// Timing adds up how long some calls took.
type Timing struct {
	Count int64
	Total time.Duration
}

func (t Timing) plus(d time.Duration) Timing { return Timing{t.Count + 1, t.Total + d} }

// tally guards a server's Stats.
type tally struct {
	mu    sync.Mutex
	stats Stats
}

func (t *tally) note(change func(*Stats)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&t.stats)
}

// Stats may be called from any goroutine.
func (s *Server) Stats() (now Stats) {
	s.tally.note(func(stats *Stats) {
		now = *stats
		now.Methods = maps.Clone(stats.Methods)
	})
	now.OpenConnections, now.Running = len(s.connections), len(s.handlers)
	return now
}

// countedReader adds what it reads to ReceivedBytes.
type countedReader struct {
	io.Reader
	tally *tally
}

func (r countedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.tally.note(func(s *Stats) { s.ReceivedBytes += int64(n) })
	return n, err
}
