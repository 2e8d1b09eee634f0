package dataplane

import (
	"log/slog"
	"net"
	"strings"
	"testing"

	"ringnode/internal/expect"
)

// logWatcher is given each line of a log.
type logWatcher func(line string)

func (w logWatcher) Write(line []byte) (int, error) {
	w(string(line))
	return len(line), nil
}

func TestStartWaitsForThePortOfAKilledNode(t *testing.T) {
	lingering, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	log := logWatcher(func(line string) {
		if strings.Contains(line, "in use") {
			_ = lingering.Close() // If it stays open, the start fails.
		}
	})
	n := startNode(t, func(s *settings) {
		s.Address, s.Log = lingering.Addr().String(), slog.New(slog.NewTextHandler(log, nil))
	})
	if got, want := n.Addr().String(), lingering.Addr().String(); got != want {
		t.Errorf("listening on %s, want %s", got, want)
	}
}
