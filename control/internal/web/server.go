// Package web serves the DataNode's HTTP port.
package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/control/internal/webauth"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
)

// A client that is silent for this long loses its connection.
const clientTimeout = time.Minute

// maxRequest bounds any request's head, and the body of one for a page. It leaves room for
// the largest Kerberos ticket. The profiler's symbol page holds its whole answer in memory.
const maxRequest = 128 << 10

// Options configures a [Server].
type Options struct {
	State         func() State // Called for each request; never blocks.
	IPC           func() rpc.Stats
	ScannerReport http.Handler
	// WebHDFS authenticates its own callers, and sets its own deadlines, since its bodies have no bound.
	WebHDFS http.Handler
	// Further routes by [http.ServeMux] pattern: for anyone, for those who may read metrics, and for administrators.
	Probes, Pages, AdminPages map[string]http.Handler

	MaxConnections int // Further ones are turned away. Zero is no bound.

	Guard      *webauth.Guard
	Headers    map[string]string // Sent with every page.
	Prometheus bool              // Serve /prom.

	Properties func() []config.Property
	LogLevel   *slog.LevelVar
	Metrics    *metrics.Registry
	// PercentileIntervals are the windows over which percentiles are shown.
	PercentileIntervals []time.Duration
	Clock               clock.Clock
	Log                 *slog.Logger
}

// Server is the HTTP port.
type Server struct {
	opts    Options
	recent  *recent
	http    *http.Server
	serving sync.WaitGroup

	connections atomic.Int64
}

// Serve answers on the listeners, plain or TLS, until [Server.Close].
func Serve(listeners []net.Listener, opts Options) *Server {
	s := &Server{opts: opts}
	s.recent = newRecent(opts.Clock, opts.PercentileIntervals, s.histograms)
	routes := http.MaxBytesHandler(s.routes(), maxRequest)
	s.http = &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.HasPrefix(r.URL.Path, "/webhdfs/") { // Past the ServeMux, which would rewrite a file's path.
				opts.WebHDFS.ServeHTTP(w, r)
				return
			}
			for name, value := range opts.Headers {
				w.Header().Set(name, value)
			}
			routes.ServeHTTP(w, r)
		}),
		ConnState:      s.countConnection,
		MaxHeaderBytes: maxRequest,
		// Each request starts with these deadlines. A handler that takes longer moves them.
		ReadTimeout:  clientTimeout,
		WriteTimeout: clientTimeout,
		ErrorLog:     slog.NewLogLogger(opts.Log.Handler(), slog.LevelWarn),
	}
	for _, listener := range listeners {
		s.serving.Go(func() {
			if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
				opts.Log.Error("the HTTP port has stopped", "error", err)
			}
		})
	}
	return s
}

func (s *Server) routes() *http.ServeMux {
	forUsers := map[string]http.Handler{
		"/jmx":                http.HandlerFunc(s.serveJMX),
		"/jmx/{$}":            http.HandlerFunc(s.serveJMX),
		"/conf":               http.HandlerFunc(s.serveConf),
		"/stacks":             http.HandlerFunc(serveStacks),
		"/blockScannerReport": s.opts.ScannerReport,
	}
	if s.opts.Prometheus {
		forUsers["/prom"] = http.HandlerFunc(s.serveProm)
	}
	maps.Copy(forUsers, s.opts.Pages)
	forAdministrators := map[string]http.Handler{"/logLevel": http.HandlerFunc(s.serveLogLevel)}
	maps.Copy(forAdministrators, s.opts.AdminPages)

	routes := http.NewServeMux()
	for pattern, page := range s.opts.Probes {
		routes.Handle(pattern, page)
	}
	for pattern, page := range forUsers {
		routes.Handle(pattern, s.opts.Guard.ForUsers(page))
	}
	for pattern, page := range forAdministrators {
		routes.Handle(pattern, s.opts.Guard.ForAdministrators(page))
	}
	routes.HandleFunc("/robots.txt", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "User-agent: *\nDisallow: /\n") // It fails only if the client has gone.
	})
	routes.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, fmt.Sprintf("ringnode has no page %q. Its status is at /, and its metrics at /metrics and /jmx.", r.URL.Path), http.StatusNotFound)
	})
	return routes
}

// EndKeepAlives closes the connections that are idle, and each of the others once its request is answered.
func (s *Server) EndKeepAlives() { s.http.SetKeepAlivesEnabled(false) }

// Close closes the listeners and every connection.
func (s *Server) Close() error {
	s.recent.stop()
	err := s.http.Close()
	s.serving.Wait()
	return err
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json; charset=utf8")
	w.Header().Set("Cache-Control", "no-cache")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(body) // It fails only if the client has gone.
}
