package web

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func TestConnectionPastTheLimitIsTurnedAway(t *testing.T) {
	s := &Server{opts: Options{MaxConnections: 1, Log: slog.New(slog.DiscardHandler)}}
	site := httptest.NewUnstartedServer(http.NotFoundHandler())
	site.Config.ConnState = s.countConnection
	site.Start()
	defer site.Close()
	dial := func() net.Conn {
		conn, err := net.Dial("tcp", site.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	want := func(conn net.Conn, request, status string) {
		t.Helper()
		_, _ = io.WriteString(conn, request) // The answer would be missing.
		if got, err := io.ReadAll(conn); !strings.Contains(string(got), status) {
			t.Errorf("got %q and %v, want %s", got, err, status)
		}
	}
	const request = "GET / HTTP/1.0\r\n\r\n"
	first := dial()
	want(dial(), "", " 503 ")
	want(first, request, " 404 ")
	for deadline := time.Now().Add(time.Minute); s.connections.Load() > 0 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	want(dial(), request, " 404 ")
}
