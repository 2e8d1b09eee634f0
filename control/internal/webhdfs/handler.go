// Package webhdfs is a DataNode's half of WebHDFS: the four operations to which a NameNode redirects.
//
// Each request gets an HDFS client of its own, under the caller's name or token. The node's own credentials are never
// used, so the NameNode decides all that a caller may do.
package webhdfs

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"ringnode/internal/client"
	"ringnode/internal/config"
)

const pathPrefix = "/webhdfs/v1"

// Options configures a [Handler].
type Options struct {
	Config    config.WebHDFS
	BlockSize int64          // Of a new file, unless the request says.
	Tokens    bool           // The cluster has Kerberos, so delegation tokens count.
	Client    client.Options // The timeouts and protections of every client.
	Log       *slog.Logger

	MaxRequests int // In progress at once. Zero is no bound.
}

// Handler serves all below /webhdfs/.
type Handler struct {
	opts      Options
	nameNodes atomic.Pointer[directory]
	uploads   gate
	places    places
}

// New returns a Handler. It starts nothing.
func New(opts Options) *Handler {
	cfg := &opts.Config
	recovery := &client.Recovery{BestEffort: cfg.Replacement.BestEffort, MinReplicas: cfg.Replacement.MinReplicas, MaxFailedUnits: cfg.MaxFailedUnits}
	if cfg.Replacement.Never {
		recovery.Replace = client.ReplaceNever
	} else if cfg.Replacement.Always {
		recovery.Replace = client.ReplaceAlways
	}
	opts.Client.Recovery, opts.Client.Checksum, opts.Client.DialByHostName = recovery, cfg.Checksum, cfg.DialByHostName
	h := &Handler{opts: opts, places: newPlaces(opts.MaxRequests)}
	h.SetNameNodes(cfg.NameNodes)
	return h
}

// SetNameNodes replaces those that requests may name.
func (h *Handler) SetNameNodes(nameNodes config.ClientNameNodes) {
	h.nameNodes.Store(newDirectory(nameNodes))
}

// Close refuses further uploads, and waits for those whose connections were closed to clean up after themselves.
func (h *Handler) Close(ctx context.Context) error { return h.uploads.close(ctx) }

// exchange is one request and its response.
type exchange struct {
	*Handler
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController

	params params
	path   string
	caller caller

	status int   // 0 until the response has begun.
	bytes  int64 // Of the file, in either direction.
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{Handler: h, w: w, r: r, control: http.NewResponseController(w)}
	started := time.Now()
	_ = x.control.SetReadDeadline(time.Time{}) // It would cancel a long download. On a closed connection nothing else works either.
	w.Header().Set("Connection", "close")

	err := x.serve()
	_ = x.control.SetReadDeadline(x.idleDeadline()) // Package http goes on to wait for a body that was announced and not read.
	if err != nil && x.status == 0 {
		x.refuse(err)
	}
	// Never the whole URL, which may hold a token.
	attributes := []any{
		"client", r.RemoteAddr, "method", r.Method, "op", x.params.text("op"), "path", x.path, "user", x.caller.user,
		"status", x.status, "bytes", x.bytes, "took", time.Since(started),
	}
	if err != nil {
		attributes = append(attributes, "error", err)
	}
	h.opts.Log.Info("WebHDFS request", attributes...)
}

func (x *exchange) serve() (err error) {
	if refusal := x.opts.Config.Refusal; refusal != "" {
		return &exception{http.StatusForbidden, accessControlException, refusal}
	}
	if err := x.checkCSRF(); err != nil {
		return err
	}
	if x.path, err = filePath(x.r.URL); err != nil {
		return err
	}
	if x.params, err = parseParams(x.r.URL.RawQuery); err != nil {
		return err
	}
	if x.caller, err = x.identify(); err != nil {
		return err
	}
	leave, err := x.places.take(x.r.Context())
	if err != nil {
		return err
	}
	defer leave()
	op := x.params.text("op")
	switch x.r.Method + " " + strings.ToUpper(op) {
	case "PUT CREATE":
		return x.create()
	case "OPTIONS CREATE":
		return x.preflight()
	case "POST APPEND":
		return x.append()
	case "GET OPEN":
		return x.open()
	case "GET GETFILECHECKSUM":
		return x.fileChecksum()
	default:
		return illegalArgument("Invalid operation %s", cmp.Or(op, "null"))
	}
}

// connect gives a client of the file system that the request names, once all its parameters have proved sound.
func (x *exchange) connect(ctx context.Context) (*client.Client, error) {
	x.params.number("buffersize", 10, 1, maxInt, 0) // Checked as in Hadoop, and of no use here.
	if x.params.err != nil {
		return nil, x.params.err
	}
	service, err := x.nameNodes.Load().find(ctx, x.params.text("namenoderpcaddress"))
	if err != nil {
		return nil, err
	}
	options := x.opts.Client
	options.NameNodes, options.User, options.RealUser, options.Delegation = service.inOrder(), x.caller.user, x.caller.proxy, x.caller.token
	fs, err := client.Dial(ctx, options)
	if err == nil {
		service.setActive(fs.NameNode())
	}
	return fs, err
}

// idleDeadline is when to give up on a caller from whom nothing is heard.
func (x *exchange) idleDeadline() time.Time {
	if timeout := x.opts.Config.IdleTimeout; timeout > 0 {
		return time.Now().Add(timeout)
	}
	return time.Time{}
}

// respond begins the response. The headers come in pairs of name and value.
func (x *exchange) respond(status int, headers ...string) {
	for i := 0; i < len(headers); i += 2 {
		x.w.Header().Set(headers[i], headers[i+1])
	}
	_ = x.control.SetWriteDeadline(x.idleDeadline())
	x.status = status
	x.w.WriteHeader(status)
}

// preflight lets a page of another origin, such as the NameNode's file browser, upload.
func (x *exchange) preflight() error {
	x.respond(http.StatusOK, allowOrigin, "*", allowMethods, http.MethodPut,
		"Access-Control-Allow-Headers", "accept", "Access-Control-Max-Age", "1728000", "Content-Length", "0")
	return nil
}

const (
	allowOrigin  = "Access-Control-Allow-Origin"
	allowMethods = "Access-Control-Allow-Methods"
)
