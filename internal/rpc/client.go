package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"
)

// defaultMaxReply is Hadoop's ipc.maximum.response.length.
const defaultMaxReply = 128 << 20

var errCallTimeout = fmt.Errorf("no reply in time: %w", context.DeadlineExceeded)

// ClientOptions say whom a Client calls, and as whom. A zero duration means never.
type ClientOptions struct {
	Address  string // host:port.
	Protocol string // The Java interface's full name.
	User     string
	RealUser string // Under simple authentication, who acts for User, if that is another.

	// At most one of these. Neither is simple authentication, as User.
	Kerberos *ClientKerberos
	Token    *ClientToken

	ConnectTimeout time.Duration
	CallTimeout    time.Duration // From having a connection to having the reply.
	PingInterval   time.Duration // Of silence, while a call waits.

	MaxReply int // A longer reply ends the connection. Zero means 128 MiB.
}

// Client calls one protocol on one server, from any number of goroutines.
//
// It dials when first needed and again after a failure, resolving the name each
// time. It never sends a call twice: only the caller knows if that is safe.
type Client struct {
	opts    ClientOptions
	dialing turn

	mu      sync.Mutex
	current *clientConn // Takes new calls; nil if there is none.

	closed context.Context // Done after Close, which ends dials and connections.
	close  context.CancelFunc
}

// NewClient returns a Client without touching the network.
func NewClient(opts ClientOptions) *Client {
	opts.MaxReply = cmp.Or(opts.MaxReply, defaultMaxReply)
	c := &Client{opts: opts, dialing: newTurn()}
	c.closed, c.close = context.WithCancel(context.Background())
	return c
}

// Call sends request and fills in response. The error wraps a *RemoteError if the
// server refused; after any other, the call may or may not have been carried out.
func (c *Client) Call(ctx context.Context, method string, request, response proto.Message) error {
	if err := c.call(ctx, method, request, response); err != nil {
		return fmt.Errorf("%s on %s: %w", method, c.opts.Address, err)
	}
	return nil
}

// Close fails the calls in progress, and all later ones, with ErrClosed.
func (c *Client) Close() {
	c.close()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current != nil {
		c.current.fail(ErrClosed)
	}
}

func (c *Client) call(ctx context.Context, method string, request, response proto.Message) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	call, err := c.begin(ctx)
	if err != nil {
		return err
	}
	defer call.end()
	if c.opts.CallTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.opts.CallTimeout, errCallTimeout)
		defer cancel()
	}
	body, err := call.exchange(ctx, method, request)
	if err != nil {
		return err
	}
	_, err = cutMessage(body, response)
	return err
}

// begin enrols a call on a connection, dialing if need be.
func (c *Client) begin(ctx context.Context) (*call, error) {
	if call := c.beginOnCurrent(); call != nil {
		return call, nil
	}
	if err := c.dialing.take(ctx); err != nil {
		return nil, err
	}
	defer c.dialing.give()
	if call := c.beginOnCurrent(); call != nil { // Another caller dialed meanwhile.
		return call, nil
	}

	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	call := conn.begin()
	if call == nil {
		return nil, ErrClosed
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current = conn
	return call, nil
}

func (c *Client) beginOnCurrent() *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current == nil {
		return nil
	}
	return c.current.begin()
}

func (c *Client) dial(ctx context.Context) (*clientConn, error) {
	if c.closed.Err() != nil {
		return nil, ErrClosed
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(c.closed, func() { cancel(ErrClosed) })()

	dialer := net.Dialer{Timeout: c.opts.ConnectTimeout}
	socket, err := dialer.DialContext(ctx, "tcp", c.opts.Address)
	if errors.Is(err, context.Canceled) {
		return nil, context.Cause(ctx)
	}
	if err != nil {
		return nil, err
	}
	conn := newClientConn(c.closed, socket.(*net.TCPConn), &c.opts)
	if c.opts.Kerberos != nil || c.opts.Token != nil {
		if err := conn.authenticate(ctx); err != nil {
			conn.fail(err)
			return nil, cmp.Or(context.Cause(ctx), err)
		}
	}
	return conn, nil
}

// turn is a mutex that a goroutine can wait for in a select.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (t turn) give() { <-t }
