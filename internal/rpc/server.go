package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"ringnode/internal/authorize"
	"ringnode/internal/budget"
	"ringnode/internal/kerberos"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
)

const (
	// A DataNode's largest request names a block and its locations: a few KiB.
	defaultMaxRequest = 1 << 20
	// memoryInRequests is how many of the largest requests all connections together may hold.
	memoryInRequests = 32

	// Handlers may wait long on one disk. They are only goroutines, so there are
	// enough that such calls do not shut out the quick ones.
	defaultMaxHandlers = 1024
	// As many as the data port takes by default.
	defaultMaxConnections = 4096
	// Hadoop's clients hang up after 10 s without a call, and ping every 60 s during one.
	defaultIdleTimeout = 2 * time.Minute
	// A client may have to ask its KDC in mid-handshake.
	defaultOpenTimeout = time.Minute

	// acceptPause is the wait after a failed accept, as when descriptors have run out.
	acceptPause = 100 * time.Millisecond
)

// ServerOptions say what a Server serves. A zero limit takes a default.
type ServerOptions struct {
	Protocols map[string]Protocol // By the Java interface's full name.

	MaxRequest     int           // In bytes. A longer frame ends its connection.
	MaxHandlers    int           // Further calls wait.
	MaxConnections int           // Further connections are closed at once.
	IdleTimeout    time.Duration // For a client to send a frame while no call runs, or to take a reply.
	OpenTimeout    time.Duration // For all that comes before a connection's first call.

	Kerberos   *kerberos.Login   // Nil is simple authentication.
	Tokens     *token.Keyring    // Nil takes none.
	Protection *sasl.Resolver    // For both of those. Nil is authentication alone.
	Policy     *authorize.Policy // Nil admits everyone but proxies.

	Log *slog.Logger
}

// Server answers calls on one listener.
type Server struct {
	opts     ServerOptions
	listener net.Listener

	connections, handlers chan struct{} // Semaphores.
	memory                *budget.Budget
	running               sync.WaitGroup
	tally                 tally

	draining  context.Context // Done once no more requests are read.
	drain     context.CancelFunc
	abandoned context.Context // Done once calls in progress are given up.
	abandon   context.CancelFunc
}

// Serve takes over listener and serves it in the background, until Close.
func Serve(listener net.Listener, opts ServerOptions) *Server {
	opts.MaxRequest = cmp.Or(opts.MaxRequest, defaultMaxRequest)
	opts.IdleTimeout = cmp.Or(opts.IdleTimeout, defaultIdleTimeout)
	opts.OpenTimeout = cmp.Or(opts.OpenTimeout, defaultOpenTimeout)
	opts.Protection = cmp.Or(opts.Protection, &sasl.Resolver{Default: []sasl.QOP{sasl.Authentication}})
	opts.Policy = cmp.Or(opts.Policy, authorize.Open())
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	s := &Server{
		opts:        opts,
		listener:    listener,
		memory:      budget.New(memoryInRequests * int64(max(opts.MaxRequest, defaultMaxRequest))),
		connections: make(chan struct{}, cmp.Or(opts.MaxConnections, defaultMaxConnections)),
		handlers:    make(chan struct{}, cmp.Or(opts.MaxHandlers, defaultMaxHandlers)),
	}
	s.tally.stats.Methods = map[string]Timing{}
	for _, protocol := range opts.Protocols {
		for method := range protocol {
			s.tally.stats.Methods[method] = Timing{}
		}
	}
	s.abandoned, s.abandon = context.WithCancel(context.Background())
	s.draining, s.drain = context.WithCancel(s.abandoned)
	s.running.Go(s.accept)
	return s
}

// Addr is where the server listens.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Close stops taking connections and requests, and waits until the calls in progress
// have been answered. If ctx ends first it cuts them off and returns an error, while
// their handlers may still run.
func (s *Server) Close(ctx context.Context) error {
	defer s.abandon()
	s.drain()
	_ = s.listener.Close() // Fails only if it is closed already.

	stopped := make(chan struct{})
	go func() {
		s.running.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("RPC server on %v closed with calls in progress: %w", s.Addr(), context.Cause(ctx))
	}
}

func (s *Server) accept() {
	for {
		socket, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.opts.Log.Warn("cannot accept an RPC connection", "error", err)
			select {
			case <-time.After(acceptPause):
				continue
			case <-s.draining.Done():
				return
			}
		}
		select {
		case s.connections <- struct{}{}:
			s.running.Go(func() {
				newServerConn(s, socket).serve()
				<-s.connections
			})
		default:
			s.opts.Log.Warn("too many RPC connections", "limit", cap(s.connections), "client", socket.RemoteAddr())
			s.tally.note(func(stats *Stats) { stats.DroppedConnections++ })
			_ = socket.Close()
		}
	}
}
