package tracing

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
)

var errCutShort = errors.New("the reply was cut short")

// WebHDFS gives the requests of a handler their spans. A nil tracer leaves it as it is.
func (t *Tracer) WebHDFS(next http.Handler) http.Handler {
	if t == nil || next == nil {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		span := t.Start("WebHDFS", FindTraceparent([]byte(r.Header.Get("Traceparent"))))
		if span == nil {
			next.ServeHTTP(w, r)
			return
		}
		reply, failure := &watchedReply{w, http.StatusOK}, errCutShort // Should the handler abort.
		defer func() {
			host, _, _ := net.SplitHostPort(r.RemoteAddr)
			span.Set( // Nothing else of the query, which may hold a token.
				slog.String("http.request.method", r.Method), slog.String("url.path", r.URL.Path),
				slog.String("webhdfs.op", strings.ToUpper(r.URL.Query().Get("op"))),
				slog.String("client.address", host), slog.Int("http.response.status_code", reply.status),
			)
			span.End(failure)
		}()
		next.ServeHTTP(reply, r)
		if failure = nil; reply.status >= http.StatusBadRequest { // WebHDFS answers most of its own faults with 403.
			failure = errors.New(http.StatusText(reply.status))
		}
	})
}

type watchedReply struct {
	http.ResponseWriter
	status int
}

func (w *watchedReply) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.status = status
	}
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap lets an [http.ResponseController] through.
func (w *watchedReply) Unwrap() http.ResponseWriter { return w.ResponseWriter }
