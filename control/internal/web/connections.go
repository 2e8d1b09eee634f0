package web

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
)

const tooManyConnections = "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n" +
	"The DataNode has too many HTTP connections.\n"

// countConnection turns a connection away if it is one too many. It runs on the goroutine that accepts, and so must not wait.
func (s *Server) countConnection(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateClosed, http.StateHijacked:
		s.connections.Add(-1)
	case http.StateNew:
		if limit := s.opts.MaxConnections; s.connections.Add(1) > int64(limit) && limit > 0 {
			s.opts.Log.Warn("too many HTTP connections", "limit", limit, "client", conn.RemoteAddr())
			if _, secure := conn.(*tls.Conn); !secure { // That would take a handshake.
				_, _ = io.WriteString(conn, tooManyConnections) // A new socket has room. If the client has gone, all is well.
			}
			_ = conn.Close()
		}
	}
}
