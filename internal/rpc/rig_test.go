package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/wire/pb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const testProtocol = "test.Protocol"

// text is the tests' request and response: any message with one required string would do.
type text = pb.FinalizeCommandProto

func say(s string) *text { return &text{BlockPoolId: &s} }

func listen(t *testing.T, address string) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	expect.OK(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// rig is a server whose "hold" method announces each call and waits to be released.
type rig struct {
	*Server
	held    chan struct{}
	release chan struct{}
}

func newRig(t *testing.T, opts ServerOptions) *rig {
	t.Helper()
	return serveRig(t, listen(t, "127.0.0.1:0"), opts)
}

func serveRig(t *testing.T, listener net.Listener, opts ServerOptions) *rig {
	r := &rig{held: make(chan struct{}, 16), release: make(chan struct{})}
	opts.Protocols = map[string]Protocol{testProtocol: {
		"echo": Handle(func(_ context.Context, _ Caller, m *text) (*text, error) { return m, nil }),
		"user": Handle(func(_ context.Context, c Caller, _ *text) (*text, error) { return say(c.User), nil }),
		"caller": Handle(func(_ context.Context, c Caller, _ *text) (*text, error) {
			return say(fmt.Sprint(c.Auth, " ", c.Short, " by ", c.Proxy)), nil
		}),
		"addr":    Handle(func(_ context.Context, c Caller, _ *text) (*text, error) { return say(c.Addr), nil }),
		"fail":    Handle(func(context.Context, Caller, *text) (*text, error) { return nil, errors.New("plain") }),
		"throw":   Handle(func(context.Context, Caller, *text) (*text, error) { return nil, Errorf(RetriableException, "later") }),
		"partial": Handle(func(context.Context, Caller, *text) (*text, error) { return new(text), nil }),
		"hold": Handle(func(ctx context.Context, _ Caller, m *text) (*text, error) {
			r.held <- struct{}{}
			select {
			case <-r.release:
				return m, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}),
	}}
	r.Server = Serve(listener, opts)
	t.Cleanup(func() { _ = r.Close(t.Context()) }) // That context is done: held calls are cut off.
	return r
}

func clientOf(t *testing.T, server interface{ Addr() net.Addr }, opts ClientOptions) *Client {
	opts.Address, opts.User = server.Addr().String(), "ann"
	if opts.Protocol == "" {
		opts.Protocol = testProtocol
	}
	c := NewClient(opts)
	t.Cleanup(c.Close)
	return c
}

func ask(ctx context.Context, c *Client, method, request string) (string, error) {
	var response text
	err := c.Call(ctx, method, say(request), &response)
	return response.GetBlockPoolId(), err
}

// askLater makes a call in the background, which fails unless its request comes back.
func askLater(ctx context.Context, c *Client, method, request string) <-chan error {
	done := make(chan error, 1)
	go func() {
		got, err := ask(ctx, c, method, request)
		if err == nil && got != request {
			err = errors.New("got another call's reply: " + got)
		}
		done <- err
	}()
	return done
}

// rawConn plays either end by hand.
type rawConn struct {
	t *testing.T
	net.Conn
	frames frameReader
}

func newRawConn(t *testing.T, conn net.Conn) *rawConn {
	t.Cleanup(func() { _ = conn.Close() })
	expect.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return &rawConn{t, conn, frameReader{stream: conn, limit: 1 << 20}}
}

func (c *rawConn) send(data string) {
	c.t.Helper()
	_, err := c.Write([]byte(data))
	expect.OK(c.t, err)
}

// receive parses the start of the next frame into messages.
func (c *rawConn) receive(messages ...proto.Message) {
	c.t.Helper()
	rest, err := c.frames.next()
	expect.OK(c.t, err)
	for _, m := range messages {
		rest, err = cutMessage(rest, m)
		expect.OK(c.t, err)
	}
}

func frame(messages ...proto.Message) string {
	data, err := appendFrame(nil, messages...)
	if err != nil {
		panic(err)
	}
	return string(data)
}
