package rpc

import (
	"runtime"
	"testing"
)

func TestStats(t *testing.T) {
	r := newRig(t, ServerOptions{MaxHandlers: 1, MaxConnections: 1})
	opening := plainPreamble + contextFrame + callFrame(1, "nothing", 1) + callFrame(2, "hold", 1) + callFrame(3, "hold", 1)
	conn := r.open(t, opening)
	conn.receive()
	<-r.held
	for r.Stats().Waiting == 0 {
		runtime.Gosched()
	}
	r.open(t, "").expectEnd()
	if s := r.Stats(); s.Running != 1 || s.Waiting != 1 || s.OpenConnections != 1 || s.DroppedConnections != 1 || s.Processed.Count != 0 {
		t.Errorf("during the calls: %+v", s)
	}

	close(r.release)
	conn.receive()
	conn.receive()
	s := r.Stats()
	if s.Running+s.Waiting != 0 || s.Queued.Count != 2 || s.Processed.Count != 2 || s.Methods["hold"] != s.Processed ||
		s.ReceivedBytes != int64(len(opening)) || s.SentBytes == 0 || s.AuthorizationSuccesses != 1 || s.AuthenticationSuccesses != 0 {
		t.Errorf("after the calls: %+v", s)
	}
}
